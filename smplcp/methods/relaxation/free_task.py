"""The task of an async worker, whose sweep is cut into parts with an exchange after each.

Workers can take turns at their borders. A part that reads other workers' rows then runs only if
those have been swept since it last ran. Otherwise it is put off, and the worker goes on with its
other parts. It waits only if most of a sweep has been put off, or a border is a few sweeps behind.
No two linked rows are ever swept at once, so each update lowers the objective of a symmetric
positive definite M, for any omega in (0, 2) and however late the mail is.
"""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, entries
from smplcp.jit import kernel
from smplcp.jit.native import fence
from smplcp.methods.relaxation.row_kernels import Unknowns
from smplcp.methods.relaxation.sweep_task import sweep
from smplcp.runtime.exchange import (
    FORCED,
    HELD_UP,
    IDLE,
    NEXT_STAGE,
    PHASE_DONE,
    STAGE,
    WHOLE,
    Mail,
    combine,
    combine_targets,
    define_task,
    publish,
)
from smplcp.runtime.staleness import count_age

# Columns of `Parts.progress`. A part is OWED if it has been put off. It is DUE in the sweep
# after the one in which it last ran. The sweeps that it missed during pauses are EXCUSED.
RUNS, OWED, DUE, EXCUSED = range(4)
# Columns of `Parts.links`: the slot in which another worker counts the runs of one of its borders,
# the stage of that border, the targets of the mail that it fills, and its count at that time.
COUNTER, THEIR_STAGE, FIRST_TARGET, LAST_TARGET, FETCHED = range(5)
# Places in `Parts.state`. SWEPT is the work done in this sweep.
CURSOR, SWEPT = range(2)

INTERIOR = -1
_MOST_LAG = 3  # sweeps by which a border may fall behind; more are spent in vain


class Parts(NamedTuple):
    starts: Integers  # part j sweeps the layout's units in pieces[entries(starts, j)]
    pieces: Integers  # rows of (first, last)
    stages: Integers  # of the border that a part is, or INTERIOR
    read_starts: Integers  # part j reads the links in reads[entries(read_starts, j)]
    reads: Integers
    links: Integers
    progress: Integers
    state: Integers
    ages: Integers  # the sweeps by which borders were put off
    runs_ahead: bool = False  # a worker that is known to be faster lets its borders fall behind
    staleness: int = 2**62  # the most sweeps for which a border may be put off

    def start_afresh(self) -> None:
        self.progress[:], self.state[:], self.links[:, FETCHED] = 0, 0, 0


class FreeTask(NamedTuple):
    """Without a header in its mail it takes no turns, and swaps all its mail after every part."""

    signals: Integers
    mail: Mail
    part_work: Integers
    parts: Parts
    rows: Any
    unknowns: Unknowns

    @property
    def reads_any(self) -> bool:
        return not self.mail.header

    @property
    def ages(self) -> Integers:
        return self.parts.ages


@kernel
def _has_turn(parts: Parts, part: int, board: Vector) -> bool:
    """Of two linked borders, that of the earlier stage goes first."""
    for k in entries(parts.read_starts, part):
        link = parts.reads[k]
        is_earlier = parts.links[link, THEIR_STAGE] < parts.stages[part]
        if board[parts.links[link, COUNTER]] < parts.progress[part, RUNS] + is_earlier:
            return False
    return True


@kernel(inline=True)
def _lag(parts: Parts, part: int) -> int:
    return parts.progress[len(parts.stages) - 1, RUNS] - parts.progress[part, RUNS]


@kernel
def _must_wait(parts: Parts, part_work: Integers) -> bool:
    last, put_off, lag = len(parts.stages) - 1, 0, 0
    for part in range(last):
        waited = parts.progress[last, RUNS] - parts.progress[part, DUE]
        if parts.progress[part, OWED] and waited >= parts.staleness:
            return True
        put_off += part_work[part] * parts.progress[part, OWED]
        lag = max(lag, _lag(parts, part) - parts.progress[part, EXCUSED])
    return put_off > parts.state[SWEPT] or (lag >= _MOST_LAG and not parts.runs_ahead)


@kernel
def _next_part(parts: Parts, part_work: Integers, board: Vector) -> int:
    """One that was put off, or else the next in order. The last ends a sweep."""
    state, last = parts.state, len(parts.stages) - 1
    for part in range(last):
        if parts.progress[part, OWED] and _has_turn(parts, part, board):
            return part
    while not _has_turn(parts, state[CURSOR], board):
        parts.progress[state[CURSOR], OWED] = 1
        state[CURSOR] += 1
    part = state[CURSOR]
    if part == last and _must_wait(parts, part_work):
        for other in range(last):  # the border that all wait for may be one that is only behind
            is_behind = parts.progress[other, RUNS] <= parts.progress[last, RUNS]
            if is_behind and _has_turn(parts, other, board):
                return other
        return IDLE
    state[CURSOR] = 0 if part == last else part + 1
    return part


@kernel
def choose_part(task: FreeTask, board: Vector) -> tuple[int, int]:
    parts, mail, x, work = task.parts, task.mail, task.unknowns.x, 0
    fence()  # or a polling loop might never read the board again
    for each in range(len(parts.stages) * task.signals[HELD_UP]):
        parts.progress[each, EXCUSED] = _lag(parts, each)
    part = FORCED - task.signals[STAGE]
    if part < 0:
        part = _next_part(parts, task.part_work, board)
    task.signals[STAGE] = part
    if part == IDLE:
        return NEXT_STAGE, 0
    if not mail.header:
        work = combine(mail, np.int64(0), x, board)
    for k in entries(parts.read_starts, part):
        link, links = parts.reads[k], parts.links
        count = np.int64(board[links[link, COUNTER]])
        if count != links[link, FETCHED]:
            first, last = links[link, FIRST_TARGET], links[link, LAST_TARGET]
            fence()  # the rows must not be read before the count
            combine_targets(mail, first, last, x, board)
            links[link, FETCHED] = count
            work += last - first
    parts.progress[part, OWED] = 0
    return (PHASE_DONE if part == len(parts.stages) - 1 else NEXT_STAGE), work


@kernel
def sweep_part(task: FreeTask) -> int:
    parts, part, unknowns = task.parts, task.signals[STAGE], task.unknowns
    if part == IDLE:
        return 0
    for piece in entries(parts.starts, part):
        is_start = not parts.state[SWEPT] and piece == parts.starts[part]
        sweep(task.rows, unknowns, parts.pieces[piece, 0], parts.pieces[piece, 1], is_start)
    is_last = part == len(parts.stages) - 1
    parts.state[SWEPT] = 0 if is_last else parts.state[SWEPT] + task.part_work[part]
    if parts.stages[part] != INTERIOR:
        sweeps = parts.progress[len(parts.stages) - 1, RUNS]
        count_age(parts.ages, max(sweeps - parts.progress[part, DUE], 0))
        parts.progress[part, DUE] = sweeps + 1
    parts.progress[part, RUNS] += 1
    return task.part_work[part]


@kernel
def post_part(task: FreeTask, board: Vector) -> int:
    parts, mail, chosen, work = task.parts, task.mail, task.signals[STAGE], 0
    if not mail.header:
        return 1 + publish(mail, np.int64(0), task.unknowns.x, board)
    for part in range(len(parts.stages)):
        stage = parts.stages[part]
        if stage != INTERIOR and (chosen == WHOLE or chosen == part):  # noqa: SIM109
            work += 1 + publish(mail, stage, task.unknowns.x, board)
            fence()  # whoever sees the count must see the rows
            board[mail.first_slot + stage] = parts.progress[part, RUNS]
    return work


define_task(FreeTask, local_step=sweep_part, post=post_part, collect=choose_part)
