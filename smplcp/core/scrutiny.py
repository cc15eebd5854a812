"""The tests that one maximum over all rows can't make: each row on its own scale, and the gap."""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import clip, span
from smplcp.jit import kernel

EPSILON = float(np.finfo(float).eps)
ROUNDING = 8 * EPSILON  # of the sum of a row's terms
MOST_FORGIVEN = 1e-3  # of the loads, where rounding keeps the residual above tol

_LOOSER, _TIGHTEST = 30.0, 1e-9  # than tol; and the limit below which only the residual tightens
_FOR_A_CONSTRAINT = 1e-10
_BELOW_THE_LEAST_LOAD = 1e-4
# Floors, over the largest load. Each 1e-9 can take one more solve, which is cheap if n is small.
_DEEP, _SHALLOW, _SMALL = 1e-60, 1e-22, 1000

# Places in what `examine_rows` sums
GAP, WORK, GROSS_WORK, CONSTRAINT_WORK = range(4)


class Evidence(NamedTuple):
    """Of a point, the origin and the matrix. Those that may be empty are then taken as 0."""

    z: Vector
    w: Vector
    size: Vector  # |M||z|; if empty, only the diagonal's share counts
    q: Vector
    lower: Vector
    upper: Vector
    origin: Vector
    loads: Vector  # w at the origin
    origin_size: Vector  # may be empty
    diagonal: Vector
    row_scale: Vector
    part_loads: Vector  # of each row, or one for all; if empty, each row's own load stands for it


@kernel
def relative_limit(tol: float) -> float:
    return max(_LOOSER * tol, _TIGHTEST)


@kernel
def least_load(start: int, stop: int, loads: Vector, row_scale: Vector) -> float:
    least = np.inf
    for i in span(start, stop):
        least = min(least, abs(loads[i]) / row_scale[i] if loads[i] else np.inf)
    return least


@kernel
def floor_of(tol: float, least: float, baseline: float, n: int) -> float:
    """The natural residual that no row needs to beat."""
    deepest = baseline * (_DEEP if n <= _SMALL else _SHALLOW)
    return max(relative_limit(tol) * _BELOW_THE_LEAST_LOAD * min(least, baseline), deepest)


@kernel(inline=True)
def _over_part(e: Evidence, i: int, error: float, size: float, limit: float, floor: float) -> float:
    """A z that drifts far makes the row's terms large, but not the loads of its part."""
    scale, origin = e.row_scale[i], e.origin[i]
    if len(e.part_loads):
        load = e.part_loads[i] if len(e.part_loads) > 1 else e.part_loads[0]
    else:
        load = abs(clip(e.loads[i] / scale, origin - e.upper[i], origin - e.lower[i]))
    rounding = min(ROUNDING * size / scale, MOST_FORGIVEN * load)
    return error / max(limit * load, rounding, floor) if load else 0.0


@kernel
def examine_rows(
    start: int, stop: int, e: Evidence, tol: float, baseline: float, floor: float, ratios: Vector
) -> tuple[float, float, tuple[float, float, float, float]]:
    """The worst natural residual and the worst row, each over its limit, and the gap's sums.

    A row's error is its |w|, unless that pushes z against its bound. `ratios` gets each row's, over
    its limit, unless it is empty.
    """
    limit, residual, worst = relative_limit(tol), 0.0, 0.0
    gap, work, gross, constraints = 0.0, 0.0, 0.0, 0.0
    for i in span(start, stop):
        z, w, scale, ratio = e.z[i], e.w[i], e.row_scale[i], 0.0
        moved, room = z - e.origin[i], z - e.lower[i] if w > 0.0 else e.upper[i] - z
        if room > 0.0 and w != 0.0:
            natural = abs(clip(w / scale, z - e.upper[i], z - e.lower[i]))
            noise = ROUNDING * e.origin_size[i] / scale if len(e.origin_size) else 0.0
            residual = max(residual, natural / max(tol * baseline, noise, 5e-324))
            size = abs(e.q[i]) + (e.size[i] if len(e.size) else abs(e.diagonal[i] * z))
            if room > max(floor, ROUNDING * abs(z)):
                own_limit = limit if e.diagonal[i] else min(limit, _FOR_A_CONSTRAINT)
                ratio = abs(w) / max(own_limit * size, floor * scale, 5e-324)
                ratio = max(ratio, _over_part(e, i, natural, size, limit, max(noise, floor)))
                gap += max(abs(w) - ROUNDING * size, 0.0) / baseline * min(room, abs(moved))
        worst, term = max(worst, ratio), e.loads[i] / baseline * moved
        if len(ratios):
            ratios[i] = ratio
        if e.diagonal[i]:
            work, gross = work + term, gross + abs(term)
        else:
            constraints += abs(term)
    return residual, worst, (gap, work, gross, constraints)


@kernel
def gap_ratio(sums: Any, tol: float) -> float:
    """The gap over its limit. It is measured by the loads' work, which is twice the objective."""
    work = abs(sums[WORK]) + 1e-3 * sums[GROSS_WORK] + sums[CONSTRAINT_WORK]
    ratio = sums[GAP] / (relative_limit(tol) / 3 * work) if sums[GAP] else 0.0
    return ratio if ratio == ratio else 0.0  # both have overflowed
