"""The phases of a whole team on one thread, timed by the virtual clock.

The loop mirrors `runtime.phase_kernels.run_phases`. It can pause and go on without changing a bit
of the run.
"""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.jit import kernel
from smplcp.jit.native import atomic_load
from smplcp.runtime.emulator.virtual_time import (
    ABORT,
    Clock,
    Network,
    book,
    book_combining,
    end_of,
    exchange_time,
    log,
    losses,
    should_pause,
    step_time,
)
from smplcp.runtime.exchange import (
    AGAIN,
    FINISHED,
    NEIGHBOURS,
    NEXT_STAGE,
    PATTERN,
    PHASE_DONE,
    REPEATS,
    STAGE,
    WORDS,
    collect,
    local_step,
    post,
)
from smplcp.runtime.phase_kernels import SWEEPING, WAITING
from smplcp.runtime.task_table import task_at


class Crew(NamedTuple):
    """An emulated team."""

    table: Integers  # of the tasks
    workers: int
    board: Vector
    network: Network
    mail_time: Vector  # of the exchange between all neighbours after each stage
    messages: Integers  # in that exchange
    step_cost: float  # of a multiply-add in a local step, over that of any other
    last_step: Vector  # the time that each worker's last local step took
    taken: Integers  # each worker's steps in this phase


class Limits(NamedTuple):
    phases: int
    seconds: float  # on the virtual clock, after which no phase starts
    deadline: int  # on the real one


@kernel
def _latest(clock: Clock, workers: int) -> float:
    time = 0.0
    for worker in range(workers):
        time = max(time, clock.now[worker])
    return time


@kernel
def _book_step(crew: Crew, clock: Clock, worker: int, work: int) -> float:
    seconds = step_time(clock, worker, work * crew.step_cost)
    before = clock.spent[worker, SWEEPING]
    book(clock, worker, np.int64(SWEEPING), end_of(clock, worker, seconds))
    return clock.spent[worker, SWEEPING] - before if len(clock.paces.times) else seconds


@kernel(inline=True)
def _step(task: Any) -> int:
    """A pivot pays for the zeros that it skips, as in Thompson's count."""
    return max(task.part_work[task.signals[STAGE]], local_step(task))


@kernel
def _delay(signals: Integers, crew: Crew, clock: Clock, words: int) -> float:
    """Of an exchange. Lost messages are sent again, all at once, until none is left."""
    network, stage, pattern = crew.network, signals[STAGE], signals[PATTERN]
    messages = crew.messages[stage] if pattern == NEIGHBOURS else crew.workers - 1
    resending = losses(clock, network, messages) * (network.timeout + network.latency)
    return exchange_time(network, crew.workers, pattern, words, crew.mail_time[stage]) + resending


@kernel
def emulate_phases(
    like: Any, crew: Crew, clock: Clock, counts: Integers, most: Integers, limits: Limits
) -> tuple[int, bool, float]:
    """Return the phases done, whether the task has finished, and the virtual time."""
    workers, board, time = crew.workers, crew.board, 0.0
    for phase in range(limits.phases):
        # First the steps that all must take, and then those that fit before the last is ready.
        for extra in range(2 if len(most) else 1):
            ready = _latest(clock, workers)
            for k in range(workers):
                task = task_at(crew.table, k, like)
                least = counts[k, phase % counts.shape[1]] * task.signals[REPEATS]
                for _ in range(most[k] - least if extra else least):
                    if extra and ready - clock.now[k] <= 0.8 * crew.last_step[k]:
                        break
                    if atomic_load(clock.flags, ABORT):
                        return phase, False, ready
                    crew.last_step[k] = _book_step(crew, clock, k, _step(task))
                    crew.taken[k] += 1
        for k in range(workers):
            log(clock, crew.taken[k])
            clock.steps[k], crew.taken[k] = clock.steps[k] + crew.taken[k], 0
        outcome = np.int64(AGAIN)
        while outcome < PHASE_DONE:
            words = np.int64(0)
            for k in range(workers):
                task = task_at(crew.table, k, like)
                if outcome == NEXT_STAGE:
                    _book_step(crew, clock, k, _step(task))
                book_combining(clock, k, post(task, board))
                words = max(words, task.signals[WORDS])
            release = _latest(clock, workers) + _delay(like.signals, crew, clock, words)
            for k in range(workers):
                book(clock, k, np.int64(WAITING), release)
                outcome, work = collect(task_at(crew.table, k, like), board)
                book_combining(clock, k, work)
        time = _latest(clock, workers)
        if outcome == FINISHED or time >= limits.seconds or should_pause(clock, limits.deadline):
            return phase + 1, outcome == FINISHED, time
    return limits.phases, False, time
