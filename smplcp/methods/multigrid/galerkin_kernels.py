"""Coarse matrices R A P in the scaled form of `levels`, and their updates after a truncation."""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags, Indices, entries, span
from smplcp.jit import FUSED, kernel

PRODUCT_WORK = 3  # what a term of a product costs, in multiply-adds of a sweep
_EMPTY = -1  # as a float, a NaN that no arithmetic gives


class Scratch(NamedTuple):
    """Room for one row of R A and one of R A P, spread out. Both are empty between uses."""

    fine: Vector
    reached: Indices  # the places in `fine` that are in use
    coarse: Vector

    @classmethod
    def blank(cls, fine: int, longest: int, coarse: int) -> "Scratch":
        empty = np.full(fine, _EMPTY).view(np.float64)
        return cls(empty, np.empty(longest, np.uint32), np.zeros(coarse))


class Galerkin(NamedTuple):
    """The factors of R T D (I + A) T P, where T zeroes the rows that are not `free`."""

    R: Csr
    diagonal: Vector
    A: Csr
    P: Csr
    free: Flags


@kernel
def scale_rows(M: Csr, first: int, values: Any, diagonal: Vector) -> None:
    """The finest level, from rows of M that start at `first`. It turns a negative diagonal."""
    for i in span(0, len(diagonal)):
        own = uint64(M.starts[i])
        for k in entries(M.starts, i):
            own = k if M.columns[k] == i + uint64(first) else own
        diagonal[i], scale, lost = abs(M.values[own]), 1.0 / M.values[own], 0.0
        for k in entries(M.starts, i):
            exact = M.values[k] * scale
            values[k] = exact
            lost += exact - values[k]
        values[own] = lost + (values[own] - 1.0)


@kernel(math=FUSED, inline=True)
def _sum_row(
    factors: Galerkin, c: int, scratch: Scratch, seen: Indices, columns: Indices
) -> tuple[int, int]:
    """Row c of the product. Unless `seen` is empty, it lists the `columns` too.

    Returns how many there are, and the work.
    """
    (R, diagonal, A, P, free), (fine, reached, coarse) = factors, scratch
    length, count, work, one = uint64(0), uint64(0), uint64(0), uint64(1)
    for entry in entries(R.starts, c):
        i = uint64(R.columns[entry])
        if free[i]:
            factor = R.values[entry] * diagonal[i]
            for k in entries(A.starts, i):
                j = uint64(A.columns[k])
                so_far = fine[j]
                if np.float64(so_far).view(np.int64) == _EMPTY:
                    reached[length], so_far, length = j, 0.0, length + one
                fine[j] = so_far + factor * A.values[k]
            fine[i] += factor
            work += uint64(A.starts[i + one] - A.starts[i])
    for entry in range(length):
        j = uint64(reached[entry])
        factor, fine[j] = fine[j], np.int64(_EMPTY).view(np.float64)
        if free[j]:
            for k in entries(P.starts, j):
                column = uint64(P.columns[k])
                if len(seen) and seen[column] != c:
                    seen[column], columns[count], count = c, column, count + one
                coarse[column] += factor * P.values[k]
    return int64(count), 2 * int64(work)


@kernel(inline=True)
def _store_row(row: Vector, i: int, A: Csr) -> float:
    """Empty `row` into row i of A, whose columns are set; return its diagonal entry."""
    diagonal = row[i] if row[i] > 1e-300 else 0.0
    scale, own, lost = 1.0 / diagonal if diagonal else 0.0, uint64(0), 0.0
    for k in entries(A.starts, i):
        j = uint64(A.columns[k])
        exact = row[j] * scale
        row[j], A.values[k] = 0.0, exact
        lost += exact - A.values[k]
        own = k if j == i else own
    if diagonal:
        A.values[own] = lost + (A.values[own] - 1.0)
    return diagonal


@kernel(math=FUSED)
def product_rows(
    factors: Galerkin, start: int, scratch: Scratch, seen: Indices, A: Csr, diagonal: Vector
) -> tuple[int, int]:
    """Write the rows from `start` on while A has room. Returns the next row and the work."""
    work = 0
    for c in span(start, len(diagonal)):
        if int64(A.starts[c]) + len(scratch.reached) > len(A.columns):
            return int64(c), work
        count, spent = _sum_row(factors, c, scratch, seen, A.columns[A.starts[c] :])
        A.starts[c + uint64(1)], work = A.starts[c] + count, work + spent
        diagonal[c] = _store_row(scratch.coarse, c, A)
    return len(diagonal), work


@kernel(math=FUSED)
def refresh_rows(
    factors: Galerkin,
    made: Indices,
    stale: Flags,
    scratch: Scratch,
    A: Csr,
    diagonal: Vector,
    live: Flags,
) -> int:
    """Recompute the `stale` rows in place, from scratch so that no cancellation builds up."""
    work = 0
    for c in span(0, len(made)):
        i = uint64(made[c])
        if stale[i]:
            work += 4 + _sum_row(factors, c, scratch, made[:0], made[:0])[1]
            diagonal[i] = _store_row(scratch.coarse, i, A)
            live[i] = diagonal[i] > 0.0
    return work


@kernel(inline=True)
def _mark(P: Csr, i: int, stale: Flags) -> None:
    for k in entries(P.starts, i):
        stale[P.columns[k]] = True


@kernel
def spread_staleness(
    A: Csr, P: Csr, free: Flags, was_free: Flags, stale: Flags, scanned: int, coarse_stale: Flags
) -> int:
    """Mark the coarse rows that sum a row that is stale, has flipped or reads one that has.

    The rows from `scanned` on are searched for flipped unknowns. Any before must be read by the
    rows that they read.
    """
    rows, flips = uint64(len(A.starts) - 1), 0
    for i in span(0, len(free)):
        if stale[i] or free[i] != was_free[i]:
            _mark(P, i, coarse_stale)
        if free[i] != was_free[i]:
            flips += 1
            for k in entries(A.starts, i) if scanned and i < rows else span(0, 0):
                if free[A.columns[k]]:
                    _mark(P, A.columns[k], coarse_stale)
    for i in span(scanned, rows if flips else 0):
        reads_flipped = False
        for k in entries(A.starts, i) if free[i] else span(0, 0):
            reads_flipped |= free[A.columns[k]] != was_free[A.columns[k]]
        if reads_flipped:
            _mark(P, i, coarse_stale)
    for i in span(0, len(free)):
        was_free[i] = free[i]
    return len(free) // 2 + 8 * flips + (flips > 0) * int64(A.starts[rows] - A.starts[scanned])


@kernel
def measure_reach(A: Csr, names: Indices) -> tuple[int, int]:
    """The largest |i - j| of an entry, and the sum of that over the rows."""
    largest, total = 0, 0
    for i in span(0, len(A.starts) - 1):
        reach = 0
        for k in entries(A.starts, i):
            reach = max(reach, abs(int64(names[A.columns[k]]) - int64(names[i])))
        largest, total = max(largest, reach), total + reach
    return largest, total
