"""Lemke and Howson's path, by revised pivots that cost the size of a support times the rows."""

from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, span
from smplcp.jit import kernel

# What cancels to this share of its terms is 0. Unlike a threshold, that holds in any units.
_NOISE = 1e-11
_TIE = 1e-10

VALUES, TIES, ENTERING, SIZES, INVERSE = range(5)  # the rows of `Side.columns`
LABEL, NEXT, PIVOTS, OUTCOME = range(4)  # the places in a path's state
UNDER_WAY, ARRIVED, LOST = range(3)


class Side(NamedTuple):
    """A basis of slack = Cy - 1, for one player's costs C and the other's weights y.

    Slacks are the variables from 0, and weights follow. Only the tight rows' columns of the
    basis' inverse are kept, since the others are unit vectors.
    """

    costs: Vector  # C', which is positive
    nudge: Vector  # an infinitesimal change of the 1, which breaks ties
    columns: Vector
    basic: Integers  # each row's variable
    tight: Integers  # how many rows are tight, and then which


@kernel
def follow(first: Side, second: Side, state: Integers, pivots: int, work: float) -> float:
    """Go on for at most so many pivots and multiply-adds, and return the latter.

    The labels are the first player's strategies, and then the second's.
    """
    m, n, spent = len(first.basic), len(second.basic), 0.0
    while pivots > 0 and spent < work and state[OUTCOME] == UNDER_WAY:
        label, done = state[NEXT], state[PIVOTS]
        is_first = (state[LABEL] >= m) == (done % 2 == 0)
        side, offset = (first, 0) if is_first else (second, m)
        left = _pivot(side, (label - offset) % (m + n), done < 2)
        state[NEXT], state[PIVOTS], pivots = (left + offset) % (m + n), done + 1, pivots - 1
        if left < 0 or state[NEXT] == state[LABEL]:
            state[OUTCOME] = LOST if left < 0 else ARRIVED
        spent += len(side.basic) * (2 * side.tight[0] + 8) + 200
    return spent


@kernel
def _pivot(side: Side, variable: int, is_start: bool) -> int:
    """Bring a variable into the basis. Returns the one that leaves, or -1 on a ray."""
    T, tight, m = side.columns, side.tight, len(side.basic)
    if is_start:
        tight[0] = 0
        for i in span(0, m):
            side.basic[i], T[VALUES, i], T[TIES, i] = i, -1.0, side.nudge[i]
    _load_column(side, variable)
    row = _leaving_row(T, -1.0 if is_start else 1.0)
    if row < 0:
        return -1
    left, side.basic[row] = side.basic[row], variable
    if left < m:
        tight[0] += 1
        tight[tight[0]] = left
        for i in span(0, m):
            T[INVERSE + tight[0] - 1, i] = i == row
    for k in range(INVERSE + tight[0]):
        factor = T[k, row] / T[ENTERING, row]
        if k not in (ENTERING, SIZES) and factor != 0.0:
            for i in span(0, m):
                entry = T[k, i] - factor * T[ENTERING, i]
                T[k, i] = 0.0 if abs(entry) < _NOISE * abs(T[k, i]) else entry
            T[k, row] = factor
    return left


@kernel(inline=True)
def _load_column(side: Side, variable: int) -> None:
    """The variable's column in the present basis. A slack's leaves the inverse."""
    T, tight, m = side.columns, side.tight, len(side.basic)
    if variable < m:
        k, last = 0, tight[0] - 1
        while tight[1 + k] != variable:
            k += 1
        for i in span(0, m):
            T[ENTERING, i], T[INVERSE + k, i] = T[INVERSE + k, i], T[INVERSE + last, i]
        tight[1 + k], tight[0] = tight[1 + last], last
        return
    costs = side.costs[variable - m]
    for i in span(0, m):
        T[SIZES, i] = costs[side.basic[i]] if side.basic[i] < m else 0.0
        T[ENTERING, i] = -T[SIZES, i]
    for k in range(tight[0]):
        cost = costs[tight[1 + k]]
        for i in span(0, m):
            term = cost * T[INVERSE + k, i]
            T[ENTERING, i] -= term
            T[SIZES, i] += abs(term)
    for i in span(0, m):
        T[ENTERING, i] = 0.0 if abs(T[ENTERING, i]) < _NOISE * T[SIZES, i] else T[ENTERING, i]


@kernel(inline=True)
def _leaving_row(T: Vector, sign: float) -> int:
    """That which reaches 0 first; or last, for a sign of -1, when all start below it."""
    least, row, least_tie = np.inf, -1, np.inf
    for i in range(T.shape[1]):
        rate = sign * T[ENTERING, i]
        T[SIZES, i] = T[VALUES, i] / rate if rate > 0.0 else np.inf
    for i in range(T.shape[1]):
        least = min(least, T[SIZES, i])
    for i in range(T.shape[1]):
        if T[SIZES, i] <= least + _TIE * abs(least) < np.inf:
            tie = T[TIES, i] / (sign * T[ENTERING, i])
            if tie < least_tie:
                row, least_tie = i, tie
    return row
