"""Workers as threads over this process's arrays."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from smplcp.kernels import phases as compiled
from smplcp.kernels.sparse import Integers
from smplcp.result import Interval
from smplcp.runtime.base import PAUSE_SECONDS, Runtime, Schedule, Team
from smplcp.runtime.pool import core_count, run_together

_TRACE_ROWS = 1 << 14
_SPLIT_WORK = 150_000  # multiply-adds that repay waking a thread
_LONG_PHASE = 50_000_000  # multiply-adds for which Ctrl-C should not have to wait


def work(task: Any, seat: compiled.Seat, schedule: Schedule, phases: int, deadline: int) -> Any:
    """One worker's share of `Team.advance`: the phases done, and whether the task has finished."""
    if schedule.free:
        return compiled.run_freely(task, seat, phases, deadline)
    counts = schedule.counts[seat.worker]
    return compiled.run_phases(task, seat, counts, schedule.most, phases, deadline)


class ThreadTeam(Team):
    def __init__(self, runtime: Runtime, tasks: Sequence[Any], board_size: int) -> None:
        self.runtime, self.tasks = runtime, tasks
        workers = len(tasks)
        self.control = self.zeros((compiled.control_size(workers),), np.int64)
        boards = self.zeros((2, board_size), np.float64)
        tallies = self.zeros((workers, compiled.LINE), np.int64)
        traces = self.zeros((workers, _TRACE_ROWS if runtime.tracing else 0, 3), np.int64)
        speeds = runtime.speeds or (1.0,) * workers
        slowdowns = [max(1 / speed - 1, 0.0) for speed in speeds]
        crowded = workers > 1 and workers > core_count()
        self.seats = [
            compiled.Seat(
                k, workers, self.control, boards, tallies[k], traces[k], slowdown, crowded
            )
            for k, slowdown in enumerate(slowdowns[:workers])
        ]
        self._step_work = max(int(task.part_work.sum()) for task in tasks) * (1 + max(slowdowns))
        self._compiled: set[bool] = set()

    def zeros(self, shape: tuple[int, ...], dtype: type) -> Any:
        """An array that all the workers can reach."""
        return np.zeros(shape, dtype)

    def advance(self, phases: int, schedule: Schedule) -> int:
        if schedule.free not in self._compiled:  # here, so that no worker counts it as waiting
            work(self.tasks[0], self.seats[0], schedule, 0, 0)
            self._compiled.add(schedule.free)
        self.control[:] = 0
        start = compiled.now()
        offset = self.runtime.seconds() - start * 1e-9
        try:
            returns = self.dispatch(schedule, phases, start + int(PAUSE_SECONDS * 1e9))
        finally:
            for seat in self.seats:
                self._settle(seat.worker, seat.tally, seat.trace, offset)
        self.finished = returns[0][1]
        return min(done for done, _ in returns)

    def dispatch(self, schedule: Schedule, phases: int, deadline: int) -> list[tuple[int, bool]]:
        """Have every worker call `work`, and wait for them all."""
        calls = [
            functools.partial(work, task, seat, schedule, phases, deadline)
            for task, seat in zip(self.tasks, self.seats, strict=True)
        ]
        steps = max(schedule.counts.max(), schedule.most) * len(calls) ** self.seats[0].crowded
        return run_together(calls, self.abort, caller_works=steps * self._step_work < _LONG_PHASE)

    def abort(self) -> None:
        self.control[compiled.ABORT] = 1

    def _settle(self, worker: int, tally: Integers, trace: Integers, offset: float) -> None:
        sweeping, waiting, combining, steps, traced = tally[: compiled.MARK].tolist()
        self.runtime.record(worker, steps, (sweeping + combining) * 1e-9, waiting * 1e-9)
        self.runtime.intervals += [
            Interval(
                worker, compiled.ACTIVITIES[activity], offset + start * 1e-9, offset + stop * 1e-9
            )
            for activity, start, stop in trace[:traced].tolist()
        ]
        tally[: compiled.MARK] = 0


class ThreadRuntime(Runtime):
    name = "threads"

    def _new_team(self, tasks: Sequence[Any], board_size: int) -> Team:
        return ThreadTeam(self, tasks, board_size)

    def split(self, loop: Callable[..., Any], rows: int, work: int, *arguments: Any) -> list[Any]:
        useful = int(work // _SPLIT_WORK)
        workers = min(self.worker_count(useful), useful, rows)
        if workers <= 1:
            return [loop(0, rows, *arguments)]
        loop(0, 0, *arguments)  # compiles on this thread, whose clock leaves that out
        cuts = [rows * k // workers for k in range(workers + 1)]
        return run_together(
            [functools.partial(loop, *part, *arguments) for part in itertools.pairwise(cuts)]
        )
