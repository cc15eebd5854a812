"""How workers talk: they post numbers on a board, and collect them after a barrier.

A worker's part in a parallel method is a *task*: a named tuple of arrays with the fields `signals`,
`mail` and `part_work`, and three kernels, which its module names with `define_task`:

    local_step(task) -> work                of the part signals[STAGE]; at least its `part_work`
    post(task, board) -> work               fills in `signals`, which describe the message
    collect(task, board) -> outcome, work

A phase is some local steps, then post, barrier and collect until it is done. All workers reach the
same outcome. Work counts multiply-adds, for the emulator's clock.

In a free run there are no barriers. There `collect` chooses the next part and fetches what that
reads, and `post` sends what it wrote. The outcome is PHASE_DONE if the part ends a sweep.
"""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Indices, Integers, entries, span
from smplcp.jit import by_type, kernel

# Outcomes: exchange again; take a local step and exchange again; end the phase; end the run too.
AGAIN, NEXT_STAGE, PHASE_DONE, FINISHED = range(4)

# Places in `signals`. REPEATS multiplies the number of local steps in the next phase.
# In a free run it is how many sweeps a phase counts for.
REPEATS, PATTERN, ROOT, WORDS, STAGE = range(5)
HELD_UP = ROOT  # in a free run: whether some worker is known to be pausing

# In place of a STAGE, in a free run: post all there is; no part can run until more mail comes.
# A replay sets FORCED - j before `collect`, to have part j chosen.
WHOLE, IDLE, FORCED = -1, -2, -3

# Patterns, and where their messages lie on the board:
NEIGHBOURS = 0  # as `mail` says
EVERYONE = 1  # worker k's at [k WORDS, (k + 1) WORDS)
BROADCAST = 2  # worker ROOT's at [0, WORDS)


class Mail(NamedTuple):
    """Which of a worker's unknowns others read, and how it combines theirs into its own x.

    Both are listed by the stage that changes them, between its `sent_cuts` or `target_cuts`.
    """

    sent: Indices  # places in x
    sent_cuts: Integers
    first_slot: int
    header: int  # slots that the task fills itself, before those of `sent`
    targets: Indices  # x[targets[t]] is the weighted sum of the slots in entries(starts, t)
    target_cuts: Integers
    starts: Indices
    slots: Indices
    weights: Vector
    work: Integers  # [0, stage] of posting, and [1, stage] of collecting


_KERNELS: tuple[dict[type, Any], ...] = ({}, {}, {})
local_step, post, collect = map(by_type, _KERNELS)


def define_task(kind: type, *, local_step: Any, post: Any, collect: Any) -> None:
    """Call it in the module that defines `kind`, where the kernel cache looks for changes."""
    for role, chosen in zip(_KERNELS, (local_step, post, collect), strict=True):
        role[kind] = chosen


def new_signals() -> Integers:
    return np.array([1, NEIGHBOURS, 0, 0, 0], dtype=np.int64)


def no_mail() -> Mail:
    empty, cuts, work = np.zeros(0, np.uint32), np.zeros(2, np.int64), np.zeros((2, 1), np.int64)
    return Mail(empty, cuts, 0, 0, empty, cuts, np.zeros(1, np.uint32), empty, np.zeros(0), work)


@kernel
def publish(mail: Mail, stage: int, x: Vector, board: Vector) -> int:
    outbox = board[mail.first_slot + mail.header :]
    for k in entries(mail.sent_cuts, stage):
        outbox[k] = x[mail.sent[k]]
    return mail.work[0, stage]


@kernel
def combine_targets(mail: Mail, first: int, last: int, x: Vector, board: Vector) -> None:
    if len(mail.slots) == len(mail.targets):  # no row is shared
        for target in span(first, last):
            x[mail.targets[target]] = board[mail.slots[target]]
        return
    for target in span(first, last):
        total = 0.0
        for k in entries(mail.starts, target):
            total += mail.weights[k] * board[mail.slots[k]]
        x[mail.targets[target]] = total


@kernel(inline=True)
def combine(mail: Mail, stage: int, x: Vector, board: Vector) -> int:
    combine_targets(mail, mail.target_cuts[stage], mail.target_cuts[stage + 1], x, board)
    return mail.work[1, stage]
