"""Classical algebraic coarsening and interpolation, after Ruge and Stueben.

A is in the scaled form of `levels`. Row i depends strongly on the entries up to limits[i].
"""

from typing import Any

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags, Indices, Integers, Signed, entries, span
from smplcp.jit import FUSED, kernel

Kinds = NDArray[np.int8]

UNDECIDED, FINE, COARSE, JUST_PROMOTED, PROMOTED = 0, -1, 1, 2, -2  # coarse if above 0
DROPPED = 3  # by `thinning`, but it counts as coarse until the gaps are mended


@kernel
def find_limits(A: Csr, threshold: float, limits: Any) -> None:
    """An entry is strong if it is at least `threshold` times the row's most negative."""
    for i in span(0, len(limits)):
        most, total = np.float32(0.0), np.float32(0.0)
        for k in entries(A.starts, i):
            most, total = min(most, A.values[k]), total + min(A.values[k], np.float32(0.0))
        # Smoothing alone settles a row whose neighbours hardly matter.
        limits[i] = threshold * most if total < -2e-3 else -np.inf


@kernel
def strong_links(
    A: Csr,
    limits: Any,
    first: int,
    names: Indices,
    region: int,
    size: int,
    starts: Indices,
    links: Indices,
) -> None:
    """The graph of the rows from `first` on, among the `size` names from `region` on."""
    at = uint64(0)
    for row in span(0, len(starts) - 1):
        i = row + uint64(first)
        for k in entries(A.starts, i):
            links[at] = j = uint64(names[A.columns[k]]) - uint64(region)
            at += uint64((A.values[k] <= limits[i]) & (j < uint64(size)))
        starts[row + uint64(1)] = at


@kernel
def transpose(A: Csr, visits: Indices, T: Csr) -> None:
    """T = A', less the columns that T has no rows for. Values too, if T has room.

    A's rows are taken in the order `visits`. T.starts comes zeroed, with a spare place at its end.
    """
    width = uint64(len(T.starts) - 2)
    for k in span(0, A.starts[len(visits)]):
        if A.columns[k] < width:
            T.starts[uint64(A.columns[k]) + uint64(2)] += 1
    for j in span(2, len(T.starts)):
        T.starts[j] += T.starts[j - uint64(1)]
    for i in visits:
        for k in entries(A.starts, i):
            if A.columns[k] < width:
                cursor = uint64(A.columns[k]) + uint64(1)
                at = T.starts[cursor]
                T.columns[at], T.starts[cursor] = i, at + 1
                if len(T.values):
                    T.values[at] = A.values[k]


@kernel(inline=True)
def _unlink(rings: Indices, i: int) -> None:
    before, after = rings[i, 0], rings[i, 1]
    rings[before, 1], rings[after, 0] = after, before


@kernel(inline=True)
def _append(rings: Indices, i: int, head: int) -> None:
    last = rings[head, 0]
    rings[i, 0], rings[i, 1], rings[i, 2] = last, head, head
    rings[last, 1], rings[head, 0] = i, i


@kernel
def split_points(needs: Csr, dependents: Csr, hub: int, rings: Indices, kinds: Kinds) -> None:
    """Again and again, make coarse the point that most others need, and those others fine.

    The undecided points wait in a ring for each score. Row i of `rings` is (previous, next, ring),
    and row n + s is the head of the ring for score s. First come, first served keeps grids regular.
    A point with over `hub` links is coarse, but makes no other fine: it can't stand in for so many.
    """
    n, one = uint64(len(kinds)), uint64(1)
    for head in span(n, len(rings)):
        rings[head, 0], rings[head, 1] = head, head
    for i in span(0, n):
        score = uint64(dependents.starts[i + one]) - uint64(dependents.starts[i])
        if max(score, uint64(needs.starts[i + one] - needs.starts[i])) > uint64(hub):
            kinds[i] = COARSE
        else:
            _append(rings, i, n + score)
    top = uint64(len(rings) - 1)
    while top > n:
        i = uint64(rings[top, 1])
        if i == top:
            top -= one
            continue
        _unlink(rings, i)
        kinds[i] = COARSE
        for entry in entries(dependents.starts, i):
            j = uint64(dependents.columns[entry])
            if kinds[j] == UNDECIDED:
                _unlink(rings, j)
                kinds[j] = FINE
                for k in entries(needs.starts, j):
                    needed = uint64(needs.columns[k])
                    if kinds[needed] == UNDECIDED:
                        _unlink(rings, needed)
                        _append(rings, needed, uint64(rings[needed, 2]) + one)
                        top = max(top, uint64(rings[needed, 2]))
        for k in entries(needs.starts, i):
            j = uint64(needs.columns[k])
            if kinds[j] == UNDECIDED:
                _unlink(rings, j)
                _append(rings, j, uint64(rings[j, 2]) - one)


@kernel
def _is_unheard(A: Csr, limits: Any, tolerated: float, i: int, kinds: Kinds, mark: Signed) -> bool:
    total, unheard, doubts = 0.0, 0.0, False
    for k in entries(A.starts, i):
        if A.values[k] <= limits[i]:
            total -= A.values[k]
            if kinds[A.columns[k]] > 0:
                mark[A.columns[k]] = i
            else:
                doubts = True
    if not doubts:
        return False
    for k in entries(A.starts, i):
        j = A.columns[k]
        if A.values[k] <= limits[i] and kinds[j] <= 0:
            for m in entries(A.starts, j):
                if mark[A.columns[m]] == int64(i) and A.values[m] <= limits[j]:
                    break
            else:
                unheard -= A.values[k]
    return unheard > tolerated * total


@kernel
def mend_gaps(
    A: Csr, limits: Any, tolerated: float, pieces: Integers, kinds: Kinds, mark: Signed
) -> None:
    """In the `pieces`, make coarse each fine point that its strong coarse ones can't speak for.

    That is so if more than the `tolerated` share of its strong links go to fine points that touch
    none of them. Smooth errors would be interpolated badly there. No piece sees another's changes.
    """
    for piece in range(len(pieces)):
        for i in span(pieces[piece, 0], pieces[piece, 1]):
            if kinds[i] <= 0 and _is_unheard(A, limits, tolerated, i, kinds, mark):
                kinds[i] = JUST_PROMOTED
        for i in span(pieces[piece, 0], pieces[piece, 1]):
            kinds[i] = PROMOTED if kinds[i] == JUST_PROMOTED else kinds[i]
    for piece in range(len(pieces)):
        for i in span(pieces[piece, 0], pieces[piece, 1]):
            kinds[i] = COARSE if kinds[i] == PROMOTED else kinds[i]


@kernel(math=FUSED)
def interpolate(
    A: Csr,
    limits: Any,
    coarse: Flags,
    numbers: Indices,
    slots: Signed,
    weights: Vector,
    matches: Indices,
    P: Csr,
) -> None:
    """A fine row solves its own equation from its strong coarse points.

    A strong fine neighbour is shared out among those in proportion to its own links to them, and
    any other neighbour counts as the row's own unknown. `slots` comes as -1; `weights` and
    `matches` have room for any row.
    """
    at = 0
    for i in span(0, len(P.starts) - 1):
        first, diagonal, has_fine = at, 1.0, False
        if coarse[i]:
            P.columns[uint64(at)], P.values[uint64(at)] = numbers[i], 1.0
            P.starts[i + uint64(1)] = at = at + 1
            continue
        for k in entries(A.starts, i):
            j = A.columns[k]
            if A.values[k] > limits[i]:
                diagonal += A.values[k]
            elif coarse[j]:
                slots[j], P.columns[uint64(at)] = at, numbers[j]
                weights[uint64(at - first)] = A.values[k]
                at += 1
            else:
                has_fine = True
        for k in entries(A.starts, i) if has_fine else span(0, 0):
            j, total = A.columns[k], 0.0
            if A.values[k] > limits[i] or coarse[j]:
                continue
            found = uint64(0)
            for m in entries(A.starts, j):
                if slots[A.columns[m]] >= first and A.values[m] < 0.0:
                    total += A.values[m]
                    matches[found], found = m, found + uint64(1)
            if not found:
                diagonal += A.values[k]
                continue
            share = A.values[k] / total
            for m in matches[:found]:
                weights[uint64(slots[A.columns[m]] - first)] += share * A.values[m]
        scale = -1.0 / max(diagonal, 0.1)
        for k in span(first, at):
            P.values[k] = weights[k - uint64(first)] * scale
        P.starts[i + uint64(1)] = at
