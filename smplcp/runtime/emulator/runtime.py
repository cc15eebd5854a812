"""Workers as the processors of a `Machine`: real arithmetic, on a virtual clock."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.processors import core_count
from smplcp.core.result import Interval, WorkerReport
from smplcp.runtime.base import MAX_WORKERS, Prices, Runtime, Team
from smplcp.runtime.collaboration import Letter, Program, words_in
from smplcp.runtime.emulator import faults, virtual_time
from smplcp.runtime.emulator.machine_model import MachineModel
from smplcp.runtime.emulator.team import EmulatedTeam
from smplcp.runtime.exchange import EVERYONE, NEIGHBOURS
from smplcp.runtime.phase_kernels import ACTIVITIES, WAITING

_TRACE_ROWS, _MOST_TRACE_ROWS = 1 << 17, 1 << 25
_WORDS_OF_AN_ENTRY = 1.5  # its value and its column


class EmulatedRuntime(Runtime):
    name = "emulated"
    emulated = True

    def __init__(self, workers: int | None, machine: MachineModel, trace: bool) -> None:
        self.machine, self.staleness = machine, machine.staleness
        super().__init__(workers, None, trace)
        self._check_size(self.workers or 1)

    def begin(self, time_limit: float | None = None) -> None:
        super().begin(time_limit)
        # The time of the set-up and the tests is kept apart, so that they can't reorder any events.
        self.time, self.driver_time = 0.0, 0.0
        self._wind_clock()

    def _wind_clock(self) -> None:
        """For the processors that are left."""
        machine = self.machine
        self._processors = numbers = list(range(machine.processors or MAX_WORKERS))
        for worker in self.lost:
            del numbers[worker]
        size = len(numbers)
        self.clock = virtual_time.Clock(
            now=np.full(size, self.time),
            operation=machine.operation / np.array(self.worker_speeds(size)),
            jitter=machine.jitter,
            seed=(machine.seed + 2**32 * len(self.lost)) % 2**63,
            draws=np.zeros(size, np.int64),
            steps=np.zeros(size, np.int64),
            spent=np.zeros((size, len(ACTIVITIES))),
            trace=np.zeros((0, 4)),
            log=np.zeros(0, np.int64),
            flags=np.zeros(4, np.int64),
            paces=faults.paces_of(machine, numbers),
            ahead=np.zeros(1),
        )
        self.deaths = faults.death_times(machine, numbers)
        if self.journal.is_replay:  # which has deaths of its own
            self.deaths[:] = np.inf
        self.latencies = faults.Latencies(machine, numbers)
        self._earlier = list(self.reports)
        self._shares: Any = None
        # What ran last, and may go on as if it had never paused.
        self.under_way: tuple[Team, bool] | None = None

    def lose(self, worker: int, workers: int) -> None:
        if not (self.under_way and self.under_way[1]):  # a free run has gone on until they noticed
            self.time += self.machine.timeout
        for k in range(workers):
            if k != worker:
                virtual_time.book(self.clock, k, WAITING, self.time)
        self.settle(workers)
        super().lose(worker, workers)
        self._wind_clock()

    def network(self, workers: int) -> virtual_time.Network:
        machine = self.machine
        costs = machine.barrier, machine.latency, 8 / machine.bandwidth, machine.network == "bus"
        detour = self.latencies.slowest(workers) - machine.latency
        return virtual_time.Network(*costs, detour, machine.loss, machine.timeout)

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
        network = self.network(workers)
        senders, latency = workers if network.is_bus else 1, network.latency + network.detour
        latency += network.timeout * min(network.loss * workers, 0.5)
        message, word = (senders * time / operation for time in (latency, network.word_time))
        # A word is counted when it is posted and when it is collected, but travels once.
        return Prices(machine.barrier / operation, message, 1 + word / 2, machine.vector)

    def worker_speeds(self, workers: int) -> tuple[float, ...]:
        return tuple(faults.first_speed(self.machine, k) for k in self._processors[:workers])

    def collaborate(self, work: int, workers: int, program: Program) -> list[Any]:
        self._check_size(workers)
        return super().collaborate(work, workers, program)

    def _deliver(self, letters: dict[int, Letter]) -> dict[int, Any]:
        """Each pays for its work, and for packing and unpacking its parcels; all wait for all."""
        (work, mail), network = np.zeros((2, len(self.clock.now))), self.network(len(letters))
        for k, letter in letters.items():
            work[k] += letter.work
            for receiver, parcel in letter.parcels.items():
                if receiver != k:
                    work[[k, receiver]] += (words := words_in(parcel))
                    (latency,) = self.latencies.of([k], [receiver])
                    mail[[k, receiver]] += (latency + words * network.word_time) / 2
        told = [words_in(each.for_all) for each in letters.values() if each.for_all is not None]
        mail_time = mail.sum() if network.is_bus else mail.max()
        exchange = (EVERYONE, int(max(told)), 0.0) if told else (NEIGHBOURS, 0, mail_time)
        self.driver_time += (work * self.clock.operation).max()
        self.driver_time += virtual_time.exchange_time(network, len(letters), *exchange)
        return super()._deliver(letters)

    def charge_set_up(self, work: float) -> None:
        self.driver_time += work * self.machine.driver_operation

    def charge_alone(self, work: float) -> None:
        self.driver_time += work * self.clock.operation[0]

    def charge_test(self, work: float) -> None:
        """Each tests its share of the rows, and then they add up what they found."""
        if self.under_way is None or hasattr(self.under_way[0].tasks[0], "is_pivoting"):
            return  # a path of pivots ends by itself
        team: Any = self.under_way[0]
        workers = len(team.tasks)
        operation = self.clock.operation[:workers]
        if self._shares is not None and len(self._shares) == workers:
            operation = self._shares * workers * self._operation_now(workers)
        self.driver_time += work / workers * operation.max()
        self.driver_time += virtual_time.exchange_time(team.crew.network, workers, EVERYONE, 1, 0.0)

    def _operation_now(self, workers: int) -> Any:
        """A processor that is pausing counts with its first speed."""
        (starts, times, rates), operation = self.clock.paces, self.clock.operation[:workers].copy()
        for k in np.flatnonzero(np.diff(starts[: workers + 1])):
            own = slice(starts[k], starts[k + 1])
            operation[k] /= rates[own][times[own].searchsorted(self.seconds(), "right") - 1] or 1.0
        return operation

    def note_shares(self, shares: Sequence[float] | None, moved: float = 0.0) -> None:
        """Rows that move go in one message from a worker, and cost a pass at each end."""
        self._shares = None if shares is None else np.array(shares) / sum(shares)
        if shares is not None and moved:
            workers, words = len(shares), _WORDS_OF_AN_ENTRY * moved
            network = self.network(workers)
            at_once = 1 if network.is_bus else workers
            mail = (workers * network.latency + words * network.word_time) / at_once
            self.driver_time += 2 * words / workers * self._operation_now(workers).max()
            self.driver_time += network.barrier + network.detour + mail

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
            self.clock = self.clock._replace(
                trace=np.zeros((rows, 4)), log=np.zeros(rows, np.int64)
            )

    def settle(self, workers: int) -> None:
        """Copy the clock's account. Its totals, unlike sums of pieces, don't depend on pauses."""
        clock, shift = self.clock, self.driver_time
        self.reports += [WorkerReport(0, 0.0, 0.0)] * (workers - len(self.reports))
        used = len(self.reports) - len(self.lost)
        sweeping, waiting, combining = clock.spent[:used].T
        columns = clock.steps[:used].tolist(), (sweeping + combining).tolist(), waiting.tolist()
        reports = list(map(WorkerReport, *columns))
        if self.lost:
            for k, report in zip(self._processors, reports, strict=False):
                self.reports[k] = WorkerReport._make(map(operator.add, self._earlier[k], report))
        else:
            self.reports = reports
        self.intervals += [
            Interval(self._processors[int(k)], ACTIVITIES[int(doing)], start + shift, stop + shift)
            for k, doing, start, stop in clock.trace[: clock.flags[virtual_time.TRACED]].tolist()
        ]
        clock.flags[: virtual_time.LOSS_DRAWS] = 0
