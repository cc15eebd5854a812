"""Semismooth Newton steps: on the natural residual, and on Fischer and Burmeister's."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.scrutiny import EPSILON
from smplcp.methods.newton.scaled_problem import ScaledProblem, largest

_REFINEMENTS = 8
_MEMORY = 5  # a step must beat the worst merit of these many before it
_SHORTEST = 1e-6


def active_set_steps(
    problem: ScaledProblem, x: Vector, free: Any = None, patience: int = 0
) -> Iterator[Vector]:
    """Solve for the free rows, then let every row that is wrong change sides.

    That may cycle, so it ends once `patience` steps have failed to lower the count of such rows.
    """
    if free is None:
        w = problem.affine(x)
        x, free = _sides(problem, x, w)
    fewest, settled = np.inf, False
    while True:
        x, w = solve_free_rows(problem, x, free)
        yield x
        # A row on its bound moves only if w says so: rounding must not be mistaken for a force.
        x, now = _sides(problem, x, np.where(free, 0.0, w))
        changes, free = int(np.count_nonzero(now != free)), now
        if not changes:
            if settled:
                return
            settled = True
        elif changes < 0.9 * fewest:
            fewest = changes
        elif (patience := patience - 1) < 0:
            return


def _sides(problem: ScaledProblem, x: Vector, w: Vector) -> tuple[Vector, Any]:
    target = x - w
    free = (target > problem.lower) & (target < problem.upper)
    at_bound = (x == problem.lower) | (x == problem.upper)
    # A row that leaves one bound is freed, not thrown across to the other.
    free |= at_bound & (problem.clip(target) != x)
    return np.where(free, x, problem.clip(target)), free


def solve_free_rows(problem: ScaledProblem, x: Vector, free: Any) -> tuple[Vector, Vector]:
    """The shift makes this a proximal step, so singular rows stay near x; refinement undoes it."""
    w = problem.accurate_affine(x)
    size = largest(w[free])
    damping = min(1e-3 * size / (largest(x) or 1.0), 1e-9)
    shift = problem.least_shift + damping * (1 if problem.few is None else problem.few)
    solve = problem.factorizer.factor(shift, free, roughly=True)
    last = np.inf
    for _ in range(_REFINEMENTS if solve else 0):
        assert solve is not None
        step = solve(w)
        if not (length := largest(step)) < last / 2:
            break
        x, last = x - step, length
        w = problem.accurate_affine(x)
        # While rows are clearly on the wrong side, more digits are of no use.
        if length <= EPSILON * largest(x) or problem.error(x) > 1e4 * max(length, largest(w[free])):
            break
    return x, w


def fischer_burmeister_steps(problem: ScaledProblem, x: Vector, patience: int) -> Iterator[Vector]:
    """Damped Newton steps, until the least merit has not fallen by a tenth in `patience` of them.

    Where the line search fails, the Jacobian is shifted toward that of a monotone problem.
    """
    phi, by_x, by_w = _linearize(problem, x)
    merits, idle, damping = [float(phi @ phi)], 0, 1e-12
    least = merits[0]
    while idle < patience and damping < 1e3 and least > 0:
        weights = np.maximum(by_w, 1e-30)
        solve = problem.factorizer.factor(
            by_x / weights + damping + problem.least_shift, problem.movable
        )
        step, length, idle = -solve(phi / weights) if solve else None, 1.0, idle + 1
        while step is not None and length > _SHORTEST:
            trial = _linearize(problem, x + length * step)
            merit = float(trial[0] @ trial[0])
            if merit < max(merits[-_MEMORY:]) - 1e-4 * length * merits[-1]:
                x, (phi, by_x, by_w) = x + length * step, trial
                merits.append(merit)
                break
            length /= 2 if length > 0.1 else 4
        if length < 0.01 or step is None:
            damping = max(10 * damping, 1e-4)
        elif length == 1:
            damping = max(damping / 100, 1e-12)
        if merits[-1] < 0.9 * least:
            least, idle = merits[-1], 0
        yield x


def _linearize(problem: ScaledProblem, x: Vector) -> tuple[Vector, Vector, Vector]:
    """A smoothed min(x - lower, max(x - upper, w)), and its derivatives by x and by w."""
    inner, by_gap, by_w = _smooth_min(problem.upper - x, -problem.affine(x))
    phi, by_x, by_inner = _smooth_min(x - problem.lower, -inner)
    return np.where(problem.movable, phi, 0.0), by_x + by_inner * by_gap, by_inner * by_w


def _smooth_min(a: Vector, b: Vector) -> tuple[Vector, Vector, Vector]:
    """a + b - sqrt(a^2 + b^2), or b where a is infinite; and its two derivatives."""
    finite = np.isfinite(a)
    a = np.where(finite, a, 1.0)
    norm = np.hypot(a, b) + 1e-300
    value = np.where(a + b > 0, 2 * a * (b / (np.abs(a + b) + norm)), a + b - norm)
    return np.where(finite, value, b), finite * (1 - a / norm), 1 - finite * b / norm
