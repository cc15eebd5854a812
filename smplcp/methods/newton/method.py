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
from smplcp.methods.base import AT_FLOOR, Ending, Method, PassingStep, Run, Step, Steps
from smplcp.methods.newton.interior_point import InteriorPoint, Start, likely_start
from smplcp.methods.newton.path_steps import DIVERGED, OUTGROWN, OVER, SETTLED
from smplcp.methods.newton.scaled_problem import ScaledProblem, largest
from smplcp.methods.newton.semismooth import active_set_steps, fischer_burmeister_steps

_WARM_STEPS, _FINISHING_STEPS = 12, 4
_PATIENCE = 10
_STARTS = 3
# Free rows that are singular and have no solution send x out along their null space. Out there,
# rounding would hide its errors.
_DRIFT = 1e3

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
                if (step := next(stages, None)) is None:
                    return _DIVERGED if search.diverged else _STALLED
                x = step.z if isinstance(step, PassingStep) else search.note(step.z)
                z = x * search.problem.unit
            yield step._replace(z=z)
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

    def stages(self) -> Iterator[Step]:
        problem = self.problem
        few = problem.few
        if few is not None and (self.run.matrix.diagonal_is_positive or not few.any()):
            # They change sides a few at a time, but soon run out.
            yield from self._active_set(self.start, None, 2 * _WARM_STEPS, patience=6)
        elif self.run.is_correction or (self.start != problem.origin).any():
            yield from self._active_set(self.start, None, _WARM_STEPS, patience=1)
        start = likely_start(problem)
        for _ in range(_STARTS):
            path = InteriorPoint(problem, start, may_outgrow=True)
            yield from self._interior(path)
            if self.diverged:
                break
            # A start that is too near costs far more steps than one that is too far.
            growth = 100 * max(largest(path.x - problem.origin) / start.reach, 10.0)
            start = Start(problem.origin, start.reach * growth, start.force * math.sqrt(growth))
        yield from self._semismooth(self.best)
        start = Start(problem.origin, 1.0, 1.0)
        yield from self._interior(InteriorPoint(problem, start, may_outgrow=False))
        yield from self._semismooth(problem.origin)

    def _semismooth(self, x: Vector) -> Iterator[Step]:
        for point in fischer_burmeister_steps(self.problem, x, _PATIENCE):
            self.run.details["semismooth_steps"] += 1
            yield Step(x := point)
        yield from self._active_set(x, None, _WARM_STEPS, patience=1)

    def _active_set(
        self, x: Vector, free: object, most: int, patience: int, may_end: bool = True
    ) -> Iterator[Step]:
        rounded, may_drift = 0, self.problem.few is None and not self.run.is_correction
        too_far = _DRIFT * max(largest(x), 1.0) if may_drift else math.inf
        for point in itertools.islice(active_set_steps(self.problem, x, free, patience), most):
            if largest(point) > too_far:
                return
            self.run.details["active_set_steps"] += 1
            self.run.monitor.note_progress()
            yield Step(point)
            rounded += self.error < min(8 * EPSILON * largest(point), 1e-3)
            if rounded == 2:
                self.at_floor = may_end
                if not may_end:
                    return
                yield Step(point)

    def _interior(self, path: InteriorPoint) -> Iterator[Step]:
        """The supervisor sees only the iterates that may be solutions, unless it asks for all."""
        found, monitor = 0, self.run.monitor
        while not found & (OVER | OUTGROWN | DIVERGED):
            count, found = path.follow(monitor.allowance())
            self.run.details["interior_steps"] += count
            monitor.note_progress()
            if count:
                yield (Step if found else PassingStep)(path.shown, count)
            if found & SETTLED:
                yield from self._active_set(*path.guess(), _FINISHING_STEPS, 0, may_end=False)
                path.put_off_finishing()
        self.diverged = bool(found & DIVERGED)
        if path.least_error < math.inf:
            yield Step(path.best, 0)
        if found & OVER and path.is_nearly_feasible:
            yield from self._active_set(*path.guess(), _FINISHING_STEPS, patience=0)
