"""A team without barriers on one thread, in the order that the virtual clock dictates.

The loop mirrors `runtime.phase_kernels.run_freely`. It can pause and go on without changing a bit
of the run.
"""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, entries
from smplcp.jit import kernel
from smplcp.runtime.emulator.agenda import Agenda, set_event
from smplcp.runtime.emulator.phases import Crew, Limits
from smplcp.runtime.emulator.virtual_time import (
    Clock,
    book,
    book_combining,
    end_of,
    log,
    losses,
    should_pause,
    step_time,
)
from smplcp.runtime.events import (
    ARRIVE,
    END,
    END_OF_SWEEP,
    KINDS,
    MAIL_WORK,
    PHASE,
    SEND,
    START,
    STEP_WORK,
    SWEEPS,
)
from smplcp.runtime.exchange import (
    HELD_UP,
    IDLE,
    PHASE_DONE,
    REPEATS,
    STAGE,
    collect,
    local_step,
    post,
)
from smplcp.runtime.phase_kernels import SWEEPING, WAITING
from smplcp.runtime.task_table import task_at
from smplcp.runtime.wires import (
    ENDED,
    Wires,
    deliver,
    load,
    look,
    note_posting,
    note_reading,
    oldest_mail,
)

UNSTARTED, WAITS_FOR_MAIL = -1, -2
# What a wire is doing. One that OWES a lost message sends it at the next post or the timeout.
FREE, CARRIES, LOSES, OWES = range(4)


class Traffic(NamedTuple):
    """The state of a free run. Event j is that of wire j; the workers' come after those."""

    agenda: Agenda
    latencies: Vector  # of the wires
    carrying: Integers
    doing: Integers  # UNSTARTED, WAITS_FOR_MAIL, or the outcome that chose the part under way
    tally: Integers  # the sweeps that all have done, and how many workers have done no more
    sends_from: Vector  # when each worker's line is free; or the bus, at [0]
    deaths: Vector  # on the caller's clock
    pauses: Vector  # likewise
    staleness: int


@kernel
def _arrival(crew: Crew, wires: Wires, traffic: Traffic, wire: int, words: int, at: float) -> float:
    line = 0 if crew.network.is_bus else wires.senders[wire]
    seconds = traffic.latencies[wire] + words * crew.network.word_time
    traffic.sends_from[line] = max(at, traffic.sends_from[line]) + seconds
    return traffic.sends_from[line]


@kernel
def _arrive(clock: Clock, wires: Wires, traffic: Traffic, wire: int, time: float) -> None:
    deliver(wires, wire)
    reader = wires.readers[wire]
    if traffic.doing[reader] == WAITS_FOR_MAIL:
        set_event(traffic.agenda, len(wires.senders) + reader, max(time, clock.now[reader]))


@kernel
def _send(crew: Crew, clock: Clock, wires: Wires, traffic: Traffic, wire: int, time: float) -> None:
    """Send what has changed, unless the wire's last message is still on its way."""
    state = traffic.carrying[wire]
    if state == CARRIES or state == LOSES:  # noqa: SIM109
        return
    words = load(wires, wire)
    if state == OWES:
        words = wires.starts[wire + 1] - wires.starts[wire]
    if words and wires.senders[wire] != wires.readers[wire]:
        log(clock, SEND + KINDS * wire)
        traffic.carrying[wire] = LOSES if losses(clock, crew.network, np.int64(1)) else CARRIES
        set_event(traffic.agenda, wire, _arrival(crew, wires, traffic, wire, words, time))
    elif traffic.staleness >= 0:  # the reader's copy is as good as new, and it may wait for that
        _arrive(clock, wires, traffic, wire, time)
    else:
        deliver(wires, wire)


@kernel
def _tend(crew: Crew, clock: Clock, wires: Wires, traffic: Traffic, wire: int, time: float) -> None:
    state = traffic.carrying[wire]
    set_event(traffic.agenda, wire, time + crew.network.timeout if state == LOSES else np.inf)
    traffic.carrying[wire] = FREE if state == CARRIES else OWES
    if state == CARRIES:
        log(clock, ARRIVE + KINDS * wire)
        _arrive(clock, wires, traffic, wire, time)
    if state != LOSES:
        _send(crew, clock, wires, traffic, wire, time)


@kernel
def _ends_phase(wires: Wires, tally: Integers, k: int) -> bool:
    """Whether worker k, which has just ended a sweep, was the last to have done so few."""
    sweeps = wires.sweeps[ENDED]
    tally[1] -= sweeps[k] == tally[0] + 1
    if tally[1]:
        return False
    tally[0] += 1
    for worker in range(len(sweeps)):
        tally[1] += sweeps[worker] == tally[0]
    return True


@kernel
def _is_in_a_pause(pauses: Vector, time: float) -> bool:
    is_inside = False
    for row in range(len(pauses)):
        is_inside |= pauses[row, 0] <= time < pauses[row, 1]
    return is_inside


@kernel
def _may_read(wires: Wires, traffic: Traffic, k: int) -> bool:
    traffic.doing[k] = WAITS_FOR_MAIL
    if 0 <= traffic.staleness < oldest_mail(wires, k):
        return False
    look(wires, k)
    return True


@kernel
def _start_part(crew: Crew, clock: Clock, wires: Wires, k: int, part: int, work: int) -> float:
    """Returns when it will end."""
    note_reading(wires, k)
    log(clock, START + KINDS * (k + crew.workers * part))
    return end_of(clock, k, step_time(clock, k, work * crew.step_cost))


@kernel
def _end_part(crew: Crew, clock: Clock, wires: Wires, traffic: Traffic, k: int, work: int) -> None:
    """`work` is that of its post."""
    ends_sweep = traffic.doing[k] == PHASE_DONE
    book_combining(clock, k, work)
    note_posting(wires, k, ends_sweep)
    log(clock, (END_OF_SWEEP if ends_sweep else END) + KINDS * k)
    if work:
        for at in entries(wires.outward_starts, k):
            _send(crew, clock, wires, traffic, wires.outward[at], clock.now[k])


@kernel
def emulate_freely(
    like: Any, crew: Crew, clock: Clock, wires: Wires, traffic: Traffic, limits: Limits, end: float
) -> tuple[int, bool, float]:
    """Return the phases done, whether one has just ended, and the time, which stops at `end`.

    A part reads the mail when it starts. Its arithmetic is done when it ends, so that the tasks
    never hold numbers from the future; but at once if only that can tell its work.
    """
    agenda, done, events = traffic.agenda, 0, 0
    while True:
        event, phase_ends = agenda.winners[1], False
        time, k = agenda.times[event], event - len(wires.senders)
        if time >= end:
            return done, False, end
        if k < 0:
            _tend(crew, clock, wires, traffic, event, time)
        elif time + clock.ahead[0] >= traffic.deaths[k]:
            set_event(agenda, event, np.inf)
        else:
            task, doing = task_at(crew.table, k, like), traffic.doing[k]
            if doing != UNSTARTED:
                book(clock, k, np.int64(SWEEPING if doing >= 0 else WAITING), time)
            if doing >= 0:
                if task.part_work[task.signals[STAGE]]:
                    local_step(task)
                _end_part(crew, clock, wires, traffic, k, post(task, wires.posted))
            if doing == PHASE_DONE:
                phase_ends = _ends_phase(wires, traffic.tally, k)
                clock.steps[k] += task.signals[REPEATS]
            task.signals[HELD_UP] = _is_in_a_pause(traffic.pauses, time + clock.ahead[0])
            due = np.inf
            if _may_read(wires, traffic, k):
                outcome, work = collect(task, wires.seen)
                book_combining(clock, k, work)
                part = task.signals[STAGE]
                if part != IDLE:
                    traffic.doing[k], work = outcome, task.part_work[part] or local_step(task)
                    due = _start_part(crew, clock, wires, k, part, work)
            set_event(agenda, event, due)
        done, events = done + phase_ends, events + 1
        if phase_ends:
            log(clock, np.int64(PHASE))
            if done == limits.phases or time >= limits.seconds:
                return done, True, time
        if events % 16 == 0 and should_pause(clock, limits.deadline):
            return done, phase_ends, time


@kernel
def time_events(
    crew: Crew,
    clock: Clock,
    wires: Wires,
    traffic: Traffic,
    events: Integers,
    costs: Integers,
    time: float,
) -> float:
    """Of a replay from `time` on: each event comes when it can, but not before the one ahead."""
    due = traffic.agenda.times
    for at in range(len(events)):
        kind, subject = events[at] % KINDS, events[at] // KINDS
        k, work = subject % crew.workers, costs[at, MAIL_WORK]
        if kind == START:
            book(clock, k, np.int64(WAITING), time)
            book_combining(clock, k, work)
            seconds = step_time(clock, k, costs[at, STEP_WORK] * crew.step_cost)
            due[len(wires.senders) + k] = end_of(clock, k, seconds)
        elif kind <= END_OF_SWEEP:
            book(clock, k, np.int64(SWEEPING), due[len(wires.senders) + k])
            time = max(time, clock.now[k])
            book(clock, k, np.int64(WAITING), time)
            book_combining(clock, k, work)
            clock.steps[k] += costs[at, SWEEPS]
        elif kind == SEND:
            start = max(time, clock.now[wires.senders[subject]])
            due[subject] = _arrival(crew, wires, traffic, subject, work, start)
        elif kind == ARRIVE:
            time = max(time, due[subject])
    return time
