"""Conjugate gradients with each step projected on the box, for a symmetric M.

Like Polonsky and Keer's, but w is updated, so a step takes a second product only if it meets a
bound, and a change of the free rows restarts nothing. Every step lowers the objective.
"""

from collections.abc import Iterator

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.verdict import Point
from smplcp.methods.base import Run

_FLAT = 1e-14  # the least curvature, once the weights have given the rows norms near 1


def projected_cg(run: Run, weights: Vector, start: Point) -> Iterator[tuple[Vector, Vector]]:
    """Yields z and w. `weights` is the inverse of a diagonal preconditioner."""
    lower, upper, (z, w, _) = run.lower, run.upper, start
    direction = image = np.zeros(len(z))
    curvature = 1.0
    while True:
        can_fall, can_rise = z > lower, z < upper
        descent = -weights * w * ((can_fall & (w > 0)) | (can_rise & (w < 0)))
        beta = max(-float(descent @ image) / curvature, 0.0)
        direction = descent + beta * direction * (can_fall & can_rise)
        slope, steepest = float(direction @ w), float(descent @ w)
        if not slope < 0.1 * steepest:
            direction, slope = descent, steepest
        if not slope < 0:
            return
        image = run.matrix.times(direction)
        curvature, length = float(direction @ image), float(direction @ (direction / weights))
        if not length > 0:  # it has underflowed
            return
        if curvature <= (least := _FLAT * length):
            if np.isinf(np.where(direction > 0, upper, lower)[direction != 0]).all():
                return  # the objective falls without end
            curvature = max(least, 5e-324)
        z, w = _advance(run, z, w, direction, image, -slope / curvature)
        yield z, w


def _advance(
    run: Run, z: Vector, w: Vector, direction: Vector, image: Vector, step: float
) -> tuple[Vector, Vector]:
    """Back along the projected path to a lower objective; at worst, to the first bound."""
    target = z + step * direction
    trial = np.clip(target, run.lower, run.upper)
    if np.array_equal(trial, target):
        return trial, w + step * image
    while True:
        trial_w, move = run.matrix.affine(trial, run.q), trial - z
        slope = float(move @ w)
        if not (slope + move @ trial_w) / 2 > min(0.01 * slope, 0):  # NaN goes to the caller
            return trial, trial_w
        bound = np.where(direction > 0, run.upper, run.lower)
        room = np.where(direction != 0, (bound - z) / direction, np.inf)
        first = room.min()
        step = min(step / 3, 1e3 * np.sqrt(step * first))
        trial = np.clip(z + max(step, first) * direction, run.lower, run.upper)
        if step <= first:
            return np.where(room <= first, bound, trial), w + first * image
