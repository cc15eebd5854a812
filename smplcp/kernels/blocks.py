"""The block SOR sweep: solve each diagonal block's own LCP, then over-relax inside the box.

Rows are divided by their diagonal, as in `sweeps`. Entry (i, j) of a diagonal block is at
band[i, width + j - i]. A row on a bound is factored as a row of the identity, so when a row changes
sides the factors of the rows above it stand.
"""

from typing import NamedTuple

from numba import int64

from smplcp.kernels.jit import FUSED, kernel
from smplcp.kernels.sparse import Csr, Integers, clip, row_times, span
from smplcp.kernels.sweeps import Unknowns
from smplcp.problem import Vector

FACTORIZATION, PIVOTING, INNER_SOR = range(3)
FREE, AT_LOWER, AT_UPPER = range(3)

_ROUNDING = 1e-14


class BlockRows(NamedTuple):
    outside: Csr  # the entries in no diagonal block
    band: Vector
    factors: Vector  # L and U, with 1 / pivot on the diagonal
    edges: Integers  # block k is the rows [edges[k], edges[k + 1])
    stale: Integers  # each block's first row whose factors are out of date
    sides: Integers
    inner_omega: Vector  # for each block
    target: Vector  # the block's LCP has w = (its band) y - target
    y: Vector
    inner: int
    offset: int


@kernel(inline=True)
def _bounds(rows: BlockRows, unknowns: Unknowns, row: int) -> tuple[float, float]:
    place = (row + rows.offset) & unknowns.bound_mask[0]
    return unknowns.lower[place], unknowns.upper[place]


@kernel(math=FUSED, inline=True)
def _force(rows: BlockRows, row: int, start: int, stop: int) -> tuple[float, float]:
    """The block's w in this row, and the size of its terms."""
    width = rows.band.shape[1] // 2
    total, size = -rows.target[row], abs(rows.target[row])
    for j in range(max(start, row - width), min(stop, row + width + 1)):
        term = rows.band[row, width + j - row] * rows.y[j]
        total, size = total + term, size + abs(term)
    return total, size


@kernel(math=FUSED)
def _factor(rows: BlockRows, block: int) -> bool:
    """Bring the factors up to date; False at a pivot that is not positive."""
    factors, width = rows.factors, rows.band.shape[1] // 2
    for i in range(rows.stale[block], rows.edges[block + 1]):
        free, row = rows.sides[i] == FREE, factors[i]
        for k in span(0, 2 * width + 1):
            row[k] = rows.band[i, k] if free else 0.0
        row[width] = 1.0
        for j in range(max(rows.edges[block], i - width), i):
            at = width + j - i
            if row[at] != 0.0:
                multiplier = row[at] = row[at] * factors[j, width]
                rest, above = row[at + 1 :], factors[j, width + 1 :]
                for k in span(0, width):
                    rest[k] -= multiplier * above[k]
        if not row[width] > 1e-13:
            return False
        row[width] = 1.0 / row[width]
        rows.stale[block] = i + 1
    return True


@kernel(math=FUSED)
def _substitute(rows: BlockRows, unknowns: Unknowns, start: int, stop: int) -> None:
    factors, y, width = rows.factors, rows.y, rows.band.shape[1] // 2
    for i in range(start, stop):
        if rows.sides[i] == FREE:
            value = rows.target[i]
            for j in span(max(start, i - width), i):
                value -= factors[i, width + int64(j) - i] * y[j]
            y[i] = value
        else:
            lower, upper = _bounds(rows, unknowns, i)
            y[i] = lower if rows.sides[i] == AT_LOWER else upper
    for i in range(stop - 1, start - 1, -1):
        if rows.sides[i] == FREE:
            value = y[i]
            for j in span(i + 1, min(stop, i + width + 1)):
                value -= factors[i, width + int64(j) - i] * y[j]
            y[i] = value * factors[i, width]


@kernel(math=FUSED)
def _change_sides(rows: BlockRows, unknowns: Unknowns, block: int, only_first: bool) -> int:
    """Move the rows that are on the wrong side, and count them."""
    start, stop, wrong = rows.edges[block], rows.edges[block + 1], 0
    for i in range(start, stop):
        lower, upper = _bounds(rows, unknowns, i)
        side = rows.sides[i]
        if side == FREE:
            side = AT_LOWER if rows.y[i] < lower else AT_UPPER if rows.y[i] > upper else FREE
        elif lower < upper:
            w, size = _force(rows, i, start, stop)
            if (w if side == AT_UPPER else -w) > _ROUNDING * size:
                side = FREE
        if side != rows.sides[i]:
            rows.sides[i], rows.stale[block], wrong = side, min(rows.stale[block], i), wrong + 1
            if only_first:
                break
    return wrong


@kernel
def _pivot(rows: BlockRows, unknowns: Unknowns, block: int) -> bool:
    """Solve the block from the sides that it had last time; False if that fails.

    Moving all the wrong rows at once can cycle unless the block is an M-matrix, so Murty's
    least-index rule takes over if their count stops falling.
    """
    start, stop = rows.edges[block], rows.edges[block + 1]
    fewest, patience = stop - start + 1, 0 if rows.inner == PIVOTING else 10 + (stop - start) // 8
    for _ in range(100 + 20 * (stop - start)):
        if not _factor(rows, block):
            return False
        _substitute(rows, unknowns, start, stop)
        wrong = _change_sides(rows, unknowns, block, patience <= 0)
        if wrong == 0:
            return True
        patience, fewest = patience - (wrong >= fewest), min(fewest, wrong)
    return False


@kernel(math=FUSED)
def _relax(rows: BlockRows, unknowns: Unknowns, block: int, omega: float, most: int) -> None:
    start, stop, y = rows.edges[block], rows.edges[block + 1], rows.y
    for i in range(start, stop):
        y[i] = unknowns.x[i + rows.offset]
    for _ in range(most):
        change, size = 0.0, 0.0
        for i in range(start, stop):
            lower, upper = _bounds(rows, unknowns, i)
            value = clip(y[i] - omega * _force(rows, i, start, stop)[0], lower, upper)
            change, size, y[i] = max(change, abs(value - y[i])), max(size, abs(value)), value
        if not change > _ROUNDING * size:
            break


@kernel(math=FUSED)
def _over_relax(rows: BlockRows, unknowns: Unknowns, start: int, stop: int) -> None:
    """Move toward y by omega, or by as much as keeps the whole block in the box."""
    x, y, omega = unknowns.x[rows.offset :], rows.y, unknowns.factors[0]
    blocker, bound = -1, 0.0
    for i in range(start, stop):
        lower, upper = _bounds(rows, unknowns, i)
        reached = x[i] + omega * (y[i] - x[i])
        if reached < lower or reached > upper:
            blocker, bound = i, clip(reached, lower, upper)
            omega = max((bound - x[i]) / (y[i] - x[i]), min(omega, 1.0))
    for i in range(start, stop):
        lower, upper = _bounds(rows, unknowns, i)
        x[i] = clip(y[i] + (omega - 1.0) * (y[i] - x[i]), lower, upper)
    if blocker >= 0:  # exactly, or the remainder would cap the next omega too
        x[blocker] = bound


@kernel(math=FUSED)
def sweep_blocks(rows: BlockRows, unknowns: Unknowns, first: int, last: int) -> None:
    for block in range(first, last):
        start, stop = rows.edges[block], rows.edges[block + 1]
        for i in range(start, stop):
            rows.target[i] = unknowns.b[i + rows.offset] - row_times(rows.outside, i, unknowns.x)
            lower, upper = _bounds(rows, unknowns, i)
            if rows.sides[i] != FREE and (lower if rows.sides[i] == AT_LOWER else upper) * 0 != 0:
                rows.sides[i], rows.stale[block] = FREE, min(rows.stale[block], i)  # no such bound
        iterate = rows.inner == INNER_SOR
        if iterate or not _pivot(rows, unknowns, block):  # a singular block gets a plain sweep
            omega, most = (
                (rows.inner_omega[block], 200 + 10 * (stop - start)) if iterate else (1.0, 1)
            )
            _relax(rows, unknowns, block, omega, most)
        _over_relax(rows, unknowns, start, stop)
