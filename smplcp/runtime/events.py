"""The events of a free run, each as one number: how they are noted, and followed again."""

from typing import Any

import numpy as np

from smplcp.core.sparse import Integers, entries
from smplcp.jit import kernel
from smplcp.jit.native import nanoseconds
from smplcp.runtime.exchange import FORCED, IDLE, REPEATS, STAGE, collect, local_step, post
from smplcp.runtime.task_table import task_at
from smplcp.runtime.wires import (
    ARRIVED,
    POSTED,
    Wires,
    deliver,
    load,
    look,
    note_posting,
    note_reading,
)

# An event is its kind + KINDS * its subject. That of START is worker + workers * part; of an END,
# the worker; of SEND and ARRIVE, the wire. RESET says whether mail then arrives as it is posted.
START, END, END_OF_SWEEP, SEND, ARRIVE, PHASE, RESET = range(7)
KINDS = 8

# Columns of `costs`: the work of the mail and of the local step, the nanoseconds of both, and the
# sweeps that are thereby done.
MAIL_WORK, STEP_WORK, TIME, SWEEPS = range(COSTS := 4)


def events_in_order(parts: list[Integers], times: list[Integers], phases: int) -> Integers:
    """Of real workers, from the rows (part, whether it ends a sweep) and (start, stop) of each.

    A start is timed after its reading and a stop before its posting, so every post that a worker
    saw comes before its start.
    """
    workers, codes = len(parts), []
    for k, own in enumerate(parts):
        starts, ends = START + KINDS * (k + workers * own[:, 0]), END + own[:, 1] + KINDS * k
        codes.append(np.c_[starts, ends].ravel())
    events = np.concatenate(codes)[np.argsort(np.concatenate(times).ravel(), kind="stable")]
    lasts = [np.flatnonzero(events == END_OF_SWEEP + KINDS * k)[:phases] for k in range(workers)]
    after = np.max(lasts, axis=0) + 1
    after[-1:] = len(events)
    return np.r_[RESET + KINDS, np.insert(events, after, PHASE)]


@kernel
def count_ages(wires: Wires, events: Integers) -> None:
    """Of events in which mail arrives as it is posted."""
    for event in events:
        kind, k = event % KINDS, event // KINDS % (len(wires.inward) - 1)
        if kind == START:
            note_reading(wires, k)
        elif kind <= END_OF_SWEEP:
            note_posting(wires, k, kind == END_OF_SWEEP)
            for at in entries(wires.outward_starts, k):
                wires.marks[ARRIVED, wires.outward[at]] = wires.marks[POSTED, wires.outward[at]]


@kernel
def follow_events(
    like: Any, table: Integers, wires: Wires, events: Integers, is_instant: bool, costs: Integers
) -> None:
    """As in the emulator, a part's arithmetic is done at its end if its work is known before."""
    workers = len(wires.inward) - 1
    for at in range(len(events)):
        kind, subject, start = events[at] % KINDS, events[at] // KINDS, nanoseconds()
        k = subject % workers
        task = task_at(table, k, like)
        if kind == START:
            look(wires, k)
            task.signals[STAGE] = FORCED - subject // workers
            costs[at, MAIL_WORK] = collect(task, wires.seen)[1]
            if task.signals[STAGE] != IDLE:
                costs[at, STEP_WORK] = task.part_work[task.signals[STAGE]] or local_step(task)
        elif kind <= END_OF_SWEEP and task.signals[STAGE] != IDLE:
            if task.part_work[task.signals[STAGE]]:
                local_step(task)
            costs[at, MAIL_WORK] = post(task, wires.posted)
            costs[at, SWEEPS] = task.signals[REPEATS] * (kind == END_OF_SWEEP)
            for out in entries(wires.outward_starts, k):
                if is_instant or wires.readers[wires.outward[out]] == k:
                    load(wires, wires.outward[out])
                    deliver(wires, wires.outward[out])
        elif kind == SEND:
            costs[at, MAIL_WORK] = load(wires, subject)
        elif kind == ARRIVE:
            deliver(wires, subject)
        costs[at, TIME] = nanoseconds() - start
