"""The task of a worker in Lemke's method: pivots on a block of columns of a condensed tableau.

The tableau is x_B + T x_N = values, for w = Ax + b + dt. The variables are numbered w_i = i,
x_i = size + i and t = 2 size. Each worker keeps all of `values` and of the basis. A phase makes one
pivot and chooses the next: the entering column is broadcast, and everyone runs the ratio test.
"""

from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, span
from smplcp.jit import kernel
from smplcp.jit.lanes import LANES, broadcast, load, multiply_add, store
from smplcp.runtime.exchange import (
    AGAIN,
    BROADCAST,
    EVERYONE,
    FINISHED,
    PATTERN,
    PHASE_DONE,
    ROOT,
    WORDS,
    Mail,
    define_task,
)

# Places in `state`. TIED counts the rows in `ties`, and COMPARED the columns of the basis's inverse
# that have failed to part them. MARK is a hash of the basis, and OLD_MARK that of an earlier one.
# UPDATES counts the changes of this worker's columns; a pivot skips those with a zero in its row.
SIZE, STAGE, ENTERING, ROW, TIED, COMPARED, PIVOTS, MARK, OLD_MARK, UPDATES = range(10)
STATE_LENGTH = UPDATES + 1

# Stages
PIVOTING, BREAKING_TIE, AT_SOLUTION, ON_RAY, IN_CYCLE = range(5)

# Places in `tolerances`, which hold for data scaled to about 1.
LEAST_PIVOT, SLACK, NEGLIGIBLE = range(3)

# A path seldom has over a few pivots a row. One far longer is cycling or exponential.
PIVOTS_A_ROW, SPARE_PIVOTS = 20, 1000

_TIED_PIVOT_SHARE = 1e-6  # of the largest: a smaller one may be a zero plus rounding
_TIE_SHARE = 100.0  # SLACK times this is the relative difference of ratios that still tie
_SAME = 1e-10


class PivotTask(NamedTuple):
    signals: Integers
    mail: Mail
    part_work: Integers
    columns: Vector  # this worker's columns of T, one a row, padded with zeros to whole lanes
    column: Vector  # the entering one
    values: Vector
    basic: Integers  # the variable of each row
    nonbasic: Integers  # the variable of each column
    places: Integers  # each variable's row, or -1 - its column
    ties: Integers
    state: Integers
    tolerances: Vector
    worker: int
    workers: int

    def is_pivoting(self) -> bool:
        """The emulator has a price of its own for pivots."""
        return True


@kernel(inline=True)
def own_columns(size: int, worker: int, workers: int) -> tuple[int, int]:
    return (size + 1) * worker // workers, (size + 1) * (worker + 1) // workers


@kernel(inline=True)
def add_multiple(target: Vector, factor: float, source: Vector, size: int) -> None:
    """target += factor source, over whole lanes."""
    factors = broadcast(factor)
    for i in range(0, size, LANES):
        store(target, i, multiply_add(factors, load(source, i), load(target, i)))


@kernel(inline=True)
def _scramble(variable: int) -> int:
    bits = (variable + 1) * 0x5851F42D4C957F2D
    bits = (bits ^ (bits >> 29)) * 0x2545F4914F6CDD1D
    return bits ^ (bits >> 32)


@kernel
def pivot(task: PivotTask) -> int:
    """Exchange the entering variable with that of the chosen row."""
    state, column, values, places = task.state, task.column, task.values, task.places
    if state[STAGE] != PIVOTING:
        return 0
    size, row, entering = state[SIZE], state[ROW], state[ENTERING]
    first, last = own_columns(size, task.worker, task.workers)
    place, inverse, updated = -1 - places[entering], 1.0 / column[row], 1
    for k in range(last - first):
        # To and fro, so that a pivot starts with the columns that are still in the cache.
        j = k if state[PIVOTS] & 1 else last - first - 1 - k
        target = task.columns[j]
        if first + j == place:
            for i in span(0, size):
                target[i] = 0.0
            target[row] = 1.0
        factor = target[row] * inverse
        if factor != 0.0:
            add_multiple(target, -factor, column, size)
            target[row] = factor
            updated += 1
    step = max(values[row] * inverse, 0.0)
    tie = _TIE_SHARE * task.tolerances[SLACK]
    for i in span(0, size):  # tied rows reach zero exactly, and so stay tied
        left = values[i] - step * column[i]
        values[i] = 0.0 if abs(left) <= tie * values[i] else left
    values[row] = step

    leaving = task.basic[row]
    task.basic[row], task.nonbasic[place] = entering, leaving
    places[entering], places[leaving] = row, -1 - place
    state[ENTERING] = leaving + size if leaving < size else leaving - size
    state[PIVOTS] += 1
    state[UPDATES] += updated - 1
    if leaving == 2 * size or values[places[2 * size]] <= task.tolerances[NEGLIGIBLE]:
        state[STAGE] = AT_SOLUTION
    # Rounding can defeat the lexicographic rule, so watch for a cycle by Brent's method.
    state[MARK] ^= _scramble(entering) ^ _scramble(leaving)
    if state[MARK] == state[OLD_MARK] and state[STAGE] == PIVOTING:
        state[STAGE] = IN_CYCLE
    if state[PIVOTS] & (state[PIVOTS] - 1) == 0:
        state[OLD_MARK] = state[MARK]
    return updated * size


@kernel
def _post_tie(task: PivotTask, board: Vector) -> int:
    """Post the first own column of the basis's inverse that parts the tied rows, and who stays."""
    state, column, ties = task.state, task.column, task.ties
    size, tied, work = state[SIZE], state[TIED], 0
    first, last = own_columns(size, task.worker, task.workers)
    at = task.worker * (tied + 1)
    for k in range(state[COMPARED], size):
        place = -1 - task.places[k]
        if first <= place < last:
            entries, bound, parted = task.columns[place - first], np.inf, False
            for t in range(tied):
                entry = entries[ties[t]]
                bound = min(bound, (entry + _SAME * (1.0 + abs(entry))) / column[ties[t]])
            for t in range(tied):
                stays = entries[ties[t]] / column[ties[t]] <= bound
                board[at + 1 + t] = 1.0 if stays else 0.0
                parted |= not stays
            work += 2 * tied
            if parted:
                board[at] = k
                return work
    board[at] = size
    return work


@kernel
def post_column(task: PivotTask, board: Vector) -> int:
    state, signals = task.state, task.signals
    if state[STAGE] == BREAKING_TIE:
        signals[PATTERN], signals[WORDS] = EVERYONE, state[TIED] + 1
        return _post_tie(task, board)
    signals[PATTERN], signals[ROOT], signals[WORDS] = BROADCAST, 0, 0
    if state[STAGE] != PIVOTING:
        return 0
    size, place = state[SIZE], -1 - task.places[state[ENTERING]]
    signals[ROOT], signals[WORDS] = ((place + 1) * task.workers - 1) // (size + 1), size
    if signals[ROOT] != task.worker:
        return 0
    entering = task.columns[place - own_columns(size, task.worker, task.workers)[0]]
    for i in span(0, size):
        board[i] = entering[i]
    return size


@kernel
def _ratio_test(task: PivotTask, board: Vector) -> int:
    """List in `ties` the rows that block the entering variable first, and return how many."""
    column, values, ties, size = task.column, task.values, task.ties, task.state[SIZE]
    largest = 1.0
    for i in span(0, size):
        column[i] = board[i]
        largest = max(largest, abs(board[i]))
    least, slack = task.tolerances[LEAST_PIVOT] * largest, task.tolerances[SLACK]
    bound, found = np.inf, 0
    for i in range(size):
        value = max(values[i], 0.0)
        if (column[i] > least) & (value <= bound * column[i]):
            bound = min(bound, (value + slack * (1.0 + _TIE_SHARE * value)) / column[i])
            ties[found] = i
            found += 1
    best = 0.0
    for t in range(found):
        if values[ties[t]] <= bound * column[ties[t]]:
            best = max(best, column[ties[t]])
    tied = 0
    for t in range(found):
        i = ties[t]
        if values[i] <= bound * column[i] and column[i] >= _TIED_PIVOT_SHARE * best:
            if task.basic[i] == 2 * size:
                ties[0] = i
                return 1
            ties[tied] = i
            tied += 1
    return tied


@kernel
def _break_tie(task: PivotTask, board: Vector) -> int:
    """Go through the basis's inverse up to the first posted column; return how many rows stay."""
    state, ties = task.state, task.ties
    size, tied, at = state[SIZE], state[TIED], 0
    for other in range(0, task.workers * (tied + 1), tied + 1):
        if board[other] < board[at]:
            at = other
    parting = np.int64(board[at])
    # A basic w_k has a unit column, which puts its own row behind all the others.
    last, kept = 0, 0
    for t in range(tied):
        if task.basic[ties[t]] > task.basic[ties[last]]:
            last = t
    if task.basic[ties[last]] < parting or parting == size:
        ties[0] = ties[last]
        return 1
    for t in range(tied):
        if task.basic[ties[t]] > parting and board[at + 1 + t] != 0.0:
            kept += 1
    # If unit columns have put out all the rows that this column favours, it must be read again.
    state[COMPARED] = parting + 1 if kept else parting
    stay = 0
    for t in range(tied):
        if task.basic[ties[t]] > parting and (kept == 0 or board[at + 1 + t] != 0.0):
            ties[stay] = ties[t]
            stay += 1
    return stay


@kernel
def choose_row(task: PivotTask, board: Vector) -> tuple[int, int]:
    state = task.state
    if state[STAGE] == PIVOTING:
        tied, work = _ratio_test(task, board), 2 * state[SIZE]
        state[COMPARED] = 0
    elif state[STAGE] == BREAKING_TIE:
        tied, work = _break_tie(task, board), task.workers + 3 * state[TIED]
    else:
        return FINISHED, 0
    state[TIED], state[ROW] = tied, task.ties[0]
    if tied == 0:
        state[STAGE] = ON_RAY
        return FINISHED, work
    state[STAGE] = PIVOTING if tied == 1 else BREAKING_TIE
    return (PHASE_DONE if tied == 1 else AGAIN), work


@kernel
def pivot_alone(task: PivotTask, board: Vector, most: int) -> int:
    """Up to `most` phases of a task that has all the columns; returns how many."""
    for done in range(most):
        if task.state[STAGE] != PIVOTING:
            return done
        pivot(task)
        outcome = np.int64(AGAIN)
        while outcome == AGAIN:
            post_column(task, board)
            outcome = choose_row(task, board)[0]
    return most


@kernel
def update_columns(columns: Vector, column: Vector) -> None:
    """The arithmetic of two pivots, to and fro as in `pivot`, to be timed."""
    for j in range(-len(columns), len(columns)):
        add_multiple(columns[max(j, -1 - j)], -1e-9, column, len(column))


define_task(PivotTask, local_step=pivot, post=post_column, collect=choose_row)
