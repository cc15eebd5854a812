"""What every back end offers a method."""

import contextlib
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.errors import InputError, check_count, check_number
from smplcp.core.matrix import Matrix, in_one_piece
from smplcp.core.problem import Vector
from smplcp.core.processors import core_count, default_workers
from smplcp.core.result import Interval, WorkerReport
from smplcp.core.sparse import Integers
from smplcp.jit import running_time
from smplcp.runtime.blocks import Block
from smplcp.runtime.collaboration import Letter, Peer, Program, sort_mail
from smplcp.runtime.division import Division
from smplcp.runtime.task_table import task_table
from smplcp.runtime.wires import Wires, lay_wires

MAX_WORKERS = 1024
PAUSE_SECONDS = 0.12  # a team comes back this often, for Ctrl-C and the time limit

Account = tuple[tuple[WorkerReport, ...], tuple[Interval, ...]]


class Schedule(NamedTuple):
    """How many local steps each worker takes in a phase."""

    counts: Integers  # [worker, phase]; the phases repeat if there are too few
    most: tuple[int, ...] = ()  # if set, each goes on up to its count while another isn't ready
    free: bool = False  # no barriers: a phase ends when the slowest has taken one more step

    @classmethod
    def lockstep(cls, workers: int) -> "Schedule":
        return cls(np.ones((workers, 1), np.int64))


class Prices(NamedTuple):
    """What a back end charges, in multiply-adds of a plain sparse sweep."""

    barrier: float
    message: float  # that a worker sends
    word: float  # that it posts or collects
    vector: float  # how many times faster a sweep in vector lanes is

    def latency(self, neighbours: float) -> float:
        """The cost of an exchange, its words aside."""
        return self.barrier + neighbours * self.message


THREAD_PRICES = Prices(barrier=1000, message=100, word=1.5, vector=3.0)


class WorkerLost(Exception):
    """A processor has died. `Runtime.lost` ends with its worker, and the team is gone."""


class Team(ABC):
    """Workers that hold one task each; `exchange` says what a task is.

    Between calls of `advance` a method may read and write the arrays in `tasks`.
    """

    tasks: Sequence[Any]
    finished = False  # whether the last `advance` ended with the outcome FINISHED
    # What it did, if the runtime is tracing: steps[phase, worker], or the `events` of a free run.
    log: Integers
    board_size: int

    @functools.cached_property
    def table(self) -> Integers:
        """For a loop that runs all the tasks. It and `wires` need them all in this process."""
        return task_table(self.tasks)

    @functools.cached_property
    def wires(self) -> Wires:
        return lay_wires([task.mail for task in self.tasks], self.board_size)

    @abstractmethod
    def advance(self, phases: int, schedule: Schedule) -> int:
        """Run from 1 to `phases` phases, for about PAUSE_SECONDS at most; return how many."""

    def time_events(self, events: Integers, costs: Integers) -> None:
        """Account for a replay of a free run, whose arithmetic is done."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        """Give back whatever the team holds outside this process's heap."""


class Journal:
    """What a run decides by its back end or its clock. This one keeps nothing; see `replay`."""

    is_replay = False

    def decide(self, name: str, choose: Callable[[], Any]) -> Any:
        """`choose` gives numbers, text or tuples of those."""
        return choose()

    def watch(self, team: Team) -> Team:
        return team


class Runtime(ABC):
    """The workers of one `Solver`, and their account of the solve under way."""

    name: ClassVar[str]
    emulated: ClassVar[bool] = False
    staleness: int | None = None  # a bound on the age of what a worker reads, in its own sweeps

    def __init__(self, workers: int | None, speeds: Sequence[float] | None, trace: bool) -> None:
        self.workers = None if workers is None else check_count("workers", workers)
        self.speeds = None if speeds is None else check_speeds(speeds, self.workers)
        if self.speeds is not None:
            self.workers = len(self.speeds)
        if (self.workers or 0) > MAX_WORKERS:
            raise InputError(f"workers is {self.workers}; the limit is {MAX_WORKERS}.")
        self.tracing = bool(trace)
        self.journal = Journal()
        self.lost: list[int] = []  # each as it was numbered among those still at work
        self._teams: dict[Hashable, Team] = {}
        self.begin()

    def begin(self, time_limit: float | None = None) -> None:
        """Start the clock and the account afresh."""
        if self.lost:
            self.close()
            (self.workers, self.speeds), self.lost = self._at_full_strength, []
        self.time_limit = math.inf if time_limit is None else time_limit
        self.reports: list[WorkerReport] = []
        self.intervals: list[Interval] = []
        self._start = running_time()

    def seconds(self) -> float:
        """The time since `begin`, on this back end's clock."""
        return running_time() - self._start

    def halting_together(self) -> contextlib.AbstractContextManager[None]:
        """If Ctrl-C or the time limit ends this block for one supervisor, it does so for all."""
        return contextlib.nullcontext()

    def lose(self, worker: int, workers: int) -> None:
        """Go on without one of a team of `workers`. Those after it move up."""
        if not self.lost:
            self._at_full_strength = self.workers, self.speeds
        self.record(workers - 1, 0, 0.0, 0.0)  # so that each has a report
        self.lost.append(worker)
        self.workers = workers - 1
        self.speeds = self.speeds and self.speeds[:worker] + self.speeds[worker + 1 :]
        self.close()

    @property
    def workers_at_first(self) -> int | None:
        """As they were asked for."""
        return self._at_full_strength[0] if self.lost else self.workers

    def first_number(self, worker: int) -> int:
        """The one that it had before any was lost, and keeps in the reports."""
        for lost in reversed(self.lost):
            worker += worker >= lost
        return worker

    def lost_numbers(self) -> list[int]:
        numbers = list(range(len(self.reports)))
        return [numbers.pop(worker) for worker in self.lost]

    def record(self, worker: int, sweeps: int, busy: float, waiting: float) -> None:
        worker = self.first_number(worker)
        self.reports += [WorkerReport(0, 0.0, 0.0)] * (worker + 1 - len(self.reports))
        so_far = self.reports[worker]
        self.reports[worker] = WorkerReport(
            so_far.sweeps + sweeps, so_far.busy + busy, so_far.waiting + waiting
        )

    def account(self, iterations: int, seconds: float) -> Account:
        """The workers' reports and trace. A method without a team counts as one busy worker."""
        if self.reports:
            return tuple(self.reports), tuple(self.intervals)
        trace = (Interval(0, "sweeping", 0.0, seconds),) if self.tracing else ()
        return (WorkerReport(iterations, seconds, 0.0),), trace

    def worker_count(self, useful: int) -> int:
        """The number that was asked for, or else as many of the `useful` as there are cores."""
        return self.workers or (min(useful, default_workers()) if useful > 1 else 1)

    def prices(self, workers: int) -> Prices:
        if workers > core_count():  # they take turns, at the pace of the scheduler
            return THREAD_PRICES._replace(barrier=5000)
        return THREAD_PRICES._replace(barrier=THREAD_PRICES.barrier + 40 * workers)

    def worker_speeds(self, workers: int) -> tuple[float, ...]:
        """As far as they are known beforehand."""
        return tuple(min(speed, 1.0) for speed in (self.speeds or (1.0,) * workers)[:workers])

    def check_staleness(self, sweeps: int) -> None:
        if self.staleness is not None and sweeps > self.staleness + 1:
            raise InputError(
                f"With the machine's staleness of {self.staleness}, sweeps can be at most "
                f"{self.staleness + 1}, but it is {sweeps}."
            )

    def members(self, workers: int) -> tuple[Sequence[int], int]:
        """The workers of a team whose tasks this process builds, and the size of the team."""
        return range(workers), workers

    def total(self, vector: Vector) -> Vector:
        """The sum over all the processes that build tasks."""
        return vector

    def divide(self, matrix: Matrix, blocks: Sequence[Block]) -> Division:
        return Division(matrix, blocks)

    def team(self, key: Hashable, build: Callable[[], tuple[Sequence[Any], int]]) -> Team:
        """The team kept under `key`. At first use, `build` gives its tasks and board size."""
        if key not in self._teams:
            self._teams[key] = self._new_team(*build())
        return self.journal.watch(self._teams[key])

    def dismiss(self, key: Hashable) -> None:
        if key in self._teams:
            self._teams.pop(key).close()

    @abstractmethod
    def _new_team(self, tasks: Sequence[Any], board_size: int) -> Team: ...

    def split(self, loop: Callable[..., Any], rows: int, work: int, *arguments: Any) -> list[Any]:
        """Call `loop(start, stop, *arguments)` on ranges that cover the rows; list the returns."""
        return in_one_piece(loop, rows, work, *arguments)

    def each(self, work: int, function: Callable[..., Any], *items: Sequence[Any]) -> list[Any]:
        """Like `map`, with worker k taking item k, so that what it builds lies near its core."""
        return list(map(function, *items))

    def collaborate(self, work: int, workers: int, program: Program) -> list[Any]:
        """Run a coroutine for each worker; return the results of those in this process."""
        peers = {k: Peer(k, workers) for k in self.members(workers)[0]}
        programs = {k: program(peer) for k, peer in peers.items()}

        def resume(k: int, mail: Any) -> Letter:
            return peers[k].resume(programs[k], mail)

        inboxes: dict[int, Any] = dict.fromkeys(peers)
        try:
            while inboxes:
                letters = self.each(work, resume, list(inboxes), list(inboxes.values()))
                inboxes = self._deliver(dict(zip(inboxes, letters, strict=True)))
        finally:
            for each in programs.values():
                each.close()
        return [peer.result for peer in peers.values()]

    def _deliver(self, letters: dict[int, Letter]) -> dict[int, Any]:
        check_time()
        return sort_mail(letters)

    def charge_set_up(self, work: float) -> None:  # noqa: B027
        """Note a set-up that isn't a collaboration. Real workers take their time by themselves."""

    def charge_alone(self, work: float) -> None:  # noqa: B027
        """Note a part of a collaboration that one worker does while the others wait."""

    def charge_test(self, work: float) -> None:  # noqa: B027
        """Note a stopping test that the workers share. Real ones take their time by themselves."""

    def note_shares(self, shares: Sequence[float] | None, moved: float = 0.0) -> None:  # noqa: B027
        """The workers now have these shares of the rows, after so many nonzeros have `moved`."""

    def close(self) -> None:
        while self._teams:
            self._teams.popitem()[1].close()


def check_speeds(speeds: Any, count: int | None, each: str = "worker") -> tuple[float, ...]:
    is_list = isinstance(speeds, list | tuple | range) or getattr(speeds, "ndim", 0) == 1
    if not is_list or not len(speeds) or len(speeds) != (count or len(speeds)):
        whose = f"each of the {count} {each}s" if count else f"each {each}"
        raise InputError(f"speeds must list one number for {whose}, not {speeds!r}.")
    return tuple(check_number(f"speeds[{k}]", x, 1e-9, 1e9) for k, x in enumerate(speeds))
