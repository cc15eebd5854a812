"""The limits, the callback and the best x of one call of `nnls`, across all of its stages."""

import math
from typing import Any

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.problem import Vector, locked, max_norm
from smplcp.core.progress import watcher
from smplcp.core.result import Attempt, Check, Progress, Status
from smplcp.core.stopping import Rule, stopping_rule
from smplcp.forms.least_squares.system import System
from smplcp.forms.least_squares.verdict import AIM
from smplcp.jit import running_time
from smplcp.solving.supervisor import Limits, is_true


class Halt(Exception):
    """Ends the run with this status, and with a message if the usual one won't do."""

    def __init__(self, status: Status, message: str = "") -> None:
        self.status, self.message = status, message


class Watch:
    def __init__(self, system: System, limits: Limits, start: Vector) -> None:
        self.system, self.limits, self.began = system, limits, running_time()
        self.aim = max(AIM, limits.tol**2)  # A'A squares the error that tol allows
        self.best, self._least = start, math.inf
        self.offer(start, system.plain_misfit(start))
        self.iterations = 0
        self.history: list[Check] = []
        self.attempts: list[Attempt] = []
        self.rule: Rule | None = None
        self.is_observed = limits.stop is not None or limits.callback is not None
        self._baseline = self._slope(system.origin)[1] or 1.0
        if limits.stop is not None:
            whole: Any = _AllRows()
            self.rule = stopping_rule(limits.stop, self.look(start), *system.given_bounds, whole)

    def seconds_left(self) -> float:
        limit = self.limits.time_limit
        return math.inf if limit is None else limit - (running_time() - self.began)

    def enter(self, method: str, reason: str) -> None:
        self.close_attempt("unfinished")
        self.attempts.append(Attempt(method, reason, 0, ""))

    def close_attempt(self, outcome: str) -> None:
        if self.attempts and not self.attempts[-1].outcome:
            own = self.iterations - sum(each.iterations for each in self.attempts)
            self.attempts[-1] = self.attempts[-1]._replace(iterations=own, outcome=outcome)

    def permit(self) -> None:
        """Call before an iteration."""
        if self.limits.max_iter is not None and self.iterations >= self.limits.max_iter:
            raise Halt(Status.ITERATION_LIMIT)
        check_time()

    def count(self, x: Vector, misfit: Vector) -> None:
        """Call after an iteration, with an x in the box and about its b - Ax."""
        self.iterations += 1
        self.offer(x, misfit)
        if self.is_observed and self.is_told_to_stop(x):
            self.best = x.copy()
            raise Halt(Status.STOPPED)
        if (watch := watcher.get()) and self.iterations % 8 == 1:
            seconds = running_time() - self.began
            watch(Check(self.iterations, 0.0, seconds, self._slope(x)[1] / self._baseline))

    def offer(self, x: Vector, misfit: Vector) -> None:
        if (squares := float(misfit @ misfit)) <= self._least:
            self.best, self._least = x.copy(), squares

    def is_told_to_stop(self, x: Vector) -> bool:
        progress, callback = self.look(x), self.limits.callback
        asked = callback is not None and is_true(callback(progress))
        return bool((self.rule is not None and self.rule(progress)) or asked)

    def look(self, x: Vector) -> Progress:
        """In the caller's units. It adds a row to the history."""
        system, (pulls, slope) = self.system, self._slope(x)
        z, w = system.unscaled(x), np.ldexp(-pulls, system.column_powers + system.b_power)
        residual, seconds = slope / self._baseline, running_time() - self.began
        self.history.append(Check(self.iterations, float(self.iterations), seconds, residual))
        return Progress(self.iterations, locked(z), locked(w), residual, seconds)

    def _slope(self, x: Vector) -> tuple[Vector, float]:
        system = self.system
        pulls = system.pull(system.plain_misfit(x))
        return pulls, max_norm(np.clip(pulls, system.lower - x, system.upper - x))


class _AllRows:
    total = largest = staticmethod(float)
