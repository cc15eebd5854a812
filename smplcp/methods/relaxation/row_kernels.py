"""Projected relaxation sweeps in natural order, over the rows [first, last) of one worker's block.

Rows are divided by their diagonal beforehand and stored without it, so with A = D^-1 M - I and
b = -D^-1 q, a sweep from `old` sets each x_i in turn to

    clip(old_i + omega (b - old - A old)_i - gamma (A (x - old))_i).

Entries not yet visited have x = old, so this is AOR in whatever order the rows are taken, and
SOR when gamma = omega. `is_start` says that these rows begin a sweep, and so sets `old`.
"""

from typing import NamedTuple

from numba import uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Integers, clip, dot, entries, span
from smplcp.jit import FUSED, REORDERED, kernel

FORWARD, BACKWARD = 1, 2


class Unknowns(NamedTuple):
    """A worker's own unknowns and those that its rows read, all in the layout's order."""

    x: Vector
    old: Vector
    b: Vector
    lower: Vector
    upper: Vector
    bound_mask: Integers  # [0] is 0 if all rows share their bounds, which saves reading them; or -1
    factors: Vector  # omega, gamma


class SorRows(NamedTuple):
    """Sparse rows for SOR. The entry left of the diagonal is kept apart, in `near`."""

    A: Csr
    near: Vector
    offset: int  # the place in x of the first row


class RowFactors(NamedTuple):
    omega: Vector  # multiplies the worker's omega, row by row
    gamma: Vector
    directions: int  # FORWARD, BACKWARD or both


class AorRows(NamedTuple):
    """Sparse rows for any relaxation. `fresh` replaces A's values in the gamma term."""

    A: Csr
    fresh: Vector
    each: RowFactors
    offset: int


class DenseRows(NamedTuple):
    A: Vector
    fresh: Vector
    each: RowFactors
    offset: int
    is_sor: bool  # one product a row is then enough
    change: Vector  # x - old


@kernel(math=FUSED)
def sweep_sor(rows: SorRows, unknowns: Unknowns, first: int, last: int, is_start: bool) -> None:
    # Each row waits for the one before it. Adding that neighbour last, from a register, cuts the
    # wait to one multiply-add and the clip.
    A, x, omega = rows.A, unknowns.x, unknowns.factors[0]
    offset, mask = uint64(rows.offset), uint64(unknowns.bound_mask[0])
    previous = x[rows.offset + first - 1] if rows.offset + first > 0 else 0.0
    k = uint64(A.starts[first])
    for row in span(first, last):
        i, end = row + offset, uint64(A.starts[row + uint64(1)])
        target = unknowns.b[i] - x[i]
        while k < end:
            target -= A.values[k] * x[A.columns[k]]
            k += uint64(1)
        value = (x[i] + omega * target) - (omega * rows.near[row]) * previous
        previous = clip(value, unknowns.lower[i & mask], unknowns.upper[i & mask])
        x[i] = previous


@kernel(inline=True)
def remember(unknowns: Unknowns) -> None:
    for i in span(0, len(unknowns.x)):
        unknowns.old[i] = unknowns.x[i]


@kernel(math=FUSED, inline=True)
def _relax(
    each: RowFactors, unknowns: Unknowns, row: int, i: int, stale: float, fresh: float
) -> None:
    omega, gamma = unknowns.factors[0] * each.omega[row], unknowns.factors[1] * each.gamma[row]
    bound = i & uint64(unknowns.bound_mask[0])
    value = unknowns.x[i] + omega * (unknowns.b[i] - unknowns.x[i] - stale) - gamma * fresh
    unknowns.x[i] = clip(value, unknowns.lower[bound], unknowns.upper[bound])


@kernel(math=FUSED)
def sweep_aor(rows: AorRows, unknowns: Unknowns, first: int, last: int, is_start: bool) -> None:
    A, x, old = rows.A, unknowns.x, unknowns.old
    for direction in range(FORWARD, BACKWARD + 1):
        if not rows.each.directions & direction:
            continue
        if is_start:
            remember(unknowns)
        for visit in range(first, last):
            row = uint64(visit if direction == FORWARD else first + last - 1 - visit)
            stale, fresh = 0.0, 0.0
            for k in entries(A.starts, row):
                j = A.columns[k]
                stale += A.values[k] * old[j]
                fresh += rows.fresh[k] * (x[j] - old[j])
            _relax(rows.each, unknowns, row, row + uint64(rows.offset), stale, fresh)


@kernel(math=FUSED)
def sweep_dense(rows: DenseRows, unknowns: Unknowns, first: int, last: int, is_start: bool) -> None:
    x, old = unknowns.x, unknowns.old
    for direction in range(FORWARD, BACKWARD + 1):
        if not rows.each.directions & direction:
            continue
        if is_start and not rows.is_sor:
            remember(unknowns)
            for j in span(0, len(x)):
                rows.change[j] = 0.0
        for visit in range(first, last):
            row = uint64(visit if direction == FORWARD else first + last - 1 - visit)
            i = row + uint64(rows.offset)
            stale = dot(rows.A[row], x if rows.is_sor else old)
            fresh = 0.0 if rows.is_sor else dot(rows.fresh[row], rows.change)
            _relax(rows.each, unknowns, row, i, stale, fresh)
            rows.change[i] = x[i] - old[i]


@kernel
def scale_rows(A: Csr, offset: int, scaled: Csr, near: Vector) -> None:
    """Fill `scaled` with A's rows over their diagonals, less those; and `near`, unless empty."""
    kept = uint64(0)
    for row in span(0, len(A.starts) - 1):
        i, inverse = row + uint64(offset), 0.0
        for k in entries(A.starts, row):
            if A.columns[k] == i:
                inverse = 1.0 / A.values[k]
        for k in entries(A.starts, row):
            if len(near) and uint64(A.columns[k]) + uint64(1) == i:
                near[row] = A.values[k] * inverse
            elif A.columns[k] != i:
                scaled.columns[kept], scaled.values[kept] = A.columns[k], A.values[k] * inverse
                kept += uint64(1)
        scaled.starts[row + uint64(1)] = kept


@kernel(math=REORDERED)
def measure_change(
    start: int,
    stop: int,
    z: Vector,
    w: Vector,
    z_before: Vector,
    w_before: Vector,
    diagonal: Vector,
    lower: Vector,
    upper: Vector,
) -> tuple[float, float, float, float]:
    """With d = z - z_before: d'|D|d, d'w_before, d'w, and how many rows of z are free."""
    size, slope_before, slope, free = 0.0, 0.0, 0.0, 0.0
    for i in span(start, stop):
        d = z[i] - z_before[i]
        size += d * abs(diagonal[i]) * d
        slope_before, slope = slope_before + d * w_before[i], slope + d * w[i]
        free += (z[i] > lower[i]) & (z[i] < upper[i])
    return size, slope_before, slope, free
