"""Which bound holds each unknown, told to rounding rather than to the solver's tolerance."""

from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.scrutiny import EPSILON
from smplcp.core.sparse import Flags
from smplcp.core.verdict import Judge
from smplcp.forms.derivatives.free_block import FreeBlocks, Singular, Solve

_ROUNDS = 12
_NOISE = 100 * EPSILON


class Sides(NamedTuple):
    """Degenerate rows are among those held. `solve` is None if the free block is singular."""

    z: Vector
    at_lower: Flags
    at_upper: Flags
    is_degenerate: Flags
    solve: Solve | None
    is_unique: bool | None


def find_sides(judge: Judge, blocks: FreeBlocks, z: Vector, tol: float) -> Sides:
    """Rows in doubt are first taken as free. If that is singular, so may the solution set be."""
    matrix, (z, w, _) = judge.matrix, judge.measure(z)
    doubt = tol * (matrix.magnitudes(z) + np.abs(judge.q))
    room, push = (z - judge.lower, judge.upper - z), w / matrix.row_scale
    is_fixed, near = judge.lower == judge.upper, doubt / matrix.row_scale
    at_lower = (room[0] <= np.maximum(push, near)) & ~(is_fixed & (w < 0))
    at_upper = (room[1] <= np.maximum(-push, near)) & ~at_lower
    is_weak = (at_lower | at_upper) & (np.abs(w) <= doubt) & ~is_fixed
    for is_sure, is_unique in ((~is_weak, True), (True, None))[: 1 + bool(is_weak.any())]:
        try:
            return _polished(judge, blocks, z, at_lower & is_sure, at_upper & is_sure, is_unique)
        except Singular:
            continue
    return Sides(z, at_lower, at_upper, is_weak, None, False)


def _polished(
    judge: Judge,
    blocks: FreeBlocks,
    z: Vector,
    at_lower: Flags,
    at_upper: Flags,
    is_unique: bool | None,
) -> Sides:
    """Solve exactly for these sides, and change those that prove wrong by more than rounding."""
    matrix, q, lower, upper = judge.matrix, judge.q, judge.lower, judge.upper
    signs, movable = np.sign(np.cos(np.arange(len(z)) ** 2)), lower < upper
    for _ in range(_ROUNDS):
        is_free = ~(at_lower | at_upper)
        solve = blocks.solver(is_free)
        z = np.where(at_lower, lower, np.where(at_upper, upper, z))
        z -= solve(matrix.affine(z, q))
        w, rounding = matrix.affine(z, q), _NOISE * (matrix.magnitudes(z) + np.abs(q))
        drift = np.abs(solve(rounding)) + np.abs(solve(signs * rounding))
        # How far each row is from changing sides, and how much of that may be rounding
        margin = np.where(is_free, np.minimum(z - lower, upper - z), np.where(at_lower, w, -w))
        noise = np.where(is_free, drift, rounding + matrix.magnitudes(drift))
        is_wrong = movable & (margin < -noise)
        if not is_wrong.any():
            break
        at_lower = (at_lower & ~is_wrong) | (is_wrong & (z < lower))
        at_upper = (at_upper & ~is_wrong) | (is_wrong & (z > upper))
    is_degenerate = movable & (margin <= noise)
    if (is_degenerate & is_free).any() or is_wrong.any():
        is_lower = z - lower <= upper - z
        at_lower = np.where(is_degenerate, is_lower, at_lower)
        at_upper = np.where(is_degenerate, ~is_lower, at_upper)
        try:
            solve = blocks.solver(~(at_lower | at_upper))
        except Singular:  # as in a linear program with more active constraints than unknowns
            return Sides(z, at_lower, at_upper, is_degenerate, None, None)
    is_unique = is_unique if is_degenerate.any() else True
    return Sides(z, at_lower, at_upper, is_degenerate, solve, is_unique)
