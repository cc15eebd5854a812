"""Sweeps, and conjugate gradients on the free rows of a symmetric matrix, for one worker's pieces.

The rows are taken turn by turn. An entry lies BEFORE or AFTER its row in that order, or BESIDE it,
in another piece of the same turn.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Indices, Integers, clip, entries, span
from smplcp.jit import FUSED, REORDERED, kernel

BEFORE, AFTER, BESIDE, ITSELF = range(4)

_SHORT_ROWS = 3  # entries, on average


class Side(NamedTuple):
    """The entries on one side of the free rows, with each one's row as well."""

    starts: Indices
    rows: Indices
    columns: Indices
    values: Vector

    @classmethod
    def blank(cls, rows: int, count: Any) -> "Side":
        places = (np.zeros(size + 1, np.uint32) for size in (rows, count, count))
        return cls._make((*places, np.zeros(count + 1)))


@kernel
def find_sides(
    A: Csr, cuts: Integers, turns: Any, sides: Any, diagonal: Vector, damped: Vector
) -> None:
    """With `damped` as its diagonal, a sweep lowers the objective despite the entries BESIDE."""
    for piece in range(len(cuts) - 1):
        for i in range(cuts[piece], cuts[piece + 1]):
            beside = 0.0
            for k in entries(A.starts, i):
                j = int64(A.columns[k])
                if cuts[piece] <= j < cuts[piece + 1]:
                    sides[k] = ITSELF if j == i else int64(j > i)
                else:
                    sides[k] = BESIDE if turns[j] == turns[i] else int64(turns[j] > turns[i])
                if sides[k] == BESIDE:  # scaled on both sides, so that units don't matter
                    beside += (
                        abs(A.values[k]) / np.sqrt(abs(diagonal[i])) / np.sqrt(abs(diagonal[j]))
                    )
            damped[i] = diagonal[i] * max(1.0, (1.0 + beside) / 1.7)


@kernel(math=FUSED)
def sweep_turn(
    A: Csr,
    sides: Any,
    pieces: Integers,
    awake: Vector,
    z: Vector,
    box: Vector,
    b: Vector,
    backward: bool,
) -> int:
    """Projected Gauss-Seidel. `awake` has the inverse diagonal, or 0; `box`, q and the bounds."""
    work = 0
    for piece in range(len(pieces) if len(sides) else 0):  # these read the turn's first values
        for i in span(pieces[piece, 0], pieces[piece, 1]):
            b[i] = box[0, i]
            for k in entries(A.starts, i) if awake[i] != 0.0 else span(0, 0):
                if sides[k] == BESIDE:
                    b[i] += A.values[k] * z[A.columns[k]]
    for piece in range(len(pieces)):
        first, last = pieces[piece, 0], pieces[piece, 1]
        for visit in range(first, last):
            i = uint64(first + last - 1 - visit if backward else visit)
            if awake[i] != 0.0:
                total = b[i] if len(sides) else box[0, i]
                for k in entries(A.starts, i):
                    if not len(sides) or sides[k] != BESIDE:
                        total += A.values[k] * z[A.columns[k]]
                z[i] = clip(z[i] - awake[i] * total, box[1, i], box[2, i])
                work += int64(A.starts[i + uint64(1)] - A.starts[i])
    return work


@kernel(inline=True)
def _offer(S: Side, at: int, row: int, column: int, value: float, is_taken: bool) -> int:
    """Without a branch, which could not be predicted."""
    S.rows[at], S.columns[at], S.values[at] = row, column, value
    return at + uint64(is_taken)


@kernel
def extract(
    A: Csr, sides: Any, rows: Indices, places: Indices, scale: Vector, L: Side, U: Side, E: Side
) -> None:
    """The free `rows` and the same columns, scaled on both sides. `scale` is 0 for the others."""
    before, after, beside = uint64(0), uint64(0), uint64(0)
    for r in span(0, len(rows)):
        own = scale[rows[r]]
        for k in entries(A.starts, rows[r]):
            j = A.columns[k]
            value, side = A.values[k] * own * scale[j], sides[k] if scale[j] != 0.0 else ITSELF
            before = _offer(L, before, r, places[j], value, side == BEFORE)
            after = _offer(U, after, r, places[j], value, side == AFTER)
            if side == BESIDE:
                beside = _offer(E, beside, r, places[j], value, True)
        L.starts[r + uint64(1)], U.starts[r + uint64(1)] = before, after
        E.starts[r + uint64(1)] = beside


@kernel(math=FUSED)
def add_product(S: Side, first: int, last: int, x: Vector, y: Vector) -> int:
    """y += S x on the rows [first, last)."""
    for k in span(S.starts[first], S.starts[last]):
        y[S.rows[k]] += S.values[k] * x[S.columns[k]]
    return int64(S.starts[last] - S.starts[first])


@kernel(math=FUSED)
def solve_forward(S: Side, first: int, last: int, x: Vector) -> int:
    """x = (I + S)^-1 x. Short rows go entry by entry, since their ends can't be predicted."""
    start, stop = uint64(S.starts[first]), uint64(S.starts[last])
    if int64(stop - start) < _SHORT_ROWS * (last - first):
        for k in range(start, stop):
            x[S.rows[k]] -= S.values[k] * x[S.columns[k]]
        return int64(stop - start)
    for i in span(first, last):
        value = x[i]
        for k in entries(S.starts, i):
            value -= S.values[k] * x[S.columns[k]]
        x[i] = value
    return int64(stop - start)


@kernel(math=FUSED)
def solve_backward(S: Side, first: int, last: int, x: Vector) -> int:
    start, stop = uint64(S.starts[first]), uint64(S.starts[last])
    if int64(stop - start) < _SHORT_ROWS * (last - first):
        for back in range(start, stop):
            k = start + stop - uint64(1) - back
            x[S.rows[k]] -= S.values[k] * x[S.columns[k]]
        return int64(stop - start)
    for back in span(first, last):
        i = uint64(first + last - 1) - back
        value, end = x[i], uint64(S.starts[i]) + uint64(S.starts[i + uint64(1)]) - uint64(1)
        for k in entries(S.starts, i):  # the nearest last, as it was only just computed
            value -= S.values[end - k] * x[S.columns[end - k]]
        x[i] = value
    return int64(stop - start)


@kernel(math=REORDERED)
def quadratic_form(S: Side, first: int, last: int, x: Vector) -> float:
    total = 0.0
    for k in span(S.starts[first], S.starts[last]):
        total += S.values[k] * x[S.rows[k]] * x[S.columns[k]]
    return total


@kernel(math=REORDERED)
def add_and_dot(first: int, last: int, t: Vector, u: Vector, p: Vector) -> float:
    """u += t, and p'u."""
    total = 0.0
    for i in span(first, last):
        u[i] += t[i]
        total += p[i] * u[i]
    return total


@kernel(math=REORDERED)
def take_step(
    first: int, last: int, step: float, t: Vector, u: Vector, x: Vector, r: Vector
) -> float:
    """x += step t and r -= step u; returns r'r."""
    total = 0.0
    for i in span(first, last):
        x[i] += step * t[i]
        r[i] -= step * u[i]
        total += r[i] * r[i]
    return total
