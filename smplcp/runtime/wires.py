"""The mail of a free run on one thread: a wire from each worker to each that reads it.

A wire holds the message on its way and the last that arrived, so each reader has its own view of
the board. It also knows how old those are, in whole sweeps of its reader.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, entries, span
from smplcp.jit import kernel
from smplcp.runtime.exchange import Mail
from smplcp.runtime.staleness import count_age, new_ages

TRAVELLING, ARRIVED, POSTED = range(3)
BEGUN, ENDED = range(2)


class Wires(NamedTuple):
    """Sorted by reader. A worker that shares rows has a wire to itself, which takes no time."""

    senders: Integers
    readers: Integers
    starts: Integers  # wire j carries slots[entries(starts, j)]
    slots: Integers
    inward: Integers  # worker k reads the wires entries(inward, k)
    outward_starts: Integers  # and sends on outward[entries(outward_starts, k)]
    outward: Integers
    posted: Vector  # the board that all post to
    seen: Vector  # the board as the last reader saw it
    values: Vector  # [TRAVELLING or ARRIVED], beside `slots`
    marks: Integers  # [state, wire]: the sweeps that its reader had begun when that mail was made
    sweeps: Integers  # [BEGUN or ENDED, worker]
    ages: Integers


def first_slots(mails: Sequence[Mail]) -> Integers:
    return np.cumsum([0] + [mail.header + len(mail.sent) for mail in mails])


def lay_wires(mails: Sequence[Mail], board_size: int) -> Wires:
    firsts, workers = first_slots(mails), len(mails)

    def read_by(mail: Mail) -> Integers:
        slots = mail.slots.astype(np.int64)
        if mail.header:  # with the counter of each stage that it hears
            stages = np.repeat(np.arange(mail.header), np.diff(mail.starts[mail.target_cuts]))
            slots = np.r_[slots, firsts[np.searchsorted(firsts, slots, "right") - 1] + stages]
        return np.unique(slots)

    read = list(map(read_by, mails))
    slots = np.concatenate(read)
    pairs = np.repeat(np.arange(workers) * workers, list(map(len, read)))
    pairs, starts = np.unique(pairs + np.searchsorted(firsts, slots, "right") - 1, True)
    readers, senders = np.divmod(pairs, workers)
    outward, edges = np.argsort(senders, kind="stable"), np.arange(workers + 1)
    return Wires(
        senders,
        readers,
        np.r_[starts, len(slots)],
        slots,
        np.searchsorted(readers, edges),
        np.searchsorted(senders[outward], edges),
        outward,
        np.zeros(board_size),
        np.zeros(board_size),
        np.zeros((2, len(slots))),
        np.zeros((3, len(pairs)), np.int64),
        np.zeros((2, workers), np.int64),
        new_ages(),
    )


def settle_mail(wires: Wires) -> None:
    """Let all that is posted arrive at once."""
    wires.values[:], wires.marks[:], wires.sweeps[:] = wires.posted[wires.slots], 0, 0


@kernel
def load(wires: Wires, wire: int) -> int:
    """Put what is posted on the wire; return how many of its numbers have changed."""
    changed = 0
    for at in entries(wires.starts, wire):
        value = wires.posted[wires.slots[at]]
        changed += value != wires.values[TRAVELLING, at] and value == value  # not NaN
        wires.values[TRAVELLING, at] = value
    wires.marks[TRAVELLING, wire] = wires.marks[POSTED, wire]
    return changed


@kernel
def deliver(wires: Wires, wire: int) -> None:
    for at in entries(wires.starts, wire):
        wires.values[ARRIVED, at] = wires.values[TRAVELLING, at]
    wires.marks[ARRIVED, wire] = wires.marks[TRAVELLING, wire]


@kernel
def look(wires: Wires, worker: int) -> None:
    """Fill `seen` with what has reached the worker."""
    for at in span(wires.starts[wires.inward[worker]], wires.starts[wires.inward[worker + 1]]):
        wires.seen[wires.slots[at]] = wires.values[ARRIVED, at]


@kernel
def oldest_mail(wires: Wires, worker: int) -> int:
    oldest = 0
    for wire in entries(wires.inward, worker):
        oldest = max(oldest, wires.sweeps[ENDED, worker] - wires.marks[ARRIVED, wire])
    return oldest


@kernel
def note_reading(wires: Wires, worker: int) -> None:
    ended = wires.sweeps[ENDED, worker]
    wires.sweeps[BEGUN, worker] = ended + 1
    for wire in entries(wires.inward, worker):
        if wires.senders[wire] != worker:
            count_age(wires.ages, max(ended - wires.marks[ARRIVED, wire], 0))


@kernel
def note_posting(wires: Wires, worker: int, ends_sweep: bool) -> None:
    wires.sweeps[ENDED, worker] += ends_sweep
    for at in entries(wires.outward_starts, worker):
        wire = wires.outward[at]
        wires.marks[POSTED, wire] = wires.sweeps[BEGUN, wires.readers[wire]]
