"""Conjugate gradients on the free rows of a symmetric matrix."""

from typing import NamedTuple

from numba import uint64

from smplcp.kernels.coarsening import Links
from smplcp.kernels.jit import FUSED, kernel
from smplcp.kernels.sparse import Csr, Integers, entries, span
from smplcp.problem import Vector


class Triangles(NamedTuple):
    """The matrix I + L + U."""

    L: Csr
    U: Csr


@kernel
def extract(A: Csr, rows: Integers, number: Links, scale: Vector, out: Triangles) -> None:
    """Copy the `rows` and the same columns, scaled on both sides. `number` is -1 for the others."""
    below, above = uint64(0), uint64(0)
    for r in range(len(rows)):
        for k in entries(A.starts, rows[r]):
            c = number[A.columns[k]]
            if c > r:
                out.U.columns[above], out.U.values[above] = c, scale[r] * A.values[k] * scale[c]
                above += uint64(1)
            elif 0 <= c < r:
                out.L.columns[below], out.L.values[below] = c, scale[r] * A.values[k] * scale[c]
                below += uint64(1)
        out.L.starts[r + 1], out.U.starts[r + 1] = below, above


@kernel(math=FUSED)
def forward_solve(L: Csr, x: Vector) -> None:
    for i in span(0, len(x)):
        for k in entries(L.starts, i):
            x[i] -= L.values[k] * x[L.columns[k]]


@kernel(math=FUSED)
def conjugate_steps(A: Triangles, vectors: Vector, size: float, goal: float, most: int) -> float:
    """Take up to `most` steps, until the squared residual `size` is within `goal`; return it.

    The preconditioner is symmetric Gauss-Seidel, in Eisenstat's form, which costs no more than a
    plain product: with t = (I + U)^-1 p, the operator (I + L)^-1 A (I + U)^-1 takes p to
    t + (I + L)^-1 (p - t). Returns 0 if A has no curvature along p.
    """
    x, r, p, t, u = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    L, U, n = A.L, A.U, len(x)
    for _ in range(most):
        for back in range(n):
            i = uint64(n - 1 - back)
            value = p[i]
            for k in entries(U.starts, i):
                value -= U.values[k] * t[U.columns[k]]
            t[i] = value
        curvature = 0.0
        for i in span(0, n):
            value = p[i] - t[i]
            for k in entries(L.starts, i):
                value -= L.values[k] * u[L.columns[k]]
            u[i] = value
            curvature += p[i] * (t[i] + value)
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
