"""Conjugate gradients on the free rows of a symmetric matrix."""

from typing import NamedTuple

from numba import int64, uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Indices, Integers, entries, span
from smplcp.jit import FUSED, REORDERED, kernel
from smplcp.methods.multigrid.coarsening_kernels import Links

_SHORT_ROWS = 3  # entries, on average


class Triangle(NamedTuple):
    """The L of a matrix I + L + L', with each entry's row as well."""

    starts: Indices
    rows: Indices
    columns: Indices
    values: Vector


@kernel
def extract(A: Csr, rows: Integers, number: Links, scale: Vector, L: Triangle) -> None:
    """Copy the `rows` and the same columns, scaled on both sides. `number` is -1 for the others."""
    at = uint64(0)
    for r in range(len(rows)):
        for k in entries(A.starts, rows[r]):
            c = int64(number[A.columns[k]])
            L.rows[at], L.columns[at], L.values[at] = r, c, A.values[k]
            at += uint64(uint64(c) < uint64(r))  # a branch here could not be predicted
        L.starts[r + 1] = at
    for k in span(0, at):
        L.values[k] *= scale[L.rows[k]] * scale[L.columns[k]]


@kernel(math=FUSED)
def forward_solve(L: Triangle, x: Vector) -> None:
    """x = (I + L)^-1 x. Short rows go entry by entry, since their ends can't be predicted."""
    if L.starts[-1] < _SHORT_ROWS * len(x):
        for k in span(0, L.starts[-1]):
            x[L.rows[k]] -= L.values[k] * x[L.columns[k]]
        return
    for i in span(0, len(x)):
        value = x[i]
        for k in entries(L.starts, i):
            value -= L.values[k] * x[L.columns[k]]
        x[i] = value


@kernel(math=FUSED)
def _backward_solve(L: Triangle, x: Vector) -> None:
    last = uint64(L.starts[-1]) - uint64(1)
    for back in span(0, L.starts[-1]):
        k = last - back
        x[L.columns[k]] -= L.values[k] * x[L.rows[k]]


@kernel(math=REORDERED)
def below_diagonal(L: Triangle, x: Vector) -> float:
    """x'Lx"""
    total = 0.0
    for k in span(0, L.starts[-1]):
        total += L.values[k] * x[L.rows[k]] * x[L.columns[k]]
    return total


@kernel(math=REORDERED)
def conjugate_steps(L: Triangle, vectors: Vector, size: float, goal: float, most: int) -> float:
    """Take up to `most` steps, until the squared residual `size` is within `goal`; return it.

    The preconditioner is symmetric Gauss-Seidel, in Eisenstat's form, which costs no more than a
    plain product: with t = (I + L')^-1 p, the operator (I + L)^-1 A (I + L')^-1 takes p to
    t + (I + L)^-1 (p - t). Returns 0 if A has no curvature along p.
    """
    x, r, p, t, u = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    n = len(x)
    for _ in range(most):
        for i in span(0, n):
            t[i] = p[i]
        _backward_solve(L, t)
        for i in span(0, n):
            u[i] = p[i] - t[i]
        forward_solve(L, u)
        curvature = 0.0
        for i in span(0, n):
            curvature += p[i] * (t[i] + u[i])
        if not curvature > 0.0:
            return 0.0
        step, before, size = size / curvature, size, 0.0
        for i in span(0, n):
            x[i] += step * t[i]
            r[i] -= step * (t[i] + u[i])
            size += r[i] * r[i]
        if size <= goal:
            break
        for i in span(0, n):
            p[i] = r[i] + size / before * p[i]
    return size
