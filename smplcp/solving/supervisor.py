"""One solve from start to verdict: limits, history, callbacks and Ctrl-C."""

import contextlib
import math
from typing import Any, NamedTuple

from smplcp.core.deadline import Deadline, OutOfTime
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, locked
from smplcp.core.progress import watcher, watching
from smplcp.core.result import Attempt, Check, Progress, Result, Status
from smplcp.core.stopping import Pacer, Rule, stopping_rule
from smplcp.core.verdict import Judge, Point
from smplcp.jit.ctrl_c import Waiting
from smplcp.methods.base import AT_FLOOR, Ending, FreshStep, Method, PassingStep, Run, Step, Steps
from smplcp.methods.pivoting.certificates import Farkas
from smplcp.methods.relaxation.per_worker import without
from smplcp.runtime.base import Runtime, WorkerLost
from smplcp.runtime.replay import RecordEnded
from smplcp.solving import conclusion
from smplcp.solving.conclusion import ending_for
from smplcp.solving.refinement import Correction, Refinement

_FLOOR_LOOKS = 4
_OPTIONAL_ITERATIONS = 50  # and as many again as so far

_ALL_LOST = Ending(Status.STALLED, "All the processors that were at work have died.")
_END_OF_RECORD = Ending(Status.ITERATION_LIMIT, "The schedule of replay has ended short of tol.")


class Limits(NamedTuple):
    tol: float
    max_iter: int | None
    time_limit: float | None
    stop: str | Rule | None
    callback: Rule | None


class Supervisor:
    """Draws steps from a method, and is the `Monitor` that the method sees."""

    def __init__(
        self,
        method: Method,
        limits: Limits,
        runtime: Runtime,
        matrix: Matrix,
        vectors: tuple[Vector, Vector, Vector],
        z0: Vector | None,
        is_correction: bool = False,  # then the residual is the only test
    ) -> None:
        self.method, self.limits, self.runtime = method, limits, runtime
        self.judge = Judge(matrix, *vectors, runtime.split)
        self.latest = self.best = self.judge.origin if z0 is None else self.judge.measure(z0)
        self.run = Run(matrix, *vectors, self.latest.z, limits.tol, runtime, self)
        self.run.is_correction = is_correction
        self.iterations, self.looked, self._lost_before = 0, True, len(runtime.lost)
        self.history: list[Check] = []
        self._last = (
            method.iteration_limit(matrix.n) if limits.max_iter is None else limits.max_iter
        )
        self._watchdog = method.watchdog(matrix.n)
        self._observed = limits.stop is not None or limits.callback is not None
        self._rule: Rule | None = None
        self._refinement, self._idle_passes = Refinement(self.judge, limits.tol), 0
        self._refined: Point | None = None  # the last that a refinement started from or reached
        self._cut_short: Ending | None = None  # a refinement
        self._fallback: Point | None = None  # a solution that the method has tried to better
        self._unmeasured: Vector | None = None
        self._last_gain, self._idle_looks = Check(0, 0, 0, math.inf), 0
        self.restart_pace()

    def restart_pace(self) -> None:
        self._pacer = Pacer(self.iterations, self.judge.goal(self.limits.tol))
        self._next_look = self.iterations

    def note_progress(self) -> None:
        self._idle_passes = 0

    def burst(self, cheap: int = 4) -> int:
        if self.iterations >= self._next_look:
            gap = self._pacer.gap(self.iterations, self.latest.residual, cheap)
            self._next_look = int(min(self.iterations + gap, self._last))
        return 1 if self._observed else self._next_look - self.iterations

    def allowance(self) -> float:
        return 1 if self._observed else self._last - self.iterations

    def seconds_left(self) -> float:
        limit = self.limits.time_limit
        return math.inf if limit is None else limit - self.runtime.seconds()

    def refine(self) -> bool:
        refinement = self._refinement
        if refinement.solution is None and self.best is not self._refined:
            refinement.consider(self.best)
            if not self.run.is_correction and refinement.may_help(self.best):
                refinement.run(self.best, self._correct)
            self._refined = self.best
        return refinement.solution is not None or self._cut_short is not None

    def solve(self) -> Result:
        is_timed = self.limits.time_limit is not None
        try:
            deadline = Deadline(self.seconds_left if is_timed else None)
            with deadline, self.runtime.halting_together(), Waiting(False):
                self.method.check(self.run)
                ending = self._improved(self._start() or self._follow(self._steps()))
                if ending.status is Status.STALLED and self.seconds_left() <= 0:
                    ending = ending_for(Status.TIME_LIMIT)  # it cut a library call short
                elif ending.status in (Status.STALLED, Status.RAY):
                    self._measure_the_last()
                    self.refine()
                ending = self._cut_short or ending
        except OutOfTime:
            ending = ending_for(Status.TIME_LIMIT)
        except KeyboardInterrupt:
            ending = ending_for(Status.INTERRUPTED)
        if ending.status is Status.INTERRUPTED:
            self.run.details["interrupted"] = True  # the status is solved if the last step passes
        self._measure_the_last()
        return self._result(ending)

    def _steps(self) -> Steps:
        """A method that doesn't hand on a lost worker's rows by itself starts again without it."""
        run, runtime = self.run, self.runtime
        while runtime.workers != 0:
            try:
                return (yield from self._method_now().steps(run))
            except WorkerLost:
                self._unmeasured, run.z0 = None, self.best.z
                self._close_attempt(self.iterations, "lost a processor")
            except RecordEnded:
                return _END_OF_RECORD
        return _ALL_LOST

    def _method_now(self) -> Method:
        lost = self.runtime.lost[self._lost_before :]
        return without(self.method, lost, self.run.matrix.n)

    def _measure_the_last(self) -> None:
        if self._unmeasured is not None:
            self._measure(self._unmeasured)
        elif self.latest.residual < self.best.residual:
            self.best = self.latest

    def _is_solved(self, point: Point) -> bool:
        if self.run.is_correction:
            return self.judge.passes(point, self.limits.tol)
        shortfall = self._refinement.consider(point)
        if 1 < shortfall < math.inf:
            self._pacer.tol = max(point.residual / shortfall, 1e-17)
        return shortfall <= 1

    def _correct(self, correction: Correction) -> tuple[Result, Point] | None:
        """Run the method on the correction, as more iterations of this solve."""
        if self._cut_short or (ending := self._limit() if self.runtime.workers != 0 else _ALL_LOST):
            self._cut_short = self._cut_short or ending
            return None
        run, first, most = self.run, self.iterations, self._last - self.iterations
        if correction.is_optional:
            most = min(most, first + _OPTIONAL_ITERATIONS)

        def forward(progress: Progress) -> bool:
            self.iterations = first + progress.iteration
            self._measure(correction.applied(progress.z), in_place=True, is_planned=False)
            return self._is_told_to_stop()

        limits = self.limits._replace(
            tol=correction.tol,
            max_iter=None if most == math.inf else int(most),
            stop=None,
            callback=forward if self._observed else None,
        )
        with watching(None):
            problem = run.matrix, correction[:3], None
            result = Supervisor(self._method_now(), limits, self.runtime, *problem, True).solve()
        self._note_attempts(first, result)
        self.iterations = first + result.iterations
        self._measure(correction.applied(result.z), in_place=True)
        if result.details.get("interrupted"):
            self._cut_short = ending_for(Status.INTERRUPTED)
        elif result.status in (Status.STOPPED, Status.TIME_LIMIT):
            self._cut_short = ending_for(result.status)
        elif result.certificate is not None:
            farkas = Farkas(run.matrix, run.q, run.lower, run.upper)
            if proof := farkas.verify(result.certificate):
                self._cut_short = Ending(Status.INFEASIBLE, proof.message, proof.y)
        elif not result.success:
            self._cut_short = self._limit()
        return result, self.latest

    def _note_attempts(self, iterations: int, correction: Result) -> None:
        details = self.run.details
        details["refinements"] = details.get("refinements", 0) + 1
        self._close_attempt(iterations, "inaccurate")
        self.run.attempts += [
            Attempt(each.method, "the answer needed refining", *each[2:])
            for each in correction.attempts
        ]

    def _close_attempt(self, iterations: int, outcome: str) -> None:
        if (attempts := self.run.attempts) and not attempts[-1].outcome:
            before = sum(attempt.iterations for attempt in attempts[:-1])
            attempts[-1] = attempts[-1]._replace(iterations=iterations - before, outcome=outcome)

    def _start(self) -> Ending | None:
        self._record()
        if self.limits.stop is not None and self.run.matrix.n:
            start, run = self._progress(), self.run
            self._rule = stopping_rule(self.limits.stop, start, run.lower, run.upper, run.matrix)
        elif self._is_solved(self.latest):
            return Ending(Status.SOLVED, "")
        self._watchdog.verdict(0, self.latest.residual)
        return self._limit()

    def _improved(self, ending: Ending) -> Ending:
        """If the further steps fail, the verdict goes back to the solution already found."""
        while ending.status is Status.SOLVED and (steps := self.method.better_steps(self.run)):
            self._fallback, self._refinement = self.latest, Refinement(self.judge, self.limits.tol)
            self.best = self.latest._replace(residual=math.inf)
            ending = self._limit() or self._follow(steps)
        return ending

    def _follow(self, steps: Steps) -> Ending:
        with contextlib.closing(steps):
            while True:
                try:
                    step = next(steps)
                except StopIteration as end:
                    return end.value or ending_for(Status.STALLED)
                if ending := self._take(step) or self._limit():
                    return ending

    def _take(self, step: Step) -> Ending | None:
        self.iterations += step.count
        self._unmeasured = step.z
        self.looked = self.iterations >= self._next_look and not isinstance(step, PassingStep)
        matrix = self.run.matrix
        if self._rule is not None:  # the papers' rules take w from the sweep
            self.runtime.charge_test(matrix.n)
        elif self.looked:
            self.runtime.charge_test(matrix.stored + matrix.n)
        if self.looked or self._observed:
            self._measure(step.z, isinstance(step, FreshStep), is_planned=self.looked)
        if self._observed and self._is_told_to_stop():
            return ending_for(Status.STOPPED)
        return self._look() if self.looked else None

    def _is_told_to_stop(self) -> bool:
        if not math.isfinite(self.latest.residual):
            return False
        progress, callback = self._progress(), self.limits.callback
        asked = callback is not None and is_true(callback(progress))
        return bool((self._rule is not None and self._rule(progress)) or asked)

    def _look(self) -> Ending | None:
        """Only planned looks test `tol`, so a callback that just watches changes nothing."""
        if self._rule is None:
            before = self._refinement.shortfall
            if self._is_solved(self.latest):
                return Ending(Status.SOLVED, "")
            if self._refinement.closest is not None:  # go on while that pays, and then refine
                has_gained = self._refinement.shortfall < 0.8 * before
                self._idle_passes = 0 if has_gained else self._idle_passes + 1
                return ending_for(Status.STALLED) if self._idle_passes >= _FLOOR_LOOKS else None
            if self._is_stuck_at_floor():
                return AT_FLOOR
        status = self._watchdog.verdict(self.iterations, self.latest.residual)
        return ending_for(status) if status else None

    def _is_stuck_at_floor(self) -> bool:
        """Whether only rounding is left. A method without a watchdog decides that for itself."""
        self._idle_looks += 1
        if self.latest.residual < 0.7 * self._last_gain.residual:
            self._last_gain, self._idle_looks = self.history[-1], 0
        long_ago = self._idle_looks > 1 and self.iterations > 2 * self._last_gain.iteration + 50
        if self._watchdog.patience == math.inf or not (long_ago or self._idle_looks > _FLOOR_LOOKS):
            return False
        worse = max(self.best.residual, self.latest.residual / 10)
        return worse < min(self.judge.rounding_floor(self.best), 1e-3)

    def _limit(self) -> Ending | None:
        if self.iterations >= self._last:
            return ending_for(Status.ITERATION_LIMIT)
        if self.limits.time_limit is not None and self.runtime.seconds() >= self.limits.time_limit:
            return ending_for(Status.TIME_LIMIT)
        return None

    def _measure(self, z: Vector, in_place: bool = False, is_planned: bool = True) -> None:
        """Methods go on from `best`, so it must not depend on who watches."""
        self.latest, self._unmeasured = self.judge.measure(z, in_place=in_place), None
        if is_planned and self.latest.residual < self.best.residual:
            self.best = self.latest
        self._record()

    def _record(self) -> None:
        reports = self.runtime.reports
        sweeps = sum(each.sweeps for each in reports) / len(reports) if reports else self.iterations
        check = Check(self.iterations, float(sweeps), self.runtime.seconds(), self.latest.residual)
        self.history.append(check)
        if watch := watcher.get():
            watch(check)

    def _progress(self) -> Progress:
        z, w, residual = self.latest
        return Progress(self.iterations, locked(z), locked(w), residual, self.runtime.seconds())

    def _verdict(self, ending: Ending) -> tuple[Point, Ending]:
        tol = self.limits.tol
        point = conclusion.best_iterate(self.judge, tol, self.latest, self.best, ending.status)
        if ending.status is Status.SOLVED or self._is_solved(point):
            return conclusion.solved(point, tol)
        if self._fallback is not None and self._refinement.solution is None:
            return conclusion.solved(self._fallback, tol)
        return conclusion.otherwise(point, ending, self._refinement)

    def _result(self, ending: Ending) -> Result:
        point, (status, message, certificate) = self._verdict(ending)
        if point is self.judge.origin:
            point = point._replace(z=point.z.copy(), w=point.w.copy())
        runtime, attempts = self.runtime, self.run.attempts
        seconds = runtime.seconds()
        self._close_attempt(self.iterations, status.value)
        if runtime.lost:
            self.run.details["lost"] = runtime.lost_numbers()
        workers, trace = runtime.account(self.iterations, seconds)
        return Result(
            z=point.z,
            w=point.w,
            status=status,
            message=message,
            residual=point.residual,
            objective=self.judge.objective(point),
            iterations=self.iterations,
            method=attempts[-1].method if attempts else self.method.name,
            seconds=seconds,
            history=tuple(self.history),
            certificate=certificate,
            workers=workers,
            attempts=tuple(attempts),
            trace=trace,
            emulated=runtime.emulated,
            details=self.run.details,
        )


def is_true(value: Any) -> bool:
    """Only True itself stops a run, not whatever a logging call happens to return."""
    return value is True or (getattr(value, "dtype", None) == "bool" and bool(value.all()))
