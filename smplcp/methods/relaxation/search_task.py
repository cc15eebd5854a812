"""The task of a GPSOR or ASOR worker: sweep, then share in an exact line search.

The sweeps take z to p. With d = p - z, the new iterate is z + lambda d, where lambda is the least
of -d'(Mz + q) / d'Md and the longest step inside the box. A phase has two exchanges: neighbours
swap their parts of p, then everyone adds up the workers' shares of the sums.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, dot, entries, span
from smplcp.jit import FUSED, by_type, kernel
from smplcp.methods.relaxation.row_kernels import DenseRows, SorRows, Unknowns
from smplcp.methods.relaxation.sweep_task import Holds, sweep_stage
from smplcp.runtime.exchange import (
    AGAIN,
    EVERYONE,
    NEIGHBOURS,
    PATTERN,
    PHASE_DONE,
    REPEATS,
    WORDS,
    Mail,
    combine,
    define_task,
    publish,
)

SHARES = 4  # slope, curvature, squared length, longest step

# Places in `state`
SUMMING, LAST_MOVE, SLOW_RATIO, MANY_SWEEPS = range(4)


class SearchTask(NamedTuple):
    signals: Integers
    mail: Mail
    part_work: Integers
    cuts: Integers
    rows: Any
    unknowns: Unknowns  # its x is p
    holds: Holds
    z: Vector
    direction: Vector
    diagonal: Vector  # of the worker's rows
    state: Vector
    worker: int
    workers: int


@kernel(math=FUSED, inline=True)
def _sparse_products(rows: SorRows, row: int, z: Vector, d: Vector) -> tuple[float, float]:
    left = max(int64(row) + rows.offset - 1, 0)
    of_z, of_d = rows.near[row] * z[left], rows.near[row] * d[left]
    for k in entries(rows.A.starts, row):
        of_z += rows.A.values[k] * z[rows.A.columns[k]]
        of_d += rows.A.values[k] * d[rows.A.columns[k]]
    return of_z, of_d


@kernel(inline=True)
def _dense_products(rows: DenseRows, row: int, z: Vector, d: Vector) -> tuple[float, float]:
    return dot(rows.A[row], z), dot(rows.A[row], d)


_products = by_type({SorRows: _sparse_products, DenseRows: _dense_products})


@kernel(math=FUSED)
def post_search(task: SearchTask, board: Vector) -> int:
    unknowns, z, d = task.unknowns, task.z, task.direction
    if not task.state[SUMMING]:
        task.signals[PATTERN] = NEIGHBOURS
        return publish(task.mail, np.int64(0), unknowns.x, board)
    for i in span(0, len(z)):
        d[i] = unknowns.x[i] - z[i]
    slope, curvature, length, longest, moved = 0.0, 0.0, 0.0, np.inf, 0
    for row in span(0, len(task.diagonal)):
        i = row + uint64(task.rows.offset)
        if d[i] != 0.0:
            of_z, of_d = _products(task.rows, row, z, d)
            slope += d[i] * task.diagonal[row] * (z[i] + of_z - unknowns.b[i])
            curvature += d[i] * task.diagonal[row] * (d[i] + of_d)
            length += d[i] * d[i]
            bounds = unknowns.upper if d[i] > 0.0 else unknowns.lower
            longest = min(longest, (bounds[i & uint64(unknowns.bound_mask[0])] - z[i]) / d[i])
            moved += 1
    share = board[task.worker * SHARES :]
    share[0], share[1], share[2], share[3] = slope, curvature, length, longest
    task.signals[PATTERN], task.signals[WORDS] = EVERYONE, SHARES
    # The sums and the division of a row that moved take as long as nine multiply-adds.
    return 2 * len(z) + 9 * moved + 2 * moved * task.part_work[0] // len(task.diagonal)


@kernel
def collect_search(task: SearchTask, board: Vector) -> tuple[int, int]:
    state, x, z = task.state, task.unknowns.x, task.z
    state[SUMMING] = 1.0 - state[SUMMING]
    if state[SUMMING]:
        return AGAIN, combine(task.mail, np.int64(0), x, board)
    slope, curvature, length, longest = 0.0, 0.0, 0.0, np.inf
    for at in range(0, task.workers * SHARES, SHARES):
        slope, curvature = slope + board[at], curvature + board[at + 1]
        length, longest = length + board[at + 2], min(longest, board[at + 3])
    step = min(-slope / curvature if curvature > 0.0 else np.inf, max(longest, 1.0))
    if slope >= 0.0 or step == np.inf:  # rounding hides the slope, or there is no minimum
        step = 1.0
    for i in span(0, len(z)):
        z[i] = x[i] if step == 1.0 else z[i] + step * task.direction[i]
        x[i] = z[i]
    move = step * np.sqrt(length)
    slow = move > state[SLOW_RATIO] * state[LAST_MOVE]
    task.signals[REPEATS] = 1 if slow else int(state[MANY_SWEEPS])
    state[LAST_MOVE] = move
    return PHASE_DONE, 2 * len(z) + task.workers * SHARES


define_task(SearchTask, local_step=sweep_stage, post=post_search, collect=collect_search)
