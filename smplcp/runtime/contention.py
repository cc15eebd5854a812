"""Giving way on a busy computer.

When other programs take a worker's core, all wait for it at every barrier, and a team can be many
times slower than one thread. Then one thread runs all the tasks for a while, which changes no
iterate.
"""

import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.processors import core_count
from smplcp.core.sparse import Integers
from smplcp.core.thread_pool import run_together
from smplcp.jit import kernel
from smplcp.jit.native import nanoseconds
from smplcp.runtime.base import PAUSE_SECONDS
from smplcp.runtime.exchange import (
    AGAIN,
    FINISHED,
    IDLE,
    NEXT_STAGE,
    PHASE_DONE,
    REPEATS,
    STAGE,
    collect,
    local_step,
    post,
)
from smplcp.runtime.task_table import task_at

# How long to watch before judging. Windows counts a thread's time in steps of 16 ms.
EVIDENCE_SECONDS = 0.08 if sys.platform == "win32" else 0.01
_FAIR_SHARE = 0.75  # of the processor time that threads would get on a quiet computer
_WAKING, _WAKING_EACH = 4e-4, 5e-5  # seconds that a team takes to start, however quiet the computer
_SHORTEST_REST, _LONGEST_REST = 0.1, 3.2
_now = time.monotonic


class Contention:
    """What the teams of this process have lately seen of the computer's load."""

    def __init__(self) -> None:
        self._until, self._calm_until, self._rest = 0.0, 0.0, _SHORTEST_REST
        self._seen = np.zeros(3)

    @property
    def is_severe(self) -> bool:
        return _now() < self._until

    @property
    def is_calm(self) -> bool:
        """Whether the last look, not long ago, found nothing wrong."""
        return _now() < self._calm_until

    def note(self, seconds: float, granted: Sequence[float], useful: float) -> None:
        """In `seconds` each thread was `granted` a core for so long, and they did `useful` work."""
        seconds = max(seconds - _WAKING - _WAKING_EACH * len(granted), max(granted))
        self._seen += seconds, sum(granted) / min(len(granted), core_count()), useful
        seconds, share, useful = self._seen
        if seconds < EVIDENCE_SECONDS:
            return
        self._seen[:] = 0
        if share < _FAIR_SHARE * seconds and useful < _FAIR_SHARE * seconds:
            self._until = _now() + self._rest
            self._calm_until, self._rest = 0.0, min(2 * self._rest, _LONGEST_REST)
        else:
            self._calm_until = _now() + 2 * PAUSE_SECONDS
            self._rest = max(self._rest / 2, _SHORTEST_REST)


contention = Contention()


def cores_are_contended(threads: int) -> bool:
    """Whether this many threads, kept busy for a moment, fail to get a core each."""

    def share() -> float:
        start, granted = time.perf_counter(), time.thread_time()
        _keep_busy(int(5e9 * EVIDENCE_SECONDS))
        return (time.thread_time() - granted) / (time.perf_counter() - start)

    _keep_busy(0)
    return (
        threads > core_count()
        or contention.is_severe
        or all(min(run_together([share] * threads)) < _FAIR_SHARE for _ in range(2))
    )


@kernel
def _keep_busy(time: int) -> None:
    end = nanoseconds() + time
    while nanoseconds() < end:
        pass


@kernel
def run_phases_alone(
    like: Any,
    table: Integers,
    board: Vector,
    counts: Integers,
    steps: Integers,
    phases: int,
    deadline: int,
) -> tuple[int, bool]:
    """`phase_kernels.run_phases` for all workers in turn. It adds to each one's `steps`."""
    for phase in range(phases):
        outcome, is_first = np.int64(NEXT_STAGE), True
        while outcome < PHASE_DONE:
            for k in range(len(steps)):
                task, count = task_at(table, k, like), 0 if outcome == AGAIN else 1
                if is_first:
                    count = counts[k, phase % counts.shape[1]] * task.signals[REPEATS]
                    steps[k] += count
                for _ in range(count):
                    local_step(task)
                post(task, board)
            for k in range(len(steps)):
                outcome, is_first = collect(task_at(table, k, like), board)[0], False
        if outcome == FINISHED or nanoseconds() > deadline:
            return phase + 1, outcome == FINISHED
    return phases, False


@kernel
def run_freely_alone(
    like: Any, table: Integers, board: Vector, steps: Integers, sweeps: int, deadline: int
) -> tuple[int, bool]:
    """`phase_kernels.run_freely`, a sweep of each worker in turn. The board must be up to date."""
    done = 0
    while done < sweeps and (done == 0 or nanoseconds() < deadline):
        done = sweeps
        for k in range(len(steps)):
            task, outcome = task_at(table, k, like), np.int64(NEXT_STAGE)
            while outcome != PHASE_DONE:
                outcome = collect(task, board)[0]
                if task.signals[STAGE] == IDLE:
                    break
                local_step(task)
                post(task, board)
            steps[k] += outcome == PHASE_DONE
            done = min(done, steps[k])
    return done, False
