"""One call of `solve_mcp` from start to verdict: limits, history, callbacks and Ctrl-C."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.deadline import Deadline, OutOfTime
from smplcp.core.errors import InputError
from smplcp.core.problem import Vector, locked
from smplcp.core.progress import watcher
from smplcp.core.result import Check, Progress, Result, Status
from smplcp.core.stopping import stopping_rule
from smplcp.core.verdict import Point
from smplcp.forms.nonlinear.model import Linearised, Model
from smplcp.forms.nonlinear.safeguard import Safeguard
from smplcp.forms.nonlinear.steps import Stepper, is_short
from smplcp.forms.nonlinear.verdict import is_fading, judged, snapped
from smplcp.jit import running_time
from smplcp.methods.auto.stages import SMALL
from smplcp.solving.conclusion import ending_for
from smplcp.solving.supervisor import Limits, is_true

_MOST_STEPS = 1000
_POLISHED = 1e-4  # of tol

_STALLED = (
    "Neither Newton's steps nor damped ones reach a solution. There may be none; or try another "
    "z0, and check jac against jac=None."
)
_AT_FLOOR = (
    "The residual has stopped falling near a solution: F is too inexact or too flat there for "
    "this tol, or jac is wrong."
)
_DIVERGED = "The iterates grew without bound, so there may be no solution."
_FADING = "F only fades toward 0 as z moves away, so there may be no solution."


class Outcome(NamedTuple):
    point: Point
    status: Status
    message: str


class NonlinearRun:
    def __init__(self, model: Model, limits: Limits, keywords: dict[str, Any]) -> None:
        self._model, self._limits, self._began = model, limits, running_time()
        options = {**keywords, "time_limit": limits.time_limit}
        self._stepper = Stepper(model, limits.tol, options, self._began)
        self._watch = watcher.get()
        self._history: list[Check] = []
        self._steps: Counter[str] = Counter()
        self._solution: Outcome | None = None
        self._reach = np.zeros(model.n)  # how far each unknown has been from the origin

    def solve(self, z0: Vector) -> Result:
        safeguard, model, is_interrupted = None, self._model, False
        try:
            with Deadline(self._seconds_left):
                start = model.linearised(z0) or model.linearised(model.inside(z0, 1e-3))
                if start is None:
                    raise InputError(f"At z0, {model.fault}. Start inside the domain of F.")
                outcome = self._iterate(start, safeguard := Safeguard(self._stepper, start))
        except (OutOfTime, KeyboardInterrupt) as error:
            is_interrupted = isinstance(error, KeyboardInterrupt)
            ending = ending_for(Status.INTERRUPTED if is_interrupted else Status.TIME_LIMIT)
            unmeasured = Point(z0, np.full(len(z0), np.nan), math.inf)
            outcome = Outcome(safeguard.best.point if safeguard else unmeasured, *ending[:2])
        return self._result(self._solution or outcome, is_interrupted)

    def _iterate(self, point: Linearised, safeguard: Safeguard) -> Outcome:
        (_, max_iter, _, stop, callback), iterates = self._limits, safeguard.iterates()
        progress = self._record(point)
        rule = stop and stopping_rule(stop, progress, point.lower, point.upper, point.matrix)
        while rule or not self._is_done(point):
            if self._steps.total() >= (_MOST_STEPS if max_iter is None else max_iter):
                return self._ended(safeguard.best, *ending_for(Status.ITERATION_LIMIT)[:2])
            if (found := next(iterates, None)) is None:
                if safeguard.has_diverged and not safeguard.is_at_floor:
                    return self._ended(safeguard.best, Status.DIVERGED, _DIVERGED)
                message = _AT_FLOOR if safeguard.is_at_floor else _STALLED
                return self._ended(safeguard.best, Status.STALLED, message)
            point, kind = found
            self._steps[kind] += 1
            progress = self._record(point)
            is_asked = callback is not None and is_true(callback(progress))
            if is_asked or (rule and rule(progress)):
                return self._ended(point, *ending_for(Status.STOPPED)[:2])
            if is_fading(point):
                return Outcome(point.point, Status.DIVERGED, _FADING)
        assert self._solution is not None
        return self._solution

    def _is_done(self, point: Linearised) -> bool:
        """In a small problem one more step is cheap. It polishes z, or shows that it is far off."""
        model, tol = self._model, self._limits.tol
        self._reach = np.maximum(self._reach, np.abs(point.z - point.judge.origin.z))
        if self._fault(point):
            other = snapped(model, point, self._reach, tol)
            return other is not None and not self._fault(other)
        residual = point.point.residual
        if model.n > SMALL or not self._steps or residual <= max(_POLISHED * tol, 1e-15):
            return True
        if (target := self._stepper.closer(point)) is None:
            return True
        if not is_short(point.z, target):
            return False
        if (polished := model.linearised(target)) and polished.point.residual < residual:
            self._fault(polished)
        return True

    def _fault(self, at: Linearised) -> Outcome | None:
        """None for a solution, which is then kept."""
        verdict = judged(self._model, at, self._limits.tol)
        point = at.point._replace(residual=verdict.residual)
        if not verdict:
            return Outcome(point, Status.STALLED, verdict.message)
        self._solution = Outcome(point, Status.SOLVED, verdict.message)
        return None

    def _ended(self, at: Linearised, status: Status, message: str) -> Outcome:
        if self._solution is None and (fault := self._fault(at)):
            is_subtle = at.point.residual <= self._limits.tol
            return Outcome(
                fault.point, status, f"{fault.message} {message}" if is_subtle else message
            )
        assert self._solution is not None
        return self._solution

    def _seconds_left(self) -> float:
        limit = self._limits.time_limit
        return math.inf if limit is None else limit - (running_time() - self._began)

    def _record(self, at: Linearised) -> Progress:
        count, seconds = self._steps.total(), running_time() - self._began
        self._history.append(Check(count, float(count), seconds, at.point.residual))
        if self._watch:
            self._watch(self._history[-1])
        return Progress(count, locked(at.z), locked(at.w), at.point.residual, seconds)

    def _result(self, outcome: Outcome, is_interrupted: bool) -> Result:
        ((z, w, residual), status, message), model, stepper = outcome, self._model, self._stepper
        details: dict[str, Any] = {"evaluations": model.evaluations, "jacobians": model.jacobians}
        details |= {**self._steps, "lcps": stepper.solves, "lcp_iterations": stepper.iterations}
        details |= {"lcp_method": stepper.last.method} if stepper.last else {}
        details |= {"interrupted": True} if is_interrupted else {}
        asked = dict(zip(("tol", "max_iter", "time_limit"), self._limits, strict=False))
        return Result(
            *(z.copy(), w.copy(), status, message, residual, math.nan, self._steps.total()),
            method="josephy_newton",
            seconds=running_time() - self._began,
            history=tuple(self._history),
            settings={name: value for name, value in asked.items() if value is not None},
            details=details,
        )
