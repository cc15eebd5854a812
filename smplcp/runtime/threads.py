"""Workers as threads over this process's arrays."""

import collections
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.processors import core_count
from smplcp.core.result import Interval
from smplcp.core.sparse import Integers
from smplcp.core.thread_pool import run_together
from smplcp.jit import running_time
from smplcp.runtime import phase_kernels as compiled
from smplcp.runtime.base import PAUSE_SECONDS, Runtime, Schedule, Team
from smplcp.runtime.contention import (
    EVIDENCE_SECONDS,
    contention,
    run_freely_alone,
    run_phases_alone,
)
from smplcp.runtime.events import END_OF_SWEEP, KINDS, SWEEPS, TIME, count_ages, events_in_order
from smplcp.runtime.exchange import REPEATS
from smplcp.runtime.task_table import post_all
from smplcp.runtime.wires import settle_mail

_TRACE_ROWS = 1 << 14
_PIECE_WORK = 200_000  # multiply-adds that repay waking a thread
_MOST_PIECES = 64
_LONG_PHASE = 50_000_000  # multiply-adds for which Ctrl-C should not have to wait


# The phases done, whether the task has finished, and the seconds for which the thread had a core.
Report = tuple[int, bool, float]


def work(task: Any, seat: compiled.Seat, schedule: Schedule, phases: int, deadline: int) -> Report:
    """One worker's share of `Team.advance`."""
    start = time.thread_time()
    if schedule.free:
        done, finished = compiled.run_freely(task, seat, phases, deadline)
    else:
        counts, most = schedule.counts[seat.worker], schedule.most and schedule.most[seat.worker]
        done, finished = compiled.run_phases(task, seat, counts, most or 0, phases, deadline)
    return done, finished, time.thread_time() - start


class ThreadTeam(Team):
    def __init__(self, runtime: Runtime, tasks: Sequence[Any], board_size: int) -> None:
        self.runtime, self.tasks, self.board_size = runtime, tasks, board_size
        workers = len(tasks)
        self.control = np.zeros((compiled.control_size(workers),), np.int64)
        boards = np.zeros((2, board_size), np.float64)
        tallies = np.zeros((workers, compiled.LINE), np.int64)
        traces = np.zeros((workers, _TRACE_ROWS if runtime.tracing else 0, 3), np.int64)
        logs = np.zeros((*traces.shape[:2], 2), np.int64)
        speeds = runtime.speeds or (1.0,) * workers
        slowdowns = [max(1 / speed - 1, 0.0) for speed in speeds]
        crowded = workers > 1 and workers > core_count()
        self.seats = [
            compiled.Seat(
                k, workers, self.control, boards, tallies[k], traces[k], logs[k], slowdown, crowded
            )
            for k, slowdown in enumerate(slowdowns[:workers])
        ]
        self._step_work = max(int(task.part_work.sum()) for task in tasks) * (1 + max(slowdowns))
        self._compiled: set[bool] = set()
        # Whoever slows the workers or traces them wants to see them all.
        self._may_give_way = workers > 1 and runtime.speeds is None and not runtime.tracing

    def advance(self, phases: int, schedule: Schedule) -> int:
        if schedule.free:
            post_all(self.tasks[0], self.table, len(self.tasks), self.seats[0].boards[0])
        gives_way = self._may_give_way and self._is_short(schedule, len(self.tasks))
        if gives_way and contention.is_severe:
            return self._advance_alone(phases, schedule)
        if schedule.free not in self._compiled:  # here, so that no worker counts it as waiting
            work(self.tasks[0], self.seats[0], schedule, 0, 0)
            self._compiled.add(schedule.free)
        self.control[:] = 0
        start = compiled.now()
        offset = self.runtime.seconds() - start * 1e-9
        pause = PAUSE_SECONDS if contention.is_calm or not gives_way else EVIDENCE_SECONDS
        try:
            reports = self.dispatch(schedule, phases, start + int(pause * 1e9))
            if self.runtime.tracing:
                self._read_logs(schedule.free, min(report[0] for report in reports))
        finally:
            busy = [
                self._settle(seat.worker, seat.tally, seat.trace, offset) for seat in self.seats
            ]
        done, finished, granted = zip(*reports, strict=True)
        if gives_way:
            # What an async worker does while its neighbours have no core is mostly in vain.
            useful = sum(map(min, busy, granted)) / (2 if schedule.free else 1)
            contention.note((compiled.now() - start) * 1e-9, granted, useful)
        self.finished = finished[0]
        return min(done)

    def _read_logs(self, is_free: bool, phases: int) -> None:
        logs = [seat.log[: seat.tally[compiled.LOGGED]] for seat in self.seats]
        if not is_free:
            self.log = np.stack([log[:phases, 0] for log in logs], axis=1)
            return
        traces = [seat.trace[: seat.tally[compiled.TRACED]] for seat in self.seats]
        times = [trace[trace[:, 0] == compiled.SWEEPING, 1:] for trace in traces]
        self.log = events_in_order(logs, times, phases)
        settle_mail(self.wires)
        count_ages(self.wires, self.log)

    def time_events(self, events: Integers, costs: Integers) -> None:
        """One thread has done the parts of all."""
        runtime, (subjects, kinds) = self.runtime, np.divmod(events, KINDS)
        owners, seconds = subjects % len(self.tasks), costs[:, TIME] * 1e-9
        stops = runtime.seconds() - seconds.sum() + np.cumsum(seconds)
        for k in range(len(self.tasks)):
            own = (owners == k) & (kinds <= END_OF_SWEEP)
            busy, sweeps = float(seconds[own].sum()), int(costs[own, SWEEPS].sum())
            runtime.record(k, sweeps, busy, float(seconds.sum()) - busy)
            if runtime.tracing:
                spans = np.c_[stops - seconds, stops][own].tolist()
                number = runtime.first_number(k)
                runtime.intervals += [Interval(number, "sweeping", *span) for span in spans]

    def _advance_alone(self, phases: int, schedule: Schedule) -> int:
        steps, start = np.zeros(len(self.tasks), np.int64), running_time()
        team = self.tasks[0], self.table, self.seats[0].boards[0]
        limits = steps, phases, compiled.now() + int(PAUSE_SECONDS * 1e9)
        if schedule.free:
            done, self.finished = run_freely_alone(*team, *limits)
        else:
            done, self.finished = run_phases_alone(*team, schedule.counts, *limits)
        seconds = running_time() - start
        steps *= self.tasks[0].signals[REPEATS] if schedule.free else 1
        for k, count in enumerate(steps.tolist()):
            self.runtime.record(k, count, seconds / len(steps), seconds - seconds / len(steps))
        return done

    def _is_short(self, schedule: Schedule, in_turn: int) -> bool:
        """Whether Ctrl-C can wait for a phase in which so many workers run one after another."""
        steps = max((schedule.counts.max(), *schedule.most))
        return bool(steps * in_turn * self._step_work < _LONG_PHASE)

    def dispatch(self, schedule: Schedule, phases: int, deadline: int) -> list[Report]:
        """Have every worker call `work`, and wait for them all."""
        calls = [
            functools.partial(work, task, seat, schedule, phases, deadline)
            for task, seat in zip(self.tasks, self.seats, strict=True)
        ]
        is_short = self._is_short(schedule, len(calls) if self.seats[0].crowded else 1)
        return run_together(calls, self.abort, caller_works=is_short)

    def abort(self) -> None:
        self.control[compiled.ABORT] = 1

    def _settle(self, worker: int, tally: Integers, trace: Integers, offset: float) -> float:
        """Hand in a worker's account, and return its seconds at work."""
        sweeping, waiting, combining, steps, traced = tally[: compiled.LOGGED].tolist()
        self.runtime.record(worker, steps, (sweeping + combining) * 1e-9, waiting * 1e-9)
        number = self.runtime.first_number(worker)
        self.runtime.intervals += [
            Interval(
                number, compiled.ACTIVITIES[activity], offset + start * 1e-9, offset + stop * 1e-9
            )
            for activity, start, stop in trace[:traced].tolist()
        ]
        tally[: compiled.MARK] = 0
        return (sweeping + combining) * 1e-9


class ThreadRuntime(Runtime):
    name = "threads"

    def _new_team(self, tasks: Sequence[Any], board_size: int) -> Team:
        return ThreadTeam(self, tasks, board_size)

    def split(self, loop: Callable[..., Any], rows: int, work: int, *arguments: Any) -> list[Any]:
        # The pieces don't depend on the workers, so neither does any sum of their results.
        pieces = min(work // _PIECE_WORK, rows, _MOST_PIECES)
        if pieces <= 1:
            return [loop(0, rows, *arguments)]
        check_time()
        workers = 1 if contention.is_severe else min(self.worker_count(pieces), pieces)
        values: list[Any] = [None] * pieces
        waiting = collections.deque(range(1, pieces))

        def take_pieces(piece: int | None) -> None:
            while True:
                if piece is not None:
                    first, last = rows * piece // pieces, rows * (piece + 1) // pieces
                    values[piece] = loop(first, last, *arguments)
                try:
                    piece = waiting.popleft()
                except IndexError:
                    return

        # This thread takes the first piece, so that its clock leaves out any compilation.
        calls = [functools.partial(take_pieces, None if k else 0) for k in range(workers)]
        run_together(calls, waiting.clear)
        return values

    def each(self, work: int, function: Callable[..., Any], *items: Sequence[Any]) -> list[Any]:
        check_time()
        if work < _PIECE_WORK or contention.is_severe:
            return super().each(work, function, *items)
        calls = [functools.partial(function, *own) for own in zip(*items, strict=True)]
        return run_together(calls)
