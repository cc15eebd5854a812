"""The block SOR sweep: solve each diagonal block's own LCP, then over-relax inside the box.

Rows are divided by their diagonal, as in `row_kernels`. Entry (i, j) of a diagonal block is at
band[i, width + j - i]. A row on a bound is factored as a row of the identity, so when a row changes
sides the factors of the rows above it stand.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Integers, clip, row_times, span
from smplcp.jit import FUSED, kernel
from smplcp.methods.relaxation.row_kernels import Unknowns

FACTORIZATION, PIVOTING, INNER_SOR = range(3)
FREE, AT_LOWER, AT_UPPER = range(3)

_ROUNDING, _LEAST_PIVOT = 1e-14, 1e-13


class BlockRows(NamedTuple):
    outside: Csr  # the entries in no diagonal block
    band: Vector
    factors: Vector  # L and U, with 1 / pivot on the diagonal
    edges: Integers  # block k is the rows [edges[k], edges[k + 1])
    stale: Integers  # the first row within each block whose factors are out of date
    sides: Integers
    inner_omega: Vector  # for each block
    data: Vector  # of the block in hand: [i, FREE] is the right-hand side, the others are bounds
    y: Vector  # that block's solution
    inner: int
    offset: int


# The helpers take one block's slices of plain arrays: whole named tuples are slow to compile.


@kernel(math=FUSED, inline=True)
def _force(band: Vector, y: Vector, i: int) -> tuple[float, float]:
    """Row i of the block times y, and the size of its terms."""
    width, total, size = band.shape[1] // 2, 0.0, 0.0
    for j in span(max(0, i - width), min(len(y), i + width + 1)):
        term = band[i, uint64(width - i) + j] * y[j]
        total, size = total + term, size + abs(term)
    return total, size


@kernel(math=FUSED)
def _factor(band: Vector, factors: Vector, sides: Integers, first: int) -> int:
    """Factor the rows from `first` on, as far as the pivots are positive; return how far."""
    width = band.shape[1] // 2
    for i in range(first, len(sides)):
        for k in span(0, 2 * width + 1):
            factors[i, k] = band[i, k] if sides[i] == FREE else 0.0
        factors[i, width] = 1.0
        for j in range(max(0, i - width), i):
            at = uint64(width + j - i)
            if factors[i, at] != 0.0:
                multiplier = factors[i, at] = factors[i, at] * factors[j, width]
                for k in span(1, width + 1):
                    factors[i, at + k] -= multiplier * factors[j, uint64(width) + k]
        if not factors[i, width] > _LEAST_PIVOT:
            return i
        factors[i, width] = 1.0 / factors[i, width]
    return len(sides)


@kernel(math=FUSED)
def _substitute(factors: Vector, sides: Integers, data: Vector, y: Vector) -> None:
    n, width = len(y), factors.shape[1] // 2
    for i in range(n):
        value = data[i, sides[i]]
        if sides[i] == FREE:
            for j in span(max(0, i - width), i):
                value -= factors[i, uint64(width - i) + j] * y[j]
        y[i] = value
    for i in range(n - 1, -1, -1):
        if sides[i] == FREE:
            value = y[i]
            for j in span(i + 1, min(n, i + width + 1)):
                value -= factors[i, uint64(width - i) + j] * y[j]
            y[i] = value * factors[i, width]


@kernel(math=FUSED)
def _change_sides(
    band: Vector, sides: Integers, data: Vector, y: Vector, only_one: bool
) -> tuple[int, int]:
    """Move the rows that are on the wrong side. Returns their count, and the first."""
    wrong, first = 0, len(y)
    for i in range(len(y)):
        side, lower, upper = sides[i], data[i, AT_LOWER], data[i, AT_UPPER]
        if side == FREE:
            side = AT_LOWER if y[i] < lower else AT_UPPER if y[i] > upper else FREE
        elif lower < upper:
            total, size = _force(band, y, i)
            w = total - data[i, FREE]
            if (w if side == AT_UPPER else -w) > _ROUNDING * size:
                side = FREE
        if side != sides[i]:
            sides[i], wrong, first = side, wrong + 1, min(first, i)
            if only_one:
                break
    return wrong, first


@kernel(math=FUSED)
def _relax(band: Vector, data: Vector, y: Vector, omega: float, most: int) -> None:
    for _ in range(most):
        change, size = 0.0, 0.0
        for i in range(len(y)):
            value = y[i] - omega * (_force(band, y, i)[0] - data[i, FREE])
            value = clip(value, data[i, AT_LOWER], data[i, AT_UPPER])
            change, size, y[i] = max(change, abs(value - y[i])), max(size, abs(value)), value
        if not change > _ROUNDING * size:
            break


@kernel(math=FUSED)
def _over_relax(data: Vector, x: Vector, y: Vector, omega: float) -> None:
    """Move x toward y by omega, or by as much as keeps the whole block in the box."""
    blocker, bound = -1, 0.0
    for i in span(0, len(y)):
        reached = x[i] + omega * (y[i] - x[i])
        if reached < data[i, AT_LOWER] or reached > data[i, AT_UPPER]:
            blocker, bound = int64(i), clip(reached, data[i, AT_LOWER], data[i, AT_UPPER])
            omega = max((bound - x[i]) / (y[i] - x[i]), min(omega, 1.0))
    for i in span(0, len(y)):
        x[i] = clip(y[i] + (omega - 1.0) * (y[i] - x[i]), data[i, AT_LOWER], data[i, AT_UPPER])
    if blocker >= 0:  # exactly, or the remainder would cap the next omega too
        x[blocker] = bound


@kernel(math=FUSED)
def sweep_blocks(
    rows: BlockRows, unknowns: Unknowns, first: int, last: int, is_start: bool
) -> None:
    """Each block starts from the sides that it had last time.

    Moving all its wrong rows at once can cycle unless it is an M-matrix, so Murty's least-index
    rule takes over if their count stops falling. A singular block gets a plain sweep.
    """
    mask = uint64(unknowns.bound_mask[0])
    for block in range(first, last):
        start, stop, stale = rows.edges[block], rows.edges[block + 1], rows.stale[block]
        band, factors, sides = (
            rows.band[start:stop],
            rows.factors[start:stop],
            rows.sides[start:stop],
        )
        n, data, x = stop - start, rows.data, unknowns.x[start + rows.offset :]
        y = rows.y[:n]
        for i in span(0, n):
            row, place = uint64(start) + i, uint64(start + rows.offset) + i
            data[i, FREE] = unknowns.b[place] - row_times(rows.outside, row, unknowns.x)
            data[i, AT_LOWER] = unknowns.lower[place & mask]
            data[i, AT_UPPER] = unknowns.upper[place & mask]
            if abs(data[i, sides[i]]) == np.inf:  # that bound has gone
                sides[i], stale = FREE, min(stale, int64(i))
        wrong, fewest, patience = 1, n + 1, 0 if rows.inner == PIVOTING else 10 + n // 8
        for _ in range(0 if rows.inner == INNER_SOR else 100 + 20 * n):
            stale = _factor(band, factors, sides, stale)
            if stale < n:
                break
            _substitute(factors, sides, data, y)
            wrong, stale = _change_sides(band, sides, data, y, patience <= 0)
            if wrong == 0:
                break
            patience, fewest = patience - (wrong >= fewest), min(fewest, wrong)
        rows.stale[block] = stale
        if wrong:
            for i in span(0, n):
                y[i] = x[i]
            most = 200 + 10 * n if rows.inner == INNER_SOR else 1
            _relax(band, data, y, rows.inner_omega[block], most)
        _over_relax(data, x, y, unknowns.factors[0])
