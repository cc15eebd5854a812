"""Newton's method for problems that relaxation can't take."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.result import Status
from smplcp.core.scrutiny import EPSILON
from smplcp.core.stopping import Watchdog
from smplcp.methods.base import AT_FLOOR, Ending, Method, Run, Step, Steps
from smplcp.methods.newton.interior_point import InteriorPoint, likely_size
from smplcp.methods.newton.scaled_problem import ScaledProblem, largest
from smplcp.methods.newton.semismooth import active_set_steps, fischer_burmeister_steps

_WARM_STEPS, _INTERIOR_STEPS, _FINISHING_STEPS = 12, 120, 4
_PATIENCE = 10
_LEAST_PACE = (5, 0.9), (10, 0.5), (16, 0.1)  # interior steps, and the factor that they must gain
_REACH = 30.0  # the least distance of an interior start from the bounds
_HUGE = 1e15

_STALLED = Ending(
    Status.STALLED,
    "Newton's method makes no more progress. The problem may have no solution, or M may be neither "
    'monotone nor a P-matrix; try method="auto" or "lemke".',
)
_DIVERGED = Ending(
    Status.DIVERGED,
    'The iterates grew without bound, so the problem probably has no solution; method="auto" looks '
    "for a certificate of that.",
)


@dataclass(frozen=True)
class Newton(Method):
    """Safeguarded sparse Newton, for zero diagonals, free variables and bad conditioning.

    A warm start gets active-set steps for as long as they help. Then comes Mehrotra's (1992)
    interior-point method, with active-set steps to finish, and then Newton's method on Fischer and
    Burmeister's function with a line search. An iteration is one factorisation. `details` counts
    the `active_set_steps`, `interior_steps` and `semismooth_steps`, and names the `storage` of the
    factors.

    Converges for a positive semidefinite M, symmetric or not, if the problem has a solution; and
    for a P-matrix. On other matrices it may stall.
    """

    name = "newton"

    def iteration_limit(self, n: int) -> float:
        return 1000

    def watchdog(self, n: int) -> Watchdog:
        return Watchdog(patience=math.inf, growth=math.inf)  # each stage watches itself

    def steps(self, run: Run) -> Steps:
        with np.errstate(all="ignore"):
            search = _Search(run)
        stages = search.stages()
        while not search.at_floor:
            with np.errstate(all="ignore"):
                x = next(stages, None)
                if x is None:
                    return _DIVERGED if search.diverged else _STALLED
                z = search.note(x) * search.problem.unit
            yield Step(z)
        return AT_FLOOR


class _Search:
    def __init__(self, run: Run) -> None:
        self.run, self.problem = run, ScaledProblem(run)
        self.start = self.best = self.problem.clip(run.z0 / self.problem.unit)
        self.error = self.least_error = self.problem.error(self.best)
        self.diverged, self.at_floor = False, False
        run.details.update(active_set_steps=0, interior_steps=0, semismooth_steps=0)
        run.details["storage"] = self.problem.factorizer.plan.storage

    def note(self, x: Vector) -> Vector:
        x = self.problem.clip(x)
        self.error = self.problem.error(x)
        if self.error < self.least_error:
            self.best, self.least_error = x, self.error
        return x

    def stages(self) -> Iterator[Vector]:
        problem = self.problem
        unbounded = np.isinf(problem.lower).all() and np.isinf(problem.upper).all()
        if unbounded or self.run.is_correction or (self.start != problem.origin).any():
            yield from self._active_set(self.start, None, _WARM_STEPS, patience=1)
        size = likely_size(problem)
        # A second-order operator has a size below n^2. Far more is mostly near-singularity,
        # which a solvable problem does not excite.
        first = max(_REACH, size if size < 10 * len(problem.q) ** 2 else 1.0)
        for reach in (first, first * 1e3, max(first * 1e7, size)):
            yield from self._interior(InteriorPoint(problem, reach, _REACH * reach / first))
            if self.diverged:
                break
        yield from self._semismooth(self.best)
        yield from self._interior(InteriorPoint(problem, 1.0, 1.0))
        yield from self._semismooth(problem.origin)

    def _semismooth(self, x: Vector) -> Iterator[Vector]:
        for point in fischer_burmeister_steps(self.problem, x, _PATIENCE):
            self.run.details["semismooth_steps"] += 1
            yield (x := point)
        yield from self._active_set(x, None, _WARM_STEPS, patience=1)

    def _active_set(self, x: Vector, free: object, most: int, patience: int) -> Iterator[Vector]:
        rounded = 0
        for point in itertools.islice(active_set_steps(self.problem, x, free, patience), most):
            self.run.details["active_set_steps"] += 1
            yield point
            rounded += self.error < min(8 * EPSILON * largest(point), 1e-3)
            if rounded == 2:
                self.at_floor = True
                yield point

    def _interior(self, path: InteriorPoint) -> Iterator[Vector]:
        problem, finish_below = self.problem, math.inf
        progress = [(path.infeasibility, path.gap)]
        while len(progress) < _INTERIOR_STEPS and path.advance():
            self.run.details["interior_steps"] += 1
            x, free = path.guess()
            yield x if problem.error(x) <= 10 * problem.error(path.x) else path.x
            if largest(path.x) > _HUGE * max(1.0, largest(problem.origin)):
                self.diverged = True
                return
            settled = path.changes <= len(x) / 2000 and path.length > 0.5
            if settled and path.gap < finish_below and self.error < 1e-2:
                yield from self._active_set(x, free, _FINISHING_STEPS, patience=0)
                finish_below = path.gap / 1e3
            progress.append((path.infeasibility, min(path.gap, progress[-1][1])))
            if path.gap <= 1e-30 or any(_idle(progress, *pace) for pace in _LEAST_PACE):
                break
        if path.infeasibility < 1e-3:
            yield from self._active_set(*path.guess(), _FINISHING_STEPS, patience=0)


def _idle(progress: list[tuple[float, float]], steps: int, factor: float) -> bool:
    """Whether these many steps have cut neither the infeasibility nor the gap by `factor`."""
    if len(progress) <= steps:
        return False
    (was_infeasible, old_gap), (infeasible, gap) = progress[-1 - steps], progress[-1]
    return gap > factor * old_gap and (infeasible > factor * was_infeasible or infeasible < 1e-20)
