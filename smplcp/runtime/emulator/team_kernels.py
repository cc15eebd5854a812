"""All the workers of a team on one thread, in the order that the virtual clock dictates.

These loops mirror those of `runtime.phase_kernels`. They can pause and go on without changing a bit
of the run.
"""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Integers, entries, span
from smplcp.jit import kernel
from smplcp.jit.native import atomic_load, nanoseconds
from smplcp.runtime.emulator.virtual_time import (
    ABORT,
    TRACED,
    Agenda,
    Clock,
    Network,
    book,
    exchange_time,
    set_event,
    step_time,
)
from smplcp.runtime.exchange import (
    AGAIN,
    FINISHED,
    IDLE,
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
from smplcp.runtime.phase_kernels import COMBINING, SWEEPING, WAITING
from smplcp.runtime.task_table import task_at

# The boards of a free run: what each has last posted, what is on its way, and what has arrived.
POSTED, TRAVELLING, ARRIVED = range(3)
UNSTARTED, WAITS_FOR_MAIL = -1, -2


class Crew(NamedTuple):
    """An emulated team."""

    table: Integers  # of the tasks
    workers: int
    boards: Vector
    network: Network
    mail_time: Vector  # of the exchange between all neighbours after each stage
    step_cost: float  # of a multiply-add in a local step, over that of any other
    last_step: Vector  # the time that each worker's last local step took


class Limits(NamedTuple):
    phases: int
    seconds: float  # on the virtual clock
    deadline: int  # on the real one


class Traffic(NamedTuple):
    """The state of a free run. Event k delivers worker k's mail; workers + k ends its part."""

    agenda: Agenda
    slots: Integers  # worker k posts to [slots[k], slots[k + 1])
    word_time: Vector  # for each worker, its mail's time over its length
    least_time: float  # of any message
    readers: Csr  # row k lists the workers who read worker k's mail
    doing: Integers  # UNSTARTED, WAITS_FOR_MAIL, or the outcome that chose the part under way
    sweeps: Integers
    tally: Integers  # the sweeps that all have done, and how many workers have done no more
    bus_free: Vector


@kernel
def _latest(clock: Clock, workers: int) -> float:
    time = 0.0
    for worker in range(workers):
        time = max(time, clock.now[worker])
    return time


@kernel
def _book_combining(clock: Clock, worker: int, work: int) -> None:
    book(clock, worker, np.int64(COMBINING), clock.now[worker] + work * clock.operation[worker])


@kernel
def _should_pause(clock: Clock, limits: Limits) -> bool:
    return nanoseconds() > limits.deadline or 2 * clock.flags[TRACED] > len(clock.trace)


@kernel
def _step(task: Any, crew: Crew, clock: Clock, worker: int) -> float:
    # A pivot pays for the zeros that it skips, as in Thompson's count.
    work = max(task.part_work[task.signals[STAGE]], local_step(task))
    seconds = step_time(clock, worker, work * crew.step_cost)
    book(clock, worker, np.int64(SWEEPING), clock.now[worker] + seconds)
    return seconds


@kernel
def emulate_phases(
    like: Any, crew: Crew, clock: Clock, counts: Integers, most: Integers, limits: Limits
) -> tuple[int, bool, float]:
    """Return the phases done, whether the task has finished, and the virtual time."""
    workers, board, time = crew.workers, crew.boards[0], 0.0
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
                    crew.last_step[k] = _step(task, crew, clock, k)
                    clock.steps[k] += 1
        outcome = np.int64(AGAIN)
        while outcome < PHASE_DONE:
            words = 0
            for k in range(workers):
                task = task_at(crew.table, k, like)
                if outcome == NEXT_STAGE:
                    _step(task, crew, clock, k)
                _book_combining(clock, k, post(task, board))
                words = max(words, task.signals[WORDS])
            mail = crew.mail_time[like.signals[STAGE]]
            delay = exchange_time(crew.network, workers, like.signals[PATTERN], words, mail)
            release = _latest(clock, workers) + delay
            for k in range(workers):
                book(clock, k, np.int64(WAITING), release)
                outcome, work = collect(task_at(crew.table, k, like), board)
                _book_combining(clock, k, work)
        time = _latest(clock, workers)
        if outcome == FINISHED or time >= limits.seconds or _should_pause(clock, limits):
            return phase + 1, outcome == FINISHED, time
    return limits.phases, False, time


@kernel
def _send(crew: Crew, traffic: Traffic, k: int, time: float) -> None:
    """Send what has changed of worker k's mail, unless its last message is still on its way."""
    if traffic.agenda.times[k] < np.inf:
        return
    posted, travelling, changed = crew.boards[POSTED], crew.boards[TRAVELLING], 0
    for slot in span(traffic.slots[k], traffic.slots[k + 1]):
        changed += posted[slot] != travelling[slot] and posted[slot] == posted[slot]  # not NaN
        travelling[slot] = posted[slot]
    if changed:
        start = max(time, traffic.bus_free[0]) if crew.network.is_bus else time
        traffic.bus_free[0] = start + max(changed * traffic.word_time[k], traffic.least_time)
        set_event(traffic.agenda, k, traffic.bus_free[0])


@kernel
def _deliver(crew: Crew, clock: Clock, traffic: Traffic, k: int, time: float) -> None:
    for slot in span(traffic.slots[k], traffic.slots[k + 1]):
        crew.boards[ARRIVED, slot] = crew.boards[TRAVELLING, slot]
    set_event(traffic.agenda, k, np.inf)
    for at in entries(traffic.readers.starts, k):
        reader = np.int64(traffic.readers.columns[at])
        if traffic.doing[reader] == WAITS_FOR_MAIL:
            set_event(traffic.agenda, crew.workers + reader, max(time, clock.now[reader]))
    _send(crew, traffic, k, time)


@kernel
def _swap_own_mail(crew: Crew, traffic: Traffic, k: int) -> None:
    """A worker sees its own posts at once, and those of others when they arrive."""
    posted, arrived = crew.boards[POSTED], crew.boards[ARRIVED]
    for slot in span(traffic.slots[k], traffic.slots[k + 1]):
        posted[slot], arrived[slot] = arrived[slot], posted[slot]


@kernel
def _count_sweep(traffic: Traffic, k: int) -> bool:
    """Whether this sweep ends a phase: worker k was the last to have done so few."""
    sweeps, tally = traffic.sweeps, traffic.tally
    tally[1] -= sweeps[k] == tally[0]
    sweeps[k] += 1
    if tally[1]:
        return False
    tally[0] += 1
    for worker in range(len(sweeps)):
        tally[1] += sweeps[worker] == tally[0]
    return True


@kernel
def _start_part(task: Any, crew: Crew, clock: Clock, traffic: Traffic, k: int) -> None:
    shares_rows = len(task.mail.slots) > len(task.mail.targets)
    if shares_rows:
        _swap_own_mail(crew, traffic, k)
    traffic.doing[k], work = collect(task, crew.boards[ARRIVED])
    if shares_rows:
        _swap_own_mail(crew, traffic, k)
    _book_combining(clock, k, work)
    part, end = task.signals[STAGE], np.inf
    if part == IDLE:
        traffic.doing[k] = WAITS_FOR_MAIL
    else:
        work = task.part_work[part] or local_step(task)
        end = clock.now[k] + step_time(clock, k, work * crew.step_cost)
    set_event(traffic.agenda, crew.workers + k, end)


@kernel
def emulate_freely(
    like: Any, crew: Crew, clock: Clock, traffic: Traffic, limits: Limits
) -> tuple[int, bool, float]:
    """Run without barriers; return the phases done, whether one has just ended, and the time.

    A part reads the mail when it starts. Its arithmetic is done when it ends, so that the tasks
    never hold numbers from the future; but at once if only that can tell its work.
    """
    agenda, done, events = traffic.agenda, 0, 0
    while True:
        event = agenda.winners[1]
        time, k = agenda.times[event], event - crew.workers
        if k < 0:
            _deliver(crew, clock, traffic, event, time)
            continue
        task, phase_ends = task_at(crew.table, k, like), False
        if traffic.doing[k] >= 0:
            if task.part_work[task.signals[STAGE]]:
                local_step(task)
            book(clock, k, np.int64(SWEEPING), time)
            work = post(task, crew.boards[POSTED])
            _book_combining(clock, k, work)
            if work:
                _send(crew, traffic, k, clock.now[k])
        elif traffic.doing[k] == WAITS_FOR_MAIL:
            book(clock, k, np.int64(WAITING), time)
        if traffic.doing[k] == PHASE_DONE:
            phase_ends = _count_sweep(traffic, k)
            clock.steps[k] += task.signals[REPEATS]
        _start_part(task, crew, clock, traffic, k)
        done, events = done + phase_ends, events + 1
        if phase_ends and (done == limits.phases or time >= limits.seconds):
            return done, True, time
        if events % 16 == 0 and _should_pause(clock, limits):
            return done, phase_ends, time
