"""Recording what a run's back end decided, and making another run follow that.

A record has named decisions, and a list of stretches: ("steps", counts[phase, worker]) of phases,
("events", numbers) of a free run, and ("lost", [worker, workers]).
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.sparse import Integers
from smplcp.jit import running_time
from smplcp.runtime import staleness
from smplcp.runtime.base import PAUSE_SECONDS, Journal, Runtime, Schedule, Team, WorkerLost
from smplcp.runtime.events import ARRIVE, COSTS, KINDS, PHASE, RESET, SEND, START, follow_events
from smplcp.runtime.task_table import post_all
from smplcp.runtime.wires import settle_mail

Stretch = tuple[str, Integers]

_AT_ONCE = 2048  # phases or events


class RecordEnded(Exception):
    """A replay has followed all of its record."""


class Recorder(Journal):
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.decisions: dict[str, list[Any]] = {}
        self.pieces: list[Stretch] = []
        self.ages: Any = staleness.new_ages()  # None if some can't be known
        self.is_whole = True

    def decide(self, name: str, choose: Callable[[], Any]) -> Any:
        self.decisions.setdefault(name, []).append(choice := choose())
        return choice

    def watch(self, team: Team) -> Team:
        return _Recorded(team, self)

    def stretches(self) -> list[Stretch]:
        groups = itertools.groupby(self.pieces, lambda piece: (piece[0], piece[1].shape[1:]))
        return [(kind, np.concatenate([each for _, each in same])) for (kind, _), same in groups]


class _Recorded(Team):
    def __init__(self, team: Team, recorder: Recorder) -> None:
        self.team, self.tasks, self.recorder = team, team.tasks, recorder

    def advance(self, phases: int, schedule: Schedule) -> int:
        recorder = self.recorder
        try:
            done = self.team.advance(phases, schedule)
        except WorkerLost:
            self._note(schedule)
            lost = recorder.runtime.lost[-1], len(self.tasks)
            recorder.pieces.append(("lost", np.array([lost])))
            raise
        self._note(schedule)
        self.finished = self.team.finished
        return done

    def _note(self, schedule: Schedule) -> None:
        recorder, log = self.recorder, self.team.log
        if not schedule.free:
            # A task may multiply its planned count, and will do so again.
            planned = schedule.counts[:, np.arange(len(log)) % schedule.counts.shape[1]].T
            recorder.pieces.append(("steps", (log if schedule.most else planned).astype(np.int32)))
            tallies = [staleness.ages_in_phases(log)] if log.shape[1] > 1 else []
        elif recorder.runtime.name == "mpi":  # whose ranks share no clock to order events by
            recorder.is_whole, recorder.ages, tallies = False, None, []
        else:
            recorder.pieces.append(("events", log.astype(np.int32)))
            tallies = [task.ages for task in self.tasks if hasattr(task, "ages")]
            if not tallies:
                recorder.ages = None
            elif self.tasks[0].reads_any:
                tallies = [self.team.wires.ages]
        for ages in tallies if recorder.ages is not None else ():
            staleness.move_ages(ages, recorder.ages)


class Replayer(Journal):
    """If it `goes_on`, the run is an ordinary one after the end of the record."""

    is_replay = True

    def __init__(
        self, runtime: Runtime, decisions: dict[str, Any], stretches: list[Stretch], goes_on: bool
    ) -> None:
        self.runtime, self.goes_on = runtime, goes_on
        self._decisions = {name: iter(each) for name, each in decisions.items()}
        self.left = [(kind, np.asarray(each, np.int64)) for kind, each in stretches]
        self.is_instant = False

    def decide(self, name: str, choose: Callable[[], Any]) -> Any:
        for choice in self._decisions.get(name, ()):
            return choice
        return choose()

    def watch(self, team: Team) -> Team:
        return _Replayed(team, self)

    def ahead(self) -> tuple[str, Any]:
        while self.left and not len(self.left[0][1]):
            del self.left[0]
        return self.left[0] if self.left else ("", None)

    def skip(self, count: int) -> None:
        self.left[0] = self.left[0][0], self.left[0][1][count:]


class _Replayed(Team):
    def __init__(self, team: Team, replayer: Replayer) -> None:
        self.team, self.tasks, self.replayer = team, team.tasks, replayer

    def advance(self, phases: int, schedule: Schedule) -> int:
        replayer = self.replayer
        if schedule.free and (done := self._follow(phases)):
            return done
        kind, rows = replayer.ahead()
        if kind == "lost":
            replayer.skip(1)
            replayer.runtime.lose(*rows[0].tolist())
            raise WorkerLost
        if kind == "steps" and not schedule.free and rows.shape[1] == len(schedule.counts):
            counts = rows[: min(phases, _AT_ONCE)].T.copy()
            replayer.skip(done := self.team.advance(counts.shape[1], Schedule(counts)))
        elif replayer.goes_on:
            done = self.team.advance(phases, schedule)
        else:
            raise RecordEnded
        self.finished = self.team.finished
        return done

    def _follow(self, phases: int) -> int:
        replayer, wires, like, done = self.replayer, self.team.wires, self.tasks[0], 0
        pause, is_between = running_time() + PAUSE_SECONDS, False
        while not (is_between and (done == phases or running_time() > pause)):
            kind, events = replayer.ahead()
            if kind != "events":
                break
            count = int(np.argmax(np.append(events[:_AT_ONCE] % KINDS >= PHASE, True)))
            if count:
                self._check(events := events[:count])
                costs = np.zeros((count, COSTS), np.int64)
                follow_events(like, self.team.table, wires, events, replayer.is_instant, costs)
                self.team.time_events(events, costs)
            elif events[0] % KINDS == RESET:
                post_all(like, self.team.table, len(self.tasks), wires.posted)
                settle_mail(wires)
                replayer.is_instant = bool(events[0] // KINDS)
            is_between = not count and events[0] == PHASE
            done += int(is_between)
            replayer.skip(count or 1)
        return done

    def _check(self, events: Integers) -> None:
        subjects, kinds = np.divmod(events, KINDS)
        parts, workers = np.divmod(subjects[kinds == START], len(self.tasks))
        counts = np.array([len(task.part_work) for task in self.tasks])
        wires = subjects[(kinds == SEND) | (kinds == ARRIVE)]
        if (parts >= counts[workers]).any() or (wires >= len(self.team.wires.senders)).any():
            raise InputError("replay was recorded on a matrix with another pattern.")
