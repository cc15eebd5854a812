"""Moves that keep w = Mz + q up to date, for a symmetric M. They read only the rows that move."""

from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Integers, clip, entries, span
from smplcp.jit import REORDERED, kernel


class Quadratic(NamedTuple):
    M: Csr  # without `starts`, the values are those of a dense matrix
    diagonal: Vector
    scale: Vector
    lower: Vector
    upper: Vector


@kernel
def _add_row(M: Csr, i: int, factor: float, w: Vector) -> None:
    if len(M.starts):
        for k in entries(M.starts, i):
            w[M.columns[k]] += factor * M.values[k]
    else:
        row = M.values[i * len(w) :]
        for j in span(0, len(w)):
            w[j] += factor * row[j]


@kernel
def sweep(f: Quadratic, z: Vector, w: Vector, damping: Vector, share: float) -> bool:
    """Minimise along each unknown, with share * damping added to its curvature.

    Returns False if one can fall for ever.
    """
    for i in range(len(z)):
        curvature, lower, upper = f.diagonal[i] + share * damping[i], f.lower[i], f.upper[i]
        if curvature > 0.0:
            target = clip(z[i] - w[i] / curvature, lower, upper)
        elif upper - lower < np.inf:  # the lower end, even if a hill lies before it
            slope = w[i] + curvature * (lower / 2 + upper / 2 - z[i])
            target = lower if slope > 0.0 else upper if slope < 0.0 or curvature else z[i]
        else:
            target = lower if w[i] > 0.0 else upper if w[i] < 0.0 else z[i]
        if not abs(target) < np.inf:
            return False
        if target != z[i]:
            _add_row(f.M, i, target - z[i], w)
            z[i] = target
    return True


@kernel(math=REORDERED)
def conjugate_gradients(
    f: Quadratic, free: Integers, vectors: Vector, goal: float, most: int
) -> tuple[int, bool]:
    """Go on towards Md = -w on the free rows, until r'r / scale reaches the goal.

    Returns the steps, and whether p, a direction of descent, lacks positive curvature.
    """
    d, r, p, Mp = vectors[0], vectors[1], vectors[2], vectors[3]
    size = 0.0
    for i in free:
        size += r[i] * r[i] / f.scale[i]
    for step in range(most):
        if not size > goal:
            return step, False
        for i in range(len(Mp)):
            Mp[i] = 0.0
        for i in free:
            _add_row(f.M, i, p[i], Mp)
        curvature, length, before, size = 0.0, 0.0, size, 0.0
        for i in free:
            curvature, length = curvature + p[i] * Mp[i], length + p[i] * p[i] * f.scale[i]
        if not curvature > 1e-14 * length:
            return step, True
        for i in free:
            d[i] += before / curvature * p[i]
            r[i] -= before / curvature * Mp[i]
            size += r[i] * r[i] / f.scale[i]
        for i in free:
            p[i] = r[i] / f.scale[i] + size / before * p[i]
    return most, False


@kernel
def try_step(f: Quadratic, z: Vector, w: Vector, d: Vector, t: float, trial: Vector) -> float:
    """The objective's change from z to z + td, projected. `trial` gets that z, and w's change."""
    change = 0.0
    for i in range(len(z)):
        trial[0, i], trial[1, i] = clip(z[i] + t * d[i], f.lower[i], f.upper[i]), 0.0
    for i in range(len(z)):
        if trial[0, i] != z[i]:
            _add_row(f.M, i, trial[0, i] - z[i], trial[1])
    for i in range(len(z)):
        change += (trial[0, i] - z[i]) * (w[i] + trial[1, i] / 2)
    return change
