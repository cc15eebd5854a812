"""Workers as MPI ranks. Each runs one task; the board's entries travel as messages."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.result import Interval
from smplcp.jit import running_time
from smplcp.runtime import exchange
from smplcp.runtime.base import PAUSE_SECONDS, THREAD_PRICES, Prices, Runtime, Schedule, Team
from smplcp.runtime.blocks import Block
from smplcp.runtime.collaboration import Letter
from smplcp.runtime.division import Division
from smplcp.runtime.exchange import collect, local_step, post
from smplcp.runtime.mpi.division import RankDivision
from smplcp.runtime.mpi.ranks import LAUNCH, Ranks, Route, wait
from smplcp.runtime.mpi.row_share import RowShare
from smplcp.runtime.phase_kernels import ACTIVITIES, COMBINING, SWEEPING, WAITING

_PRICES = THREAD_PRICES._replace(barrier=40_000, message=5000, word=3)  # Python drives each one


class MpiRuntime(Runtime):
    name = "mpi"

    def __init__(self, workers: int | None, speeds: Sequence[float] | None, trace: bool) -> None:
        self.ranks = Ranks()
        super().__init__(workers, speeds, trace)
        if self.workers not in (None, self.ranks.size):
            raise InputError(
                f"{self.workers} workers were asked for, but on backend 'mpi' each rank is one "
                f"worker, and this program has {self.ranks.size}. {LAUNCH.format(self.workers)}"
            )
        self.workers = self.ranks.size

    def work_alone(self) -> None:
        """For a problem with fewer rows than ranks: each solves all of it."""
        self.ranks, self.workers = Ranks(alone=True), 1

    def begin(self, time_limit: float | None = None) -> None:
        super().begin(time_limit)
        self.ranks.restart_clock()

    def seconds(self) -> float:
        return self.ranks.seconds

    def own_seconds(self) -> float:
        return super().seconds()

    def halting_together(self) -> contextlib.AbstractContextManager[None]:
        return self.ranks.halting_together()

    def prices(self, workers: int) -> Prices:
        return _PRICES

    def members(self, workers: int) -> tuple[Sequence[int], int]:
        return [self.ranks.rank], self.ranks.size

    def total(self, vector: Vector) -> Vector:
        return np.sum(self.ranks.objects(vector), axis=0)

    def divide(self, matrix: Matrix, blocks: Sequence[Block]) -> Division:
        if isinstance(matrix, RowShare):
            return RankDivision(matrix, blocks)
        return super().divide(matrix, blocks)

    def _deliver(self, letters: dict[int, Letter]) -> dict[int, Any]:
        """A rank that has returned comes to the meetings until all have."""
        (own,), size = letters.values(), self.ranks.size
        while True:
            heard = self.ranks.swap(
                [(own.is_last, own.parcels.get(k, own.for_all)) for k in range(size)]
            )
            check_time()
            if not own.is_last:
                mail = {k: parcel for k, (_, parcel) in enumerate(heard) if parcel is not None}
                return {self.ranks.rank: mail}
            if all(is_last for is_last, _ in heard):
                return {}

    def _new_team(self, tasks: Sequence[Any], board_size: int) -> Team:
        return MpiTeam(self, tasks, board_size)


class MpiTeam(Team):
    """Its board holds only this rank's own posts, and after them those that it reads."""

    def __init__(self, runtime: MpiRuntime, tasks: Sequence[Any], board_size: int) -> None:
        (task,), self.runtime, self.ranks = tasks, runtime, runtime.ranks
        mail, sent = task.mail, len(task.mail.sent)
        slots = list(itertools.pairwise(np.cumsum([0, *self.ranks.objects(sent)])))
        self._board = np.zeros(max(board_size, sent + len(mail.slots)))
        self._outbox, self._routes = self._board[:sent], []
        places, used = np.empty_like(mail.slots), sent
        for first, last in itertools.pairwise(mail.starts[mail.target_cuts]):  # of each stage
            read, at = np.unique(mail.slots[first:last].astype(np.int64), return_inverse=True)
            self._routes.append((Route(self.ranks, slots, read), self._board[used:][: len(read)]))
            places[first:last], used = used + at, used + len(read)
        self.tasks = [task._replace(mail=mail._replace(first_slot=0, slots=places))]
        self._stretch = max(1 / runtime.speeds[self.ranks.rank], 1.0) if runtime.speeds else 1.0
        self._phases_in_a_pause = 1
        self._step_time = self._slowest = 0.0

    def advance(self, phases: int, schedule: Schedule) -> int:
        runtime = self.runtime
        self._steps, self._spent = 0, [0.0] * len(ACTIVITIES)
        self._trace: list[tuple[int, float, float]] = []
        self._log: list[int] = []
        with self.ranks.messages():
            self._mark, self.finished = running_time(), False
            offset = runtime.own_seconds() - self._mark
            done = self._run_freely() if schedule.free else self._run_phases(phases, schedule)
        trace = [(ACTIVITIES[kind], offset + a, offset + b) for kind, a, b in self._trace]
        accounts = self.ranks.objects((self._steps, self._spent, trace))
        for rank, (steps, spent, intervals) in enumerate(accounts):
            runtime.record(rank, steps, spent[SWEEPING] + spent[COMBINING], spent[WAITING])
            runtime.intervals += [Interval(rank, *interval) for interval in intervals]
        if runtime.tracing:
            self.log = np.array(self.ranks.objects(self._log), np.int64).T
        # Ranks don't all meet in a phase, so they agree beforehand on when to pause.
        phase_time = max(sum(spent) for _, spent, _ in accounts) / done
        self._phases_in_a_pause = max(int(PAUSE_SECONDS / max(phase_time, 1e-6)), 1)
        return done

    def _run_phases(self, phases: int, schedule: Schedule) -> int:
        counts, done = schedule.counts[self.ranks.rank % len(schedule.counts)].tolist(), 0
        while done < min(phases, self._phases_in_a_pause) and not self.finished:
            least = counts[done % len(counts)] * int(self.tasks[0].signals[exchange.REPEATS])
            for _ in range(least):
                self._step()
            before, self._steps = self._steps, self._steps + least
            if schedule.most:
                self._sweep_until_all_are_ready(least, schedule.most[self.ranks.rank])
            self._log.append(self._steps - before)
            self.finished = self._exchange() == exchange.FINISHED
            done += 1
        return done

    def _book(self, activity: int) -> float:
        start, self._mark = self._mark, running_time()
        self._spent[activity] += self._mark - start
        if self.runtime.tracing:
            self._trace.append((activity, start, self._mark))
        return self._mark - start

    def _step(self) -> None:
        local_step(self.tasks[0])
        if self._stretch > 1:
            end = self._mark + self._stretch * (running_time() - self._mark)
            while running_time() < end:
                pass
        self._step_time = min(self._book(SWEEPING), 2 * self._step_time + 1e-3)

    def _sweep_until_all_are_ready(self, least: int, most: int) -> None:
        """`phase_kernels._has_time_for_more`, with the last phase's times as the forecast."""
        own, times = np.array([least * self._step_time]), np.empty(self.ranks.size)
        due, steps = self._mark - own[0] + self._slowest, least
        all_ready = self.ranks.comm.Iallgather(own, times)
        while steps < most and not all_ready.Test():
            now = running_time()
            overdue = min(now - due, now - self._mark) > self._step_time
            if due - now > 0.8 * self._step_time or overdue:
                self._book(WAITING)
                self._step()
                steps += 1
        self._steps += steps - least
        wait([all_ready])
        self._book(WAITING)
        self._slowest = times.max()

    def _run_freely(self) -> int:
        """One phase, of a task that reads the last message of every stage before it ends."""
        task, board, outcome = self.tasks[0], self._board, exchange.NEXT_STAGE
        under_way: list[Any] = []
        while outcome != exchange.PHASE_DONE:
            while arrival := self.ranks.probe():
                route, inbox = self._routes[arrival[1]]
                route.receive(*arrival, inbox)
            outcome = collect(task, board)[0]
            if task.signals[exchange.STAGE] == exchange.IDLE:
                self.ranks.probe(waits=True)
                self._book(WAITING)
                continue
            self._book(COMBINING)
            self._step()
            post(task, board)
            stage = int(task.signals[exchange.STAGE])
            under_way += self._routes[stage][0].send(self._outbox, stage)
        wait(under_way)
        self._steps += int(task.signals[exchange.REPEATS])
        return 1

    def _exchange(self) -> int:
        task, board, comm, outcome = self.tasks[0], self._board, self.ranks.comm, exchange.AGAIN
        while outcome < exchange.PHASE_DONE:
            if outcome == exchange.NEXT_STAGE:
                self._step()
            post(task, board)
            self._book(COMBINING)
            _, pattern, root, words, stage = task.signals.tolist()
            if pattern == exchange.NEIGHBOURS:
                route, inbox = self._routes[stage]
                route.exchange(self._outbox, inbox)
            elif pattern == exchange.BROADCAST:
                wait([comm.Ibcast(board[:words], root)])
            else:
                table = board[: self.ranks.size * words].reshape(-1, words)
                own = table[self.ranks.rank].copy()
                wait([comm.Iallgather(own, table)])
            self._book(WAITING)
            outcome = collect(task, board)[0]
            self._book(COMBINING)
        return outcome
