"""How workers talk: they post numbers on a board, and collect them after a barrier.

A worker's part in a parallel method is a *task*: a named tuple of arrays with the fields `signals`,
`mail` and `part_work`, and three kernels, which its module names with `define_task`:

    local_step(task, part) -> work          part WHOLE, or one part of a step in async mode
    post(task, board) -> work               fills in `signals`, which describe the message
    collect(task, board) -> outcome, work

A phase is some local steps, then post, barrier and collect until the outcome is no longer AGAIN.
All workers reach the same outcome. Work counts multiply-adds, for the emulator's clock.
"""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Indices, Integers, entries, span
from smplcp.jit import by_type, kernel

WHOLE = -1

# Outcomes. FINISHED ends the phase and the run.
AGAIN, PHASE_DONE, FINISHED = range(3)

# Places in `signals`. REPEATS multiplies the number of local steps in the next phase.
REPEATS, PATTERN, ROOT, WORDS = range(4)

# Patterns, and where their messages lie on the board:
NEIGHBOURS = 0  # as `mail` says
EVERYONE = 1  # worker k's at [k WORDS, (k + 1) WORDS)
BROADCAST = 2  # worker ROOT's at [0, WORDS)


class Mail(NamedTuple):
    """Which of a worker's unknowns others read, and how it combines theirs into its own x."""

    sent: Indices  # places in x, posted from `first_slot` on
    first_slot: int
    targets: Indices  # x[targets[t]] is the weighted sum of the slots in entries(starts, t)
    starts: Indices
    slots: Indices
    weights: Vector


_KERNELS: tuple[dict[type, Any], ...] = ({}, {}, {})
local_step, post, collect = map(by_type, _KERNELS)


def define_task(kind: type, *, local_step: Any, post: Any, collect: Any) -> None:
    """Call it in the module that defines `kind`, where the kernel cache looks for changes."""
    for role, chosen in zip(_KERNELS, (local_step, post, collect), strict=True):
        role[kind] = chosen


def new_signals() -> Integers:
    return np.array([1, NEIGHBOURS, 0, 0], dtype=np.int64)


def no_mail() -> Mail:
    empty = np.zeros(0, np.uint32)
    return Mail(empty, 0, empty, np.zeros(1, np.uint32), empty, np.zeros(0))


@kernel
def publish(mail: Mail, x: Vector, board: Vector) -> int:
    outbox = board[mail.first_slot :]
    for k in span(0, len(mail.sent)):
        outbox[k] = x[mail.sent[k]]
    return len(mail.sent)


@kernel
def combine(mail: Mail, x: Vector, board: Vector) -> int:
    for target in span(0, len(mail.targets)):
        total = 0.0
        for k in entries(mail.starts, target):
            total += mail.weights[k] * board[mail.slots[k]]
        x[mail.targets[target]] = total
    return len(mail.slots)
