"""Iterative refinement of r + Ax = b and B'r = 0 together, in twice the precision (Björck 1967).

B holds the free columns of A. Bounds play no part, and the solver inside need only be rough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.problem import Vector, max_norm
from smplcp.core.scrutiny import EPSILON
from smplcp.core.sparse import Integers
from smplcp.forms.least_squares.system import System, accurate_affine, rows_of

# From f and g, about the y with B'(f - By) + g = 0, and f - By. None if it fails.
Solve = Callable[[Vector, Vector], tuple[Vector, Vector] | None]

_MOST_STEPS = 20
_SETTLED = 1e-13  # of the largest free unknown


class Refined(NamedTuple):
    x: Vector
    r: Vector
    is_settled: bool


def refine(system: System, free: Integers, x: Vector, r: Vector, solve: Solve) -> Refined | None:
    """None if the solver fails or the steps diverge."""
    x, B, used = x.copy(), system.A[:, free], np.union1d(free, np.flatnonzero(x))
    rows, columns = rows_of(system.A[:, used]), rows_of(B.T)
    zeros = np.zeros(len(free))
    tail, change, sizes = zeros, np.inf, [(np.inf,) * 3] * 2  # x + tail is the true iterate
    for _ in range(_MOST_STEPS):
        check_time()
        misfit, size = accurate_affine(rows, -x[used], system.b)
        pulls, terms = accurate_affine(columns, r, zeros)
        size += np.abs(system.b)
        error = min(_share(misfit, size), max(_share(misfit - r, size), _share(pulls, terms)))
        if change <= _SETTLED and error <= EPSILON:
            break
        if (found := solve(misfit - r - B @ tail, pulls)) is None:
            return None
        before, tail, r = x[free], tail + found[0], r + found[1]
        x[free] += tail
        tail -= x[free] - before
        change = max_norm(found[0]) / (max_norm(x[free]) or 1.0)
        if not change < 1e100:
            return None
        sizes.append((change, max_norm(found[1]), error))
        if not any(now < then / 4 for now, then in zip(sizes[-1], sizes[-3], strict=True)):
            break
    return Refined(x, r, change <= _SETTLED)


def _share(sums: Vector, terms: Vector) -> float:
    return max_norm(sums / np.maximum(terms, 1e-300))
