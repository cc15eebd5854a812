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
from smplcp.methods.newton.interior_point import InteriorPoint, Start, likely_start
from smplcp.methods.newton.scaled_problem import ScaledProblem, largest
from smplcp.methods.newton.semismooth import active_set_steps, fischer_burmeister_steps

_WARM_STEPS, _INTERIOR_STEPS, _FINISHING_STEPS = 12, 120, 4
_PATIENCE = 10
_LEAST_PACE = (5, 0.9), (10, 0.5), (16, 0.1)  # interior steps, and the factor that they must gain
_STARTS = 3
_OUTGROWN = 30.0  # times the reach of its start, where short steps mean that it was too near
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
        few = problem.few
        if few is not None and (self.run.matrix.diagonal_is_positive or not few.any()):
            # They change sides a few at a time, but soon run out.
            yield from self._active_set(self.start, None, 2 * _WARM_STEPS, patience=6)
        elif self.run.is_correction or (self.start != problem.origin).any():
            yield from self._active_set(self.start, None, _WARM_STEPS, patience=1)
        start = likely_start(problem)
        for _ in range(_STARTS):
            path = InteriorPoint(problem, start)
            yield from self._interior(path, start)
            if self.diverged:
                break
            # A start that is too near costs far more steps than one that is too far.
            growth = 100 * max(largest(path.x - problem.origin) / start.reach, 10.0)
            start = Start(problem.origin, start.reach * growth, start.force * math.sqrt(growth))
        yield from self._semismooth(self.best)
        start = Start(problem.origin, 1.0, 1.0)
        yield from self._interior(InteriorPoint(problem, start), start._replace(reach=math.inf))
        yield from self._semismooth(problem.origin)

    def _semismooth(self, x: Vector) -> Iterator[Vector]:
        for point in fischer_burmeister_steps(self.problem, x, _PATIENCE):
            self.run.details["semismooth_steps"] += 1
            yield (x := point)
        yield from self._active_set(x, None, _WARM_STEPS, patience=1)

    def _active_set(
        self, x: Vector, free: object, most: int, patience: int, may_end: bool = True
    ) -> Iterator[Vector]:
        rounded = 0
        for point in itertools.islice(active_set_steps(self.problem, x, free, patience), most):
            self.run.details["active_set_steps"] += 1
            self.run.monitor.note_progress()
            yield point
            rounded += self.error < min(8 * EPSILON * largest(point), 1e-3)
            if rounded == 2:
                self.at_floor = may_end
                if not may_end:
                    return
                yield point

    def _interior(self, path: InteriorPoint, start: Start) -> Iterator[Vector]:
        problem, finish_below, short_steps = self.problem, math.inf, 0
        progress = [(path.infeasibility, path.gap)]
        while len(progress) < _INTERIOR_STEPS and path.advance():
            self.run.details["interior_steps"] += 1
            self.run.monitor.note_progress()
            x = path.guess()[0] if path.infeasibility < 1e-3 else path.x
            yield x if x is path.x or problem.error(x) <= 10 * problem.error(path.x) else path.x
            distance = largest(path.x - problem.origin)
            short_steps = short_steps + 1 if path.length < 0.5 else 0
            self.diverged = distance > _HUGE * max(1.0, largest(problem.origin))
            if self.diverged or (short_steps > 1 and distance > _OUTGROWN * start.reach):
                return
            settled = path.changes <= len(path.x) / 2000 and path.length > 0.5
            if settled and path.gap < finish_below and self.error < 1e-2:
                yield from self._active_set(
                    *path.guess(), _FINISHING_STEPS, patience=0, may_end=False
                )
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
