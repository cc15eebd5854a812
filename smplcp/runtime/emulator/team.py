"""A team on the emulator: it calls the compiled loops, and keeps to limits and deaths."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import OutOfTime
from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.core.thread_pool import run_together
from smplcp.runtime.base import PAUSE_SECONDS, Schedule, Team, WorkerLost
from smplcp.runtime.emulator import free_run, virtual_time
from smplcp.runtime.emulator.agenda import new_agenda, set_event
from smplcp.runtime.emulator.faults import pause_times
from smplcp.runtime.emulator.phases import Crew, Limits, emulate_phases
from smplcp.runtime.events import RESET
from smplcp.runtime.exchange import REPEATS, Mail
from smplcp.runtime.phase_kernels import now
from smplcp.runtime.task_table import post_all
from smplcp.runtime.wires import first_slots, settle_mail

if TYPE_CHECKING:
    from smplcp.runtime.emulator.runtime import EmulatedRuntime

_LONG_PHASE = 50_000_000  # multiply-adds for which Ctrl-C should not have to wait


class EmulatedTeam(Team):
    def __init__(self, runtime: "EmulatedRuntime", tasks: Sequence[Any], board_size: int) -> None:
        self.runtime, self.tasks, self.board_size = runtime, tasks, board_size
        workers, like, network = len(tasks), tasks[0], runtime.network(len(tasks))
        mails = [task.mail for task in tasks]
        slots = first_slots(mails)
        words = [_words(mails, slots, stage) for stage in range(len(mails[0].work[0]))]
        mail_time = np.array([self._mail_time(each, network) for each in words])
        machine, step_cost = runtime.machine, 1.0
        if hasattr(like, "is_pivoting") and machine.pivot_operation:
            step_cost = machine.pivot_operation / machine.operation
        costs = network, mail_time, np.array([each.nnz for each in words]), step_cost
        state = np.zeros(workers), np.zeros(workers, np.int64)
        self.crew = Crew(self.table, workers, np.zeros(board_size), *costs, *state)
        self._mail_at_pause: bytes | None = None
        self._step_work = sum(int(task.part_work.sum()) for task in tasks)

    def advance(self, phases: int, schedule: Schedule) -> int:
        self._take_the_clock(schedule.free)
        self._logs: list[Integers] = []
        try:
            done = (self._run_freely if schedule.free else self._run_phases)(int(phases), schedule)
        finally:
            self._settle()
            self.log = np.concatenate(self._logs)
        if not schedule.free:
            self.log = self.log.reshape(-1, len(self.tasks))
        if done or self.runtime.time < self._noticed_death(schedule.free):
            return done
        self.runtime.lose(int(self._deaths.argmin()), len(self.tasks))
        raise WorkerLost

    def time_events(self, events: Integers, costs: Integers) -> None:
        """Charge for a replay, whose arithmetic is done."""
        runtime = self.runtime
        self._take_the_clock(is_free=True)
        if not hasattr(self, "_traffic"):
            self._start_afresh()
        runtime.reserve_trace(4 * len(events))
        arguments = self.crew, runtime.clock, self.wires, self._traffic, events, costs
        runtime.time = free_run.time_events(*arguments, runtime.time)
        runtime.settle(len(self.tasks))

    def _take_the_clock(self, is_free: bool) -> None:
        runtime = self.runtime
        runtime.clock.ahead[0] = runtime.driver_time
        if runtime.under_way != (self, is_free):
            runtime.clock.now[:] = runtime.time
            runtime.under_way, self._mail_at_pause = (self, is_free), None

    def _settle(self) -> None:
        clock = self.runtime.clock
        self._logs.append(clock.log[: clock.flags[virtual_time.LOGGED]].copy())
        self.runtime.settle(len(self.tasks))

    @property
    def _deaths(self) -> Vector:
        return self.runtime.deaths[: len(self.tasks)]

    def _noticed_death(self, is_free: bool) -> float:
        """In phases a processor lasts to the end of the one in which its time comes."""
        death = self._deaths.min() - self.runtime.driver_time
        return death + self.runtime.machine.timeout * is_free

    def _limits(self, phases: int, end: float = math.inf) -> Limits:
        seconds = min(self.runtime.time_limit - self.runtime.driver_time, end)
        return Limits(phases, seconds, now() + int(PAUSE_SECONDS * 1e9))

    def _run_phases(self, phases: int, schedule: Schedule) -> int:
        runtime, like, death = self.runtime, self.tasks[0], self._noticed_death(False)
        if runtime.time >= death:
            return 0
        counts, flags = np.ascontiguousarray(schedule.counts, np.int64), runtime.clock.flags
        steps, most = int(counts.max() * like.signals[REPEATS]), np.array(schedule.most, np.int64)
        if runtime.staleness is not None and len(self.tasks) > 1:
            runtime.check_staleness(steps)
            most = np.minimum(most, runtime.staleness + 1)
        steps = max((steps, *most))
        runtime.reserve_trace(4 * len(self.tasks) * (steps + 16 + 16 * len(like.part_work)))
        arguments = like, self.crew, runtime.clock, counts, most, self._limits(phases, death)
        done, self.finished, runtime.time = run_together(
            [functools.partial(emulate_phases, *arguments)],
            lambda: flags.put(virtual_time.ABORT, 1),
            caller_works=steps * self._step_work < _LONG_PHASE,
        )[0]
        return done

    def _run_freely(self, phases: int, schedule: Schedule) -> int:
        runtime = self.runtime
        runtime.reserve_trace(0)
        if (mail := self._mail()).tobytes() != self._mail_at_pause:  # another iterate is loaded
            self.wires.posted[:] = mail
            settle_mail(self.wires)
            self._start_afresh()
            self._logs.append(np.array([RESET]))
        death = self._noticed_death(True)
        # While a processor pauses no phase ends, so the time limit can't wait for one.
        end = min(death, self._limits(0).seconds if runtime.machine.pauses else math.inf)
        arguments = self.tasks[0], self.crew, runtime.clock, self.wires, self._traffic
        done, is_whole = 0, False
        while not is_whole and runtime.time < end:  # the supervisor should not see half a phase
            limits = self._limits(1 if done else phases)
            more, is_whole, runtime.time = free_run.emulate_freely(*arguments, limits, end)
            done += more
            if not is_whole:  # the trace may be full
                self._settle()
        self._mail_at_pause = self._mail().tobytes()
        if not done and runtime.time < death:
            raise OutOfTime
        return done

    def _mail(self) -> Vector:
        board = np.zeros(self.board_size)
        post_all(self.tasks[0], self.table, len(self.tasks), board)
        return board

    def _start_afresh(self) -> None:
        runtime, workers, wires = self.runtime, len(self.tasks), self.wires
        agenda = new_agenda(len(wires.senders) + workers)
        for k in range(workers):
            set_event(agenda, len(wires.senders) + k, max(runtime.clock.now[k], runtime.time))
        # Tasks that stamp or count their mail keep to the bound by themselves.
        is_bounded = runtime.staleness is not None and getattr(self.tasks[0], "reads_any", False)
        self._traffic = free_run.Traffic(
            agenda,
            runtime.latencies.of(wires.senders.tolist(), wires.readers.tolist()),
            carrying=np.full(len(wires.senders), free_run.FREE),
            doing=np.full(workers, free_run.UNSTARTED),
            tally=np.array([0, workers]),
            sends_from=np.zeros(workers),
            deaths=self._deaths,
            pauses=pause_times(runtime.clock.paces, workers),
            staleness=(runtime.staleness or 0) if is_bounded else -1,
        )

    def _mail_time(self, words: Any, network: virtual_time.Network) -> float:
        """On links, that of the worker who sends or receives the most."""
        times = words.copy()
        latencies = self.runtime.latencies.of(words.row.tolist(), words.col.tolist())
        times.data = latencies + words.data * network.word_time
        return float(times.sum() if network.is_bus else max(times.sum(0).max(), times.sum(1).max()))


def _words(mails: Sequence[Mail], slots: Any, stage: int) -> Any:
    """A sparse matrix of how many numbers each worker sends to each other one after a stage."""
    read = [mail.slots[slice(*mail.starts[mail.target_cuts[stage:][:2]])] for mail in mails]
    counted = [
        np.unique(np.searchsorted(slots, each, "right") - 1, return_counts=True) for each in read
    ]
    senders, counts = map(np.concatenate, zip(*counted, strict=True))
    readers = np.repeat(np.arange(len(mails)), [len(each) for each, _ in counted])
    apart = senders != readers
    entries = counts[apart].astype(float), (senders[apart], readers[apart])
    return sp.coo_array(entries, shape=(len(mails), len(mails)))
