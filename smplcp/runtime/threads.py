"""Workers as threads over this process's arrays."""

import collections
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from smplcp.core.cores import core_count
from smplcp.core.result import Interval, WorkerReport
from smplcp.core.sparse import Integers
from smplcp.core.thread_pool import run_together
from smplcp.runtime import phase_kernels as compiled
from smplcp.runtime.base import PAUSE_SECONDS, Account, Runtime, Schedule, Team

_TRACE_ROWS = 1 << 14
_PIECE_WORK = 200_000  # multiply-adds that repay waking a thread
_MOST_PIECES = 32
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
        self.control = np.zeros((compiled.control_size(workers),), np.int64)
        boards = np.zeros((2, board_size), np.float64)
        tallies = np.zeros((workers, compiled.LINE), np.int64)
        traces = np.zeros((workers, _TRACE_ROWS if runtime.tracing else 0, 3), np.int64)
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

    def begin(self, time_limit: float | None = None) -> None:
        super().begin(time_limit)
        self._shared: list[list[tuple[float, float]]] = []  # each split's spans, by worker

    def split(self, loop: Callable[..., Any], rows: int, work: int, *arguments: Any) -> list[Any]:
        # The pieces don't depend on the workers, so neither does any sum of their results.
        pieces = min(work // _PIECE_WORK, rows, _MOST_PIECES)
        if pieces <= 1:
            return [loop(0, rows, *arguments)]
        workers = min(self.worker_count(pieces), pieces)
        values: list[Any] = [None] * pieces
        waiting = collections.deque(range(1, pieces))

        def take_pieces(piece: int | None) -> tuple[float, float]:
            start = time.perf_counter()
            while True:
                if piece is not None:
                    first, last = rows * piece // pieces, rows * (piece + 1) // pieces
                    values[piece] = loop(first, last, *arguments)
                try:
                    piece = waiting.popleft()
                except IndexError:
                    return start, time.perf_counter()

        # This thread takes the first piece, so that its clock leaves out any compilation.
        calls = [functools.partial(take_pieces, None if k else 0) for k in range(workers)]
        began = self.seconds()
        spans = run_together(calls, waiting.clear)
        if workers > 1:
            offset = self.seconds() - time.perf_counter()
            self._shared.append(
                [(max(a + offset, began), max(b + offset, began)) for a, b in spans]
            )
        return values

    def account(self, iterations: int, seconds: float) -> Account:
        """Without a team, worker 0 runs the method and the others join in its large loops."""
        if self.reports or not self._shared:
            return super().account(iterations, seconds)
        spans = [Interval(0, "sweeping", 0.0, seconds)]
        spans += [
            Interval(k, "sweeping", *split[k])
            for split in self._shared
            for k in range(1, len(split))
        ]
        busy = np.bincount([span.worker for span in spans], [b - a for *_, a, b in spans]).tolist()
        reports = tuple(WorkerReport(iterations, each, seconds - each) for each in busy)
        return reports, tuple(spans) if self.tracing else ()
