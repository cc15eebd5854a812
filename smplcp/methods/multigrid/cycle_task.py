"""The task of a multigrid worker: it follows a program of steps on its part of each level.

All workers follow the same program, and `programs` writes it. A local step is the instructions up
to the next exchange. In a free run a worker waits only for the mail that it needs.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags, Integers, entries, span
from smplcp.jit import kernel
from smplcp.methods.multigrid import cycle_kernels, galerkin_kernels
from smplcp.methods.multigrid.cycle_kernels import bound_mask
from smplcp.methods.multigrid.galerkin_kernels import PRODUCT_WORK, Galerkin, Scratch
from smplcp.methods.multigrid.levels import ALL_W, BLANK, CHANNELS, FREE, ROW_HEADER, ROWS
from smplcp.runtime import halo
from smplcp.runtime.exchange import (
    FINISHED,
    IDLE,
    NEXT_STAGE,
    PHASE_DONE,
    STAGE,
    WHOLE,
    Mail,
    define_task,
)
from smplcp.runtime.task_table import reader_of

# Columns of a program. After the action, the worker posts to the CHANNEL, which is 0 for none. It
# takes mail that others posted from the instruction SINCE on; if that is this one, it must.
ACTION, DEPTH, OPTIONS, COUNT, CHANNEL, SINCE, OUTCOME = range(COLUMNS := 7)
GO_ON = -1  # an outcome: the next instruction is part of the same local step

REST, SWEEP, DEFECT, COARSEN, PROLONG, CLIP, CURVE, MOVE = range(8)  # actions

# Options. A sweep takes the pieces of one parity or both. TOP is the level with the bounds.
EVEN, ODD, BACKWARD, IN_ORDER, TOP, EXACT, BOUNDS = (1 << bit for bit in range(7))
OWN_COUNT = 0  # COUNT is a sweep's repeats, or this; for CLIP, the correction's length in percent

# Places in `state`. An instruction's stamp is BASE plus its number.
CURSOR, STOP, BASE, IS_FREE, AWAITED, IS_REPORTED, SWEEPS, CHANGES = range(STATES := 8)
SLOPE, CURVATURE = range(2)  # rows of `sums`

level_at = reader_of(BLANK)


class CycleTask(NamedTuple):
    signals: Integers
    mail: Mail
    part_work: Integers  # 0 for each channel, as a step's work is known only afterwards
    program: Integers
    state: Integers
    levels: Integers  # a `Table`
    scratch: Scratch
    is_mirrored: bool  # whether the matrices have a symmetric pattern
    sums: Vector  # for each of its pieces
    step: Vector  # [0] is how far to MOVE
    is_torn: Flags


@kernel
def _sweep(levels: Integers, depth: int, options: int, count: int) -> int:
    level = level_at(levels, depth)
    A, x, work = Csr(level.A.starts, level.sweep_columns, level.A.values), level.x, 0
    bounds = len(level.lower) if options & TOP else 0
    b, live, box = level.b, level.live, (level.lower[:bounds], level.upper[:bounds])
    is_backward, copies = options & BACKWARD != 0, x[len(level.free) :]
    for half in range(2 * count):
        parity = (half + is_backward) % 2
        if options & (ODD if parity else EVEN):
            for k in span(0, len(copies)):
                copies[k] = x[level.copied[k]]
            work += len(copies)
            for piece in range((parity + level.first_piece) % 2, len(level.omegas), 2):
                how = level.cuts[piece], level.cuts[piece + 1], level.omegas[piece], is_backward
                if options & IN_ORDER:
                    work += cycle_kernels.sweep_in_order(A, x, b, live, *box, *how)
                elif bounds:
                    work += cycle_kernels.sweep_projected(A, x, b, level.repeats, *box, *how)
                else:
                    work += cycle_kernels.sweep_live(A, x, b, live, *how)
    return work


@kernel
def _find_defect(levels: Integers, depth: int, options: int, state: Integers) -> int:
    level = level_at(levels, depth)
    own, rows = level.cuts[-1], level.live
    if options & TOP:
        rows = level.free[:own]
        state[CHANGES] = cycle_kernels.find_free(level.x, level.lower, level.upper, rows)
    arrays = level.diagonal, rows, level.x, level.b, level.w[:own]
    if options & EXACT:
        return cycle_kernels.adopt_defect(level.A, level.repeats, *arrays)
    return cycle_kernels.defect(level.A, *arrays)


@kernel
def _coarsen(task: CycleTask, depth: int, options: int) -> int:
    """Bring the next level up to date, and hand it the defect."""
    level, coarser = level_at(task.levels, depth), level_at(task.levels, depth + 1)
    for i in span(0, len(coarser.x)):
        coarser.x[i] = 0.0
    for i in span(0, len(coarser.stale)):
        coarser.stale[i] = False
    if not len(level.made):
        return 0
    if options & TOP:
        for i in span(0, len(level.stale)):
            level.stale[i] = False
    else:
        for i in span(0, len(level.free)):
            level.free[i] = True
    flags, scanned = (level.free, level.was_free, level.stale), task.is_mirrored * level.cuts[-1]
    work = galerkin_kernels.spread_staleness(level.A, level.P, *flags, scanned, coarser.stale)
    factors = Galerkin(level.R, level.diagonal, level.A, level.P, level.free)
    rows = coarser.A, coarser.diagonal, coarser.live
    work += PRODUCT_WORK * galerkin_kernels.refresh_rows(
        factors, level.made, coarser.stale, task.scratch, *rows
    )
    if options & BOUNDS:
        bounds = level.lower, level.upper, coarser.lower, coarser.upper
        work += cycle_kernels.inject_bounds(level.coarse, level.made, *bounds)
    return work + cycle_kernels.restrict(level.R, level.made, level.w, coarser.diagonal, coarser.b)


@kernel
def _correct(
    levels: Integers, depth: int, action: int, percent: int, sums: Vector, step: Vector
) -> int:
    level = level_at(levels, depth)
    x, w, cuts = level.x, level.w, level.cuts
    if action == MOVE:
        # A chaotic phase repeats its local step. The coarse problems take whole steps.
        length, step[0] = 1.0 if depth else step[0], 0.0
        return cycle_kernels.move(length, w, x) if length else 0
    if action == CURVE:
        return cycle_kernels.measure_curvature(level.A, level.diagonal, w, cuts, sums[CURVATURE])
    coarse = level_at(levels, depth + 1).x
    if action == PROLONG:
        return cycle_kernels.prolong(level.P, level.live, coarse, x[: cuts[-1]])
    box = level.lower, level.upper
    return cycle_kernels.clip_correction(
        level.P, level.free, coarse, x, *box, w, percent / 100, cuts, sums[SLOPE]
    )


@kernel(inline=True)
def _end_of_step(program: Integers, at: int) -> int:
    while program[at, OUTCOME] == GO_ON:
        at += 1
    return at


@kernel
def take_step(task: CycleTask) -> int:
    state, program, work = task.state, task.program, 1
    if state[CURSOR] == state[STOP]:
        return work
    last = _end_of_step(program, state[CURSOR])
    for at in range(state[CURSOR], last + 1):
        action, depth, options = program[at, ACTION], program[at, DEPTH], program[at, OPTIONS]
        if action == SWEEP:
            work += _sweep(task.levels, depth, options, program[at, COUNT] or state[SWEEPS])
        elif action == DEFECT:
            work += _find_defect(task.levels, depth, options, state)
        elif action == COARSEN:
            work += _coarsen(task, depth, options)
        elif action != REST:
            work += _correct(task.levels, depth, action, program[at, COUNT], task.sums, task.step)
    state[AWAITED], task.signals[STAGE] = last, program[last, CHANNEL]
    return work


@kernel
def _send_rows(levels: Integers, depth: int, rows: Integers, outbox: Vector) -> int:
    level, at, work = level_at(levels, depth), 0, 0
    A, mask = level.A, bound_mask(level.lower)
    while at < len(rows):
        i = uint64(rows[at])
        outbox[at], outbox[at + 1], outbox[at + 2] = level.stale[i], level.b[i], level.diagonal[i]
        outbox[at + 3], outbox[at + 4] = level.lower[i & mask], level.upper[i & mask]
        at, work = at + ROW_HEADER, work + ROW_HEADER
        for k in entries(A.starts, i) if level.stale[i] else span(0, 0):
            outbox[at + int64(k - A.starts[i])] = A.values[k]
            work += 1
        at += int64(A.starts[i + uint64(1)] - A.starts[i])
    return work


@kernel
def _receive_rows(
    levels: Integers, depth: int, rows: Integers, slots: Integers, board: Vector
) -> int:
    level, at, work = level_at(levels, depth), 0, 0
    A, mask = level.A, bound_mask(level.lower)
    while at < len(rows):
        i, words = uint64(rows[at]), board[slots[at] :]
        level.stale[i], level.b[i], level.diagonal[i] = words[0] != 0.0, words[1], words[2]
        level.lower[i & mask], level.upper[i & mask] = words[3], words[4]
        level.live[i] = words[2] > 0.0
        for k in entries(A.starts, i) if level.stale[i] else span(0, 0):
            A.values[k] = words[ROW_HEADER + int64(k - A.starts[i])]
            work += 1
        at += ROW_HEADER + int64(A.starts[i + uint64(1)] - A.starts[i])
        work += ROW_HEADER
    return work


@kernel
def post_step(task: CycleTask, board: Vector) -> int:
    mail, channel, state = task.mail, task.signals[STAGE], task.state
    if channel == WHOLE:  # tells the emulator that another program starts
        halo.stamp(mail, int64(0), np.float64(state[BASE]), board)
    if channel <= 0:
        return 0
    (depth, kind), work = divmod(channel - 1, CHANNELS), mail.work[0, channel]
    level = level_at(task.levels, depth)
    if kind == ROWS:
        first, last = mail.sent_cuts[channel] + 1, mail.sent_cuts[channel + 1]
        outbox = board[mail.first_slot + first :]
        work = 1 + _send_rows(task.levels, depth, mail.sent[first:last], outbox)
    elif kind == FREE:
        halo.send_vector(mail, channel, level.free, board)
    else:
        halo.send_vector(mail, channel, level.w if kind == ALL_W else level.x, board)
    halo.stamp(mail, channel, np.float64(state[BASE] + state[AWAITED]), board)
    return work


@kernel
def _receive(levels: Integers, mail: Mail, channel: int, first: int, board: Vector) -> int:
    depth, kind = divmod(channel - 1, CHANNELS)
    level, last = level_at(levels, depth), mail.target_cuts[channel + 1]
    if kind == ROWS:
        return _receive_rows(levels, depth, mail.targets[first:last], mail.slots[first:last], board)
    if kind == FREE:
        halo.receive_vector(mail, channel, first, level.free, board)
    else:
        halo.receive_vector(mail, channel, first, level.w if kind == ALL_W else level.x, board)
    return last - first


@kernel
def collect_step(task: CycleTask, board: Vector) -> tuple[int, int]:
    state, program, signals = task.state, task.program, task.signals
    awaited, outcome, work = state[AWAITED], NEXT_STAGE, 0
    if awaited >= 0:
        channel, since = program[awaited, CHANNEL], program[awaited, SINCE]
        first = halo.first_word(task.mail, channel, np.float64(state[BASE] + since), board)
        if first < 0 and since == awaited:
            signals[STAGE] = IDLE
            return NEXT_STAGE, 0
        if channel and first >= 0:
            work = _receive(task.levels, task.mail, channel, first, board)
        state[CURSOR], state[AWAITED], outcome = awaited + 1, -1, program[awaited, OUTCOME]
    signals[STAGE] = 0
    if not state[IS_FREE]:
        return (FINISHED if state[CURSOR] == state[STOP] else outcome), work
    if state[CURSOR] < state[STOP]:
        return NEXT_STAGE, work
    signals[STAGE], state[IS_REPORTED] = IDLE if state[IS_REPORTED] else 0, 1
    return (NEXT_STAGE if signals[STAGE] == IDLE else PHASE_DONE), work


define_task(CycleTask, local_step=take_step, post=post_step, collect=collect_step)
