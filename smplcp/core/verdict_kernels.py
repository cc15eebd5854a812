"""The verdict's parts for a kernel that solves a whole problem, and judges it in the same call."""

import math

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.scrutiny import EPSILON, Evidence, examine_rows, floor_of, gap_ratio, least_load
from smplcp.core.sparse import clip, largest_magnitude, span
from smplcp.jit import kernel


@kernel
def place_start(z0: Vector, lower: Vector, upper: Vector, origin: Vector, z: Vector) -> bool:
    """Move 0 and z0, unless that is empty, into the box. Says whether the box and z0 are valid.

    Whatever else is not finite, in the bounds, M or q, makes the origin's residual infinite.
    """
    is_valid = True
    for i in span(0, len(z)):
        origin[i] = z[i] = clip(0.0, lower[i], upper[i])
        is_valid &= lower[i] <= upper[i]
    for i in span(0, len(z0)):
        z[i] = clip(z0[i], lower[i], upper[i])
        is_valid &= abs(z0[i]) < np.inf
    return is_valid


@kernel
def scrutinise(e: Evidence, tol: float, baseline: float, row_length: float) -> tuple[float, float]:
    """The worse of the rows and the gap over its limit, and `Judge.rounding_floor`."""
    start, n = np.int64(0), len(e.z)
    floor = floor_of(tol, least_load(start, n, e.loads, e.row_scale), baseline, n)
    _, rows, sums = examine_rows(start, n, e, tol, baseline, floor, e.z[:0])
    rounding = EPSILON * largest_magnitude(e.z) * (2 + math.sqrt(row_length)) / baseline
    return max(rows, gap_ratio(sums, tol)), rounding
