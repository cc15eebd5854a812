"""The task of an `active_cg` worker. A phase runs one of the programs that `write_programs` lists.

The preconditioner is symmetric Gauss-Seidel, in Eisenstat's form, which costs no more than a plain
product. With A = I + L + U + E by the sides of its entries, and t = (I + U)^-1 p, the operator
(I + L)^-1 A (I + U)^-1 takes p to t + (I + L)^-1 (p - t + E t).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import int64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Indices, Integers, clip, dot, span
from smplcp.jit import kernel
from smplcp.methods.gradient import cg_kernels
from smplcp.methods.gradient.cg_kernels import Side
from smplcp.runtime import exchange, halo
from smplcp.runtime.exchange import PATTERN, STAGE, WORDS, Mail, define_task

# Columns of a program: what to do, for which turn, and what to exchange then.
ACTION, TURN, CARGO = range(3)
SWEEP, SWEEP_BACK, ACCEPT, CHOOSE, EXTRACT, FORWARD, BACKWARD = range(7)
DIRECT, PREPARE, CURVE, DESCEND, TRY, JUDGE = range(7, 13)
X, R, P, T, U = range(5)  # rows of `vectors`
Z, SCALE, SUMS, NOTHING = range(5, 9)  # a cargo is one of these, or T or U
Q, LOWER, UPPER, W, DIAGONAL, INVERSE, AWAKE = range(7)  # rows of `box`

# Places in `state`, and in `numbers`. The two TOTALS are those of the last SUMS.
CURSOR, START, STOP, WORKER, TEAM = range(5)
TOTALS, SHIFT, HELD, SIZE, GOAL, RATIO, LENGTH = 0, *range(2, 8)


class CgTask(NamedTuple):
    signals: Integers
    mail: Mail  # a stage for each turn, and one for all
    part_work: Integers
    program: Integers
    state: Integers
    A: Csr
    sides: Any
    pieces: Integers  # by turn; each has its rows' range, its free rows' range, and its number
    turn_cuts: Integers  # of the pieces
    box: Vector  # a column for each of its own rows
    z: Vector
    scale: Vector  # 0 unless the unknown is free
    places: Indices  # of each unknown among the free ones; the last place for the others
    free_rows: Indices
    L: Side
    U: Side
    E: Side
    vectors: Vector
    sums: Vector  # two for each piece, in the order of the rows
    numbers: Vector


def write_programs(turns: int, sweeps: int) -> tuple[Integers, list[range]]:
    """The table, and in it: the sweeps, the start of CG, one step, and a trial of its answer."""
    rising, every = range(turns), turns
    forward = [(FORWARD, turn, U if turn < turns - 1 else NOTHING) for turn in rising]
    there, back = [(SWEEP, k, Z) for k in rising], [(SWEEP_BACK, k, Z) for k in rising[::-1]]
    programs = [
        [(ACCEPT, every, Z), *(row for k in range(sweeps) for row in (back if k % 2 else there))],
        [(CHOOSE, every, SCALE), (EXTRACT, every, NOTHING), *forward, (DESCEND, -1, SUMS)],
        [(DIRECT, every, NOTHING), *((BACKWARD, turn, T) for turn in rising[::-1])],
        [(TRY, every, T), (JUDGE, every, SUMS)],
    ]
    programs[2] += [(PREPARE, every, NOTHING), *forward, (CURVE, 0, SUMS), (DESCEND, 0, SUMS)]
    ends = np.cumsum([0, *map(len, programs)]).tolist()
    return np.concatenate(programs).astype(np.int64), list(map(range, ends, ends[1:]))


@kernel
def _choose(z: Vector, box: Vector, numbers: Vector, scale: Vector) -> None:
    """The next sweeps skip rows that are held at a bound by much more than any row's error."""
    for i in span(0, box.shape[1]):
        w, diagonal, is_inside = box[W, i], box[DIAGONAL, i], box[LOWER, i] < z[i] < box[UPPER, i]
        is_held = abs(w) > numbers[HELD] * abs(diagonal) and (box[LOWER, i] < z[i]) == (w < 0)
        box[AWAKE, i] = 0.0 if is_held and not is_inside else box[INVERSE, i]
        scale[i] = (
            1 / math.sqrt(diagonal * (1 + numbers[SHIFT])) if is_inside and diagonal > 0 else 0.0
        )


@kernel
def _extract(task: CgTask) -> int:
    pieces, scale, places, vectors, count = task.pieces, task.scale, task.places, task.vectors, 0
    for piece in range(len(pieces)):
        pieces[piece, 2] = count
        for i in span(pieces[piece, 0], pieces[piece, 1]):
            places[i], task.free_rows[count] = count if scale[i] else len(scale), i
            vectors[X, count], vectors[P, count], vectors[U, count] = (
                0,
                0,
                -task.box[W, i] * scale[i],
            )
            count += scale[i] != 0.0
        pieces[piece, 3] = count
    rows = task.free_rows[:count]
    for i in span(task.box.shape[1], len(scale)):
        places[i] = count if scale[i] else len(scale)
        count += scale[i] != 0.0
    cg_kernels.extract(task.A, task.sides, rows, places, scale, task.L, task.U, task.E)
    return 2 * len(scale) + 4 * len(task.A.values) * len(rows) // max(len(scale), 1)


@kernel
def _on_piece(task: CgTask, action: int, turn: int, first: int, last: int, sums: Vector) -> int:
    """The actions on vectors."""
    vectors, numbers, rows, scale, work = task.vectors, task.numbers, task.free_rows, task.scale, 0
    x, r, p, t, u = vectors[X], vectors[R], vectors[P], vectors[T], vectors[U]
    if action == DIRECT:
        for i in span(first, last):
            p[i] = t[i] = r[i] + numbers[RATIO] * p[i]
    elif action == PREPARE:
        for i in span(first, last):
            u[i] = p[i] - t[i]
        work = cg_kernels.add_product(task.E, first, last, t, u)
    elif action == CURVE:
        sums[0] = cg_kernels.add_and_dot(first, last, t, u, p)
    elif action == DESCEND and turn < 0:
        for i in span(first, last):
            r[i] = u[i]
        sums[0] = dot(r[first:last], r[first:last])
    elif action == DESCEND:
        step = numbers[SIZE] / numbers[TOTALS] if numbers[TOTALS] > 0.0 else 0.0
        sums[0] = cg_kernels.take_step(first, last, step, t, u, x, r) if step else 0.0
    elif action == TRY:
        for i in span(first, last):
            start, j = task.z[rows[i]], rows[i]
            u[i] = clip(
                start + numbers[LENGTH] * x[i] * scale[j], task.box[LOWER, j], task.box[UPPER, j]
            )
            t[i] = (u[i] - start) / scale[j]
    elif action == JUDGE:
        sums[0], sums[1] = 0.0, dot(t[first:last], t[first:last]) / (1 + numbers[SHIFT])
        for i in span(first, last):
            sums[0] += t[i] * task.box[W, rows[i]] * scale[rows[i]]
        for S in task.L, task.U, task.E:
            sums[1] += cg_kernels.quadratic_form(S, first, last, t)
            work += int64(S.starts[last] - S.starts[first])
    elif numbers[LENGTH] > 0.0:  # ACCEPT
        for i in span(first, last):
            task.z[rows[i]] = u[i]
    return work + 2 * (last - first)


@kernel
def _act(task: CgTask, action: int, turn: int) -> int:
    pieces, box, work = task.pieces, task.box, 0
    if action == CHOOSE:
        _choose(task.z, box, task.numbers, task.scale)
        return 3 * box.shape[1]
    if action == EXTRACT:
        return _extract(task)
    if action <= SWEEP_BACK or FORWARD <= action <= BACKWARD:
        pieces = pieces[task.turn_cuts[turn] : task.turn_cuts[turn + 1]]
    if action <= SWEEP_BACK:
        sides, b = task.sides[: len(task.sides) * (len(task.E.values) > 1)], task.vectors[R]
        return cg_kernels.sweep_turn(
            task.A, sides, pieces, box[AWAKE], task.z, box, b, action > SWEEP
        )
    t, u = task.vectors[T], task.vectors[U]
    for piece in range(len(pieces)):
        first, last = pieces[piece, 2], pieces[piece, 3]
        if action == FORWARD:
            work += cg_kernels.solve_forward(task.L, first, last, u)
        elif action == BACKWARD:
            work += cg_kernels.solve_backward(task.U, first, last, t)
        else:
            work += _on_piece(task, action, turn, first, last, task.sums[2 * pieces[piece, 4] :])
    return work


@kernel
def run_actions(task: CgTask) -> int:
    """Up to the next exchange. A worker that is alone needs none but the sums."""
    state, program, work = task.state, task.program, 0
    while True:
        at = state[CURSOR]
        work += _act(task, program[at, ACTION], program[at, TURN])
        cargo = program[at, CARGO]
        if at + 1 == state[STOP] or cargo == SUMS or (cargo != NOTHING and state[TEAM] > 1):
            task.signals[STAGE] = 0 if cargo == SUMS else program[at, TURN]
            task.signals[PATTERN] = exchange.EVERYONE if cargo == SUMS else exchange.NEIGHBOURS
            return work
        state[CURSOR] += 1


@kernel
def post_cargo(task: CgTask, board: Vector) -> int:
    cargo, stage, mail = task.program[task.state[CURSOR], CARGO], task.signals[STAGE], task.mail
    if cargo == SUMS:
        for k in range(len(task.sums)):
            board[task.state[WORKER] * len(task.sums) + k] = task.sums[k]
        return 2 * len(task.pieces)
    if cargo >= Z:
        halo.send_vector(mail, stage, task.z if cargo == Z else task.scale, board)
    else:
        for k in span(mail.sent_cuts[stage] + 1, mail.sent_cuts[stage + 1]):
            board[mail.first_slot + int64(k)] = task.vectors[cargo, task.places[mail.sent[k]]]
    return mail.work[0, stage]


@kernel
def collect_cargo(task: CgTask, board: Vector) -> tuple[int, int]:
    state, numbers, mail, stage = task.state, task.numbers, task.mail, task.signals[STAGE]
    cargo, work = task.program[state[CURSOR], CARGO], mail.work[1, stage]
    first = halo.first_word(mail, stage, -np.inf, board)
    if cargo == SUMS:
        slope, curvature, work = 0.0, 0.0, state[TEAM]
        for k in range(state[TEAM] * task.signals[WORDS] // 2):
            slope, curvature = slope + board[2 * k], curvature + board[2 * k + 1]
        numbers[TOTALS], numbers[TOTALS + 1] = slope, curvature
    elif cargo >= Z:
        halo.receive_vector(mail, stage, first, task.z if cargo == Z else task.scale, board)
    else:
        for k in span(first, mail.target_cuts[stage + 1]):
            task.vectors[cargo, task.places[mail.targets[k]]] = board[mail.slots[k]]
    is_descent, state[CURSOR] = task.program[state[CURSOR], ACTION] == DESCEND, state[CURSOR] + 1
    if state[CURSOR] < state[STOP]:
        return exchange.NEXT_STAGE, work
    state[CURSOR] = state[START]
    if is_descent:
        numbers[RATIO], numbers[SIZE] = numbers[TOTALS] / numbers[SIZE], numbers[TOTALS]
    is_solved = is_descent and not numbers[SIZE] > numbers[GOAL]
    return (exchange.FINISHED if is_solved else exchange.PHASE_DONE), work


define_task(CgTask, local_step=run_actions, post=post_cargo, collect=collect_cargo)
