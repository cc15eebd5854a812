"""The task of a GPSOR or ASOR worker on a least-norm linear program, from A alone.

The objective is |r|^2 / 2 - epsilon b'u over u, v >= 0, where r = A'u + v - c. A worker holds some
rows of A with their u, and all of v and r. Its sweeps move its u by d. One exchange tells everyone
each worker's A'd; then all find the same step along d, and relax their own copy of v.
"""

from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Integers, entries, row_times, span
from smplcp.jit import kernel
from smplcp.runtime.exchange import EVERYONE, PATTERN, PHASE_DONE, REPEATS, WORDS, Mail, define_task

# A message is A'd, then these: epsilon b'd, |d|^2, and the longest step that keeps u >= 0.
GAIN, SQUARED_LENGTH, LONGEST, SCALARS = range(4)


class ProgramTask(NamedTuple):
    signals: Integers
    mail: Mail
    part_work: Integers
    A: Csr
    diagonal: Vector  # of AA'
    b: Vector  # times epsilon
    u: Vector
    swept_u: Vector
    v: Vector
    r: Vector
    swept_r: Vector  # with this worker's moves alone
    last_move: Vector  # one number
    omega: float
    sweeps: int
    ratio: float
    worker: int
    workers: int


@kernel
def sweep_rows(task: ProgramTask) -> int:
    A, u, r, work = task.A, task.swept_u, task.swept_r, task.part_work[0]
    for i in span(0, len(u)):
        value = u[i] - task.omega * (row_times(A, i, r) - task.b[i]) / task.diagonal[i]
        value = 0.0 if value < 0.0 else value
        change, u[i] = value - u[i], value
        if change != 0.0:
            for k in entries(A.starts, i):
                r[A.columns[k]] += change * A.values[k]
                work += 1
    return work


@kernel
def post_direction(task: ProgramTask, board: Vector) -> int:
    n = len(task.r)
    message = board[task.worker * (n + SCALARS) :]
    for j in span(0, n):
        message[j] = task.swept_r[j] - task.r[j]
    gain, length, longest = 0.0, 0.0, np.inf
    for i in span(0, len(task.u)):
        d = task.swept_u[i] - task.u[i]
        gain, length = gain + task.b[i] * d, length + d * d
        if d < 0.0:
            longest = min(longest, -task.u[i] / d)
    message[n + GAIN], message[n + SQUARED_LENGTH], message[n + LONGEST] = gain, length, longest
    task.signals[PATTERN], task.signals[WORDS] = EVERYONE, n + SCALARS
    return n + 4 * len(task.u)


@kernel
def search_and_relax(task: ProgramTask, board: Vector) -> tuple[int, int]:
    u, v, r, change = task.u, task.v, task.r, task.swept_r
    n, words = len(r), len(r) + SCALARS
    slope, curvature, length, longest = 0.0, 0.0, 0.0, np.inf
    for at in range(n, task.workers * words, words):
        slope, length = slope - board[at + GAIN], length + board[at + SQUARED_LENGTH]
        longest = min(longest, board[at + LONGEST])
    for j in range(n):
        total = board[j]
        for at in range(words + j, task.workers * words, words):
            total += board[at]
        change[j], slope, curvature = total, slope + total * r[j], curvature + total * total
    step = min(-slope / curvature if curvature > 0.0 else np.inf, longest)
    if slope >= 0.0 or step == np.inf:  # rounding hides the slope, or there is no minimum
        step = 1.0
    for i in span(0, len(u)):
        u[i] = task.swept_u[i] = max(u[i] + step * (task.swept_u[i] - u[i]), 0.0)
    for j in span(0, n):
        moved = r[j] + step * change[j]
        fall = min(task.omega * moved, v[j])
        v[j] -= fall
        r[j] = task.swept_r[j] = moved - fall
    move = step * np.sqrt(length)
    task.signals[REPEATS] = 1 if move > task.ratio * task.last_move[0] else task.sweeps
    task.last_move[0] = move
    # A column costs its sum, two products for the search, one for the step and two to relax v.
    return PHASE_DONE, (task.workers - 1 + 5) * n + len(u) + SCALARS * task.workers


define_task(ProgramTask, local_step=sweep_rows, post=post_direction, collect=search_and_relax)
