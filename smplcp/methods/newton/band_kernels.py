"""Active-set steps on a narrow band, with the projection inside the back substitution.

A step eliminates the free rows in one direction, and substitutes back with each z_i clipped, as
Brennan and Schwartz do for the American put. That finds where the substitution leaves a bound,
however far the place has moved. So a *bold* step holds only those rows of a run at a bound that
face the other way, and steps in turning directions close in on both ends of each free interval. It
also leaves the factors as they are while only the first kind of end moves.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from smplcp.core.problem import Vector
from smplcp.core.scrutiny import Evidence
from smplcp.core.sparse import Csr, Flags, clip, dot, entries, natural_residual, span
from smplcp.core.verdict_kernels import place_start, scrutinise
from smplcp.jit import FUSED, kernel

# Rows of `Band.vectors`
DIAGONAL, ROW_SCALE, ORIGIN, LOADS, SIZES = range(VECTORS := 5)

_LEAST_PIVOT = 1e-13  # of the diagonal entry


class Band(NamedTuple):
    """A matrix, and what one solve leaves for the next. A *place* counts rows as eliminated."""

    M: Csr
    vectors: Vector
    factors: Vector  # for each place: L, 1 / pivot, U; the first and the last over the pivot
    held: Flags  # by place, as the factors have it
    known: Vector  # by place, with the half bandwidth in zeros at each end
    sides: NDArray[np.int8]  # by row: -1 if pressed against the lower bound, 1 the upper, or 0


@kernel
def _measure(band: Band, q: Vector, lower: Vector, upper: Vector, z: Vector, w: Vector) -> float:
    """w = Mz + q in SciPy's order, |M||z|, and the natural residual."""
    (starts, columns, values), sizes = band.M, band.vectors[SIZES]
    for i in span(0, len(z)):
        total, size = 0.0, 0.0
        for k in entries(starts, i):
            term = values[k] * z[columns[k]]
            total, size = total + term, size + abs(term)
        w[i], sizes[i] = total + q[i], size
    return natural_residual(np.int64(0), len(z), z, w, lower, upper, band.vectors[ROW_SCALE])


@kernel
def begin(band: Band, q: Vector, lower: Vector, upper: Vector, z: Vector, z0: Vector) -> float:
    """Put the start in z. Returns the origin's natural residual, or infinity for bad input."""
    origin = band.vectors[ORIGIN]
    if not place_start(z0, lower, upper, origin, z):
        return np.inf
    return _measure(band, q, lower, upper, origin, band.vectors[LOADS])


@kernel
def look(
    band: Band,
    q: Vector,
    lower: Vector,
    upper: Vector,
    z: Vector,
    w: Vector,
    tol: float,
    baseline: float,
) -> tuple[int, float, float, float, float]:
    """Fill in w and the sides. Returns how many of those changed, and then the residual, the
    shortfall, the rounding floor and the objective; the last three only if the residual passes."""
    residual, changes, rows = _measure(band, q, lower, upper, z, w) / baseline, 0, band.vectors
    for i in span(0, len(z)):
        side = int64((z[i] >= upper[i]) & (w[i] < 0.0)) - int64((z[i] <= lower[i]) & (w[i] > 0.0))
        changes += side != band.sides[i]
        band.sides[i] = side
    if not residual <= tol:
        return changes, residual, np.inf, np.inf, np.inf
    of_point = z, w, rows[SIZES], q, lower, upper
    e = Evidence(
        *of_point, rows[ORIGIN], rows[LOADS], z[:0], rows[DIAGONAL], rows[ROW_SCALE], z[:0]
    )
    shortfall, rounding = scrutinise(e, tol, baseline, len(band.M.values) / len(z))
    return changes, residual, shortfall, rounding, (dot(z, w) + dot(z, q)) / 2


@kernel(math=FUSED, inline=True)
def _factor_row(band: Band, reach: int, p: int, i: int, direction: int) -> bool:
    """Reduce row i, at place p, by the free rows before it. Says whether its pivot is positive."""
    (starts, columns, values), factors, one = band.M, band.factors, uint64(1)
    for d in range(reach + reach + one):
        factors[p, d] = 0.0
    for k in entries(starts, i):
        factors[p, uint64(int64(reach) + direction * (int64(columns[k]) - int64(i)))] = values[k]
    least = _LEAST_PIVOT * factors[p, reach]
    for d in range(reach):
        if p + d >= reach and not band.held[p + d - reach]:
            for j in range(one, reach + one):
                factors[p, d + j] -= factors[p, d] * factors[p + d - reach, reach + j]
    pivot = factors[p, reach]
    factors[p, reach] = inverse = 1.0 / pivot
    for d in range(reach):
        factors[p, d] *= inverse
        factors[p, reach + one + d] *= inverse
    return pivot > least


@kernel(math=FUSED, inline=True)
def _step(band: Band, reach: int, vectors: Any, how: tuple[int, bool, bool]) -> bool:
    (q, lower, upper, z), (direction, is_bold, has_factors) = vectors, how
    _, _, factors, held, known, sides = band
    n, one, first = uint64(len(z)), uint64(1), 0 if direction > 0 else len(z) - 1
    stale_before, nearest = uint64(0) if has_factors else n, 0.0
    for p in range(n):
        i = uint64(first + direction * int64(p))
        bound, holds = upper[i] if sides[i] > 0 else lower[i], lower[i] == upper[i]
        if sides[i] != 0 and abs(bound) < np.inf:
            holds |= not is_bold
            for d in range(one, min(reach + one, n - p)):
                holds |= sides[uint64(int64(i) + direction * int64(d))] != sides[i]
        is_stale = p < stale_before
        if is_stale and not _factor_row(band, reach, p, i, direction):
            return False
        if holds != held[p] or (is_stale and not holds):
            held[p], stale_before = holds, max(stale_before, p + reach + one)
        value = -q[i] * factors[p, reach]
        for d in range(reach - one):
            value -= factors[p, d] * known[p + d]
        z[i] = value = value - factors[p, reach - one] * nearest
        known[p + reach] = nearest = bound if holds else value
    nearest = 0.0
    for done in range(n):
        p = n - one - done
        i = uint64(first + direction * int64(p))
        value = z[i]
        for d in range(reach + one + one, reach + reach + one):
            value -= factors[p, d] * known[p + d]
        value -= factors[p, reach + one] * nearest
        z[i] = known[p + reach] = nearest = clip(value, lower[i], upper[i])
    return True


@kernel(math=FUSED)
def step(
    band: Band, q: Vector, lower: Vector, upper: Vector, z: Vector, how: tuple[int, bool, bool]
) -> bool:
    """The next z from the sides. Returns False if a pivot is not positive.

    `how` holds the direction of elimination, 1 or -1; whether the step is bold; and whether the
    factors are those of a whole step in that direction.
    """
    reach, vectors = uint64(band.factors.shape[1] // 2), (q, lower, upper, z)
    if reach == 1:  # as a constant, it removes the inner loops
        return _step(band, uint64(1), vectors, how)
    return _step(band, reach, vectors, how)
