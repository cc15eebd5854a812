"""Workers as the processors of a `Machine`: real arithmetic, on a virtual clock."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError
from smplcp.core.problem import Vector
from smplcp.core.processors import core_count
from smplcp.core.result import Interval, WorkerReport
from smplcp.core.sparse import as_csr
from smplcp.core.thread_pool import run_together
from smplcp.runtime.base import MAX_WORKERS, PAUSE_SECONDS, Prices, Runtime, Schedule, Team
from smplcp.runtime.collaboration import Letter, Program, words_in
from smplcp.runtime.emulator import team_kernels, virtual_time
from smplcp.runtime.emulator.machine_model import MachineModel
from smplcp.runtime.exchange import EVERYONE, NEIGHBOURS, REPEATS, Mail
from smplcp.runtime.phase_kernels import ACTIVITIES, now
from smplcp.runtime.task_table import post_all, task_table

_TRACE_ROWS, _MOST_TRACE_ROWS = 1 << 15, 1 << 25
_LONG_PHASE = 50_000_000  # multiply-adds for which Ctrl-C should not have to wait


class EmulatedRuntime(Runtime):
    name = "emulated"
    emulated = True

    def __init__(self, workers: int | None, machine: MachineModel, trace: bool) -> None:
        self.machine = machine
        self.network = virtual_time.Network(
            machine.barrier, machine.latency, 8 / machine.bandwidth, machine.network == "bus"
        )
        super().__init__(workers, None, trace)
        self._check_size(self.workers or 1)

    def begin(self, time_limit: float | None = None) -> None:
        super().begin(time_limit)
        machine, size = self.machine, self.machine.processors or MAX_WORKERS
        self.clock = virtual_time.Clock(
            now=np.zeros(size),
            operation=machine.operation / np.array(machine.speeds or np.ones(size)),
            jitter=machine.jitter,
            seed=machine.seed % 2**63,
            draws=np.zeros(size, np.int64),
            steps=np.zeros(size, np.int64),
            spent=np.zeros((size, len(ACTIVITIES))),
            trace=np.zeros((0, 4)),
            flags=np.zeros(2, np.int64),
        )
        # The time of the set-up and the tests is kept apart, so that they can't reorder any events.
        self.time, self.driver_time = 0.0, 0.0
        # What ran last, and may go on as if it had never paused.
        self.under_way: tuple[Team, bool] | None = None

    def seconds(self) -> float:
        return self.time + self.driver_time

    def split(self, loop: Callable[..., Any], rows: int, work: int, *arguments: Any) -> list[Any]:
        workers = self.workers or self.machine.processors or 1
        self.driver_time += work * self.machine.driver_operation / workers
        return super().split(loop, rows, work, *arguments)

    def worker_count(self, useful: int) -> int:
        return self.workers or self.machine.processors or max(min(useful, core_count()), 1)

    def prices(self, workers: int) -> Prices:
        machine = self.machine
        operation = machine.operation / min(self.worker_speeds(workers))
        senders = workers if self.network.is_bus else 1
        message, word = (senders * time / operation for time in self.network[1:3])
        # A word is counted when it is posted and when it is collected, but travels once.
        return Prices(machine.barrier / operation, message, 1 + word / 2, machine.vector)

    def worker_speeds(self, workers: int) -> tuple[float, ...]:
        return tuple((self.machine.speeds or (1.0,) * workers)[:workers])

    def collaborate(self, work: int, workers: int, program: Program) -> list[Any]:
        self._check_size(workers)
        return super().collaborate(work, workers, program)

    def _deliver(self, letters: dict[int, Letter]) -> dict[int, Any]:
        """Each pays for its work, and for packing and unpacking its parcels; all wait for all."""
        work, mail = np.zeros((2, len(self.clock.now)))
        for k, letter in letters.items():
            work[k] += letter.work
            for receiver, parcel in letter.parcels.items():
                if receiver != k:
                    work[[k, receiver]] += (words := words_in(parcel))
                    mail[[k, receiver]] += (
                        self.network.latency + words * self.network.word_time
                    ) / 2
        told = [words_in(each.for_all) for each in letters.values() if each.for_all is not None]
        mail_time = mail.sum() if self.network.is_bus else mail.max()
        exchange = (EVERYONE, int(max(told)), 0.0) if told else (NEIGHBOURS, 0, mail_time)
        self.driver_time += (work * self.clock.operation).max()
        self.driver_time += virtual_time.exchange_time(self.network, len(letters), *exchange)
        return super()._deliver(letters)

    def charge_set_up(self, work: float) -> None:
        self.driver_time += work * self.machine.driver_operation

    def charge_alone(self, work: float) -> None:
        self.driver_time += work * self.clock.operation[0]

    def charge_test(self, work: float) -> None:
        """Each tests an equal share of the rows, and then they add up what they found."""
        if self.under_way is None or hasattr(self.under_way[0].tasks[0], "is_pivoting"):
            return  # a path of pivots ends by itself
        workers = len(self.under_way[0].tasks)
        self.driver_time += work / workers * self.clock.operation[:workers].max()
        self.driver_time += virtual_time.exchange_time(self.network, workers, EVERYONE, 1, 0.0)

    def _new_team(self, tasks: Sequence[Any], board_size: int) -> Team:
        self._check_size(len(tasks))
        return EmulatedTeam(self, tasks, board_size)

    def _check_size(self, workers: int) -> None:
        if workers > (processors := self.machine.processors or MAX_WORKERS):
            raise InputError(
                f"The machine ({self.machine}) has only {processors} processors for {workers} "
                f"workers. For a larger one, use Machine.load(machine, processors={workers}) or "
                "a machine file."
            )

    def reserve_trace(self, rows: int) -> None:
        rows = min(max(rows, _TRACE_ROWS), _MOST_TRACE_ROWS)
        if self.tracing and len(self.clock.trace) < rows:
            self.clock = self.clock._replace(trace=np.zeros((rows, 4)))

    def settle(self, workers: int) -> None:
        """Copy the clock's account. Its totals, unlike sums of pieces, don't depend on pauses."""
        clock, used = self.clock, max(workers, len(self.reports))
        sweeping, waiting, combining = clock.spent[:used].T
        columns = clock.steps[:used].tolist(), (sweeping + combining).tolist(), waiting.tolist()
        self.reports = list(map(WorkerReport, *columns))
        rows, shift = clock.trace[: clock.flags[virtual_time.TRACED]].tolist(), self.driver_time
        self.intervals += [
            Interval(int(worker), ACTIVITIES[int(activity)], start + shift, stop + shift)
            for worker, activity, start, stop in rows
        ]
        clock.flags[:] = 0


class EmulatedTeam(Team):
    def __init__(self, runtime: EmulatedRuntime, tasks: Sequence[Any], board_size: int) -> None:
        self.runtime, self.tasks = runtime, tasks
        workers, like, network = len(tasks), tasks[0], runtime.network
        mails = [task.mail for task in tasks]
        self._slots = np.cumsum([0] + [mail.header + len(mail.sent) for mail in mails])
        self._words = [_words(mails, self._slots, stage) for stage in range(len(mails[0].work[0]))]
        mail_time = np.array([_mail_time(words, network) for words in self._words])
        boards = np.zeros((3, board_size))
        machine, step_cost = runtime.machine, 1.0
        if hasattr(like, "is_pivoting") and machine.pivot_operation:
            step_cost = machine.pivot_operation / machine.operation
        costs = network, mail_time, step_cost
        self._crew = team_kernels.Crew(
            task_table(tasks), workers, boards, *costs, np.zeros(workers)
        )
        self._mail_at_pause: bytes | None = None
        self._step_work = sum(int(task.part_work.sum()) for task in tasks)

    def advance(self, phases: int, schedule: Schedule) -> int:
        runtime = self.runtime
        if runtime.under_way != (self, schedule.free):
            runtime.clock.now[:] = runtime.time
            runtime.under_way, self._mail_at_pause = (self, schedule.free), None
        try:
            return (self._run_freely if schedule.free else self._run_phases)(int(phases), schedule)
        finally:
            runtime.settle(len(self.tasks))

    def _limits(self, phases: int) -> team_kernels.Limits:
        seconds = self.runtime.time_limit - self.runtime.driver_time
        return team_kernels.Limits(phases, seconds, now() + int(PAUSE_SECONDS * 1e9))

    def _run_phases(self, phases: int, schedule: Schedule) -> int:
        runtime, like = self.runtime, self.tasks[0]
        steps = max((int(schedule.counts.max() * like.signals[REPEATS]), *schedule.most))
        runtime.reserve_trace(4 * len(self.tasks) * (steps + 16 + 16 * len(like.part_work)))
        counts, flags = np.ascontiguousarray(schedule.counts, np.int64), runtime.clock.flags
        most = np.array(schedule.most, np.int64)
        arguments = like, self._crew, runtime.clock, counts, most, self._limits(phases)
        done, self.finished, runtime.time = run_together(
            [functools.partial(team_kernels.emulate_phases, *arguments)],
            lambda: flags.put(virtual_time.ABORT, 1),
            caller_works=steps * self._step_work < _LONG_PHASE,
        )[0]
        return done

    def _run_freely(self, phases: int, schedule: Schedule) -> int:
        runtime = self.runtime
        if (mail := self._mail()).tobytes() != self._mail_at_pause:
            self._start_afresh(mail)  # the method has loaded another iterate
        runtime.reserve_trace(0)
        arguments = self.tasks[0], self._crew, runtime.clock, self._traffic
        done, whole, runtime.time = team_kernels.emulate_freely(*arguments, self._limits(phases))
        while not whole:  # the supervisor must never see a phase half done
            runtime.settle(len(self.tasks))
            last, whole, runtime.time = team_kernels.emulate_freely(*arguments, self._limits(1))
            done += last
        self._mail_at_pause = self._mail().tobytes()
        return done

    def _mail(self) -> Vector:
        board = np.zeros(self._crew.boards.shape[1])
        post_all(self.tasks[0], self._crew.table, len(self.tasks), board)
        return board

    @functools.cached_property
    def _all_words(self) -> tuple[Any, Vector]:
        """Who reads each worker's mail, and the time that sending it all takes."""
        words = sum(self._words[1:], self._words[0])
        return as_csr(words), _message_times(words, self.runtime.network).sum(axis=1)

    def _start_afresh(self, mail: Vector) -> None:
        workers, clock = len(self.tasks), self.runtime.clock
        self._crew.boards[:] = mail
        agenda = virtual_time.new_agenda(2 * workers)
        for k in range(workers):
            virtual_time.set_event(agenda, workers + k, max(clock.now[k], self.runtime.time))
        readers, sending = self._all_words
        self._traffic = team_kernels.Traffic(
            agenda,
            self._slots,
            word_time=sending / np.maximum(np.diff(self._slots), 1),
            least_time=self.runtime.network.latency,
            readers=readers,
            doing=np.full(workers, team_kernels.UNSTARTED),
            sweeps=np.zeros(workers, np.int64),
            tally=np.array([0, workers]),
            bus_free=np.zeros(1),
        )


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
    return sp.csr_array(entries, shape=(len(mails), len(mails)))


def _message_times(words: Any, network: virtual_time.Network) -> Any:
    return words.sign() * network.latency + words * network.word_time


def _mail_time(words: Any, network: virtual_time.Network) -> float:
    """On links, that of the worker who sends or receives the most."""
    times = _message_times(words, network)
    return float(times.sum() if network.is_bus else max(times.sum(0).max(), times.sum(1).max()))
