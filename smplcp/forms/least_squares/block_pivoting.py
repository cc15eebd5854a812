"""Block principal pivoting (Portugal, Júdice and Vicente 1994), for many free unknowns.

Each round solves for the free unknowns, binds those that left the box, and frees those that pull.
It needs a fair start, and may give up.
"""

import math

import numpy as np

from smplcp.core.problem import Vector, max_norm
from smplcp.core.sparse import Flags
from smplcp.forms.least_squares import faces
from smplcp.forms.least_squares.system import System
from smplcp.forms.least_squares.verdict import TOLERATED, Verdict
from smplcp.forms.least_squares.watch import Watch

_BOLD_ROUNDS, _IDLE_ROUNDS = 3, 12  # without fewer faults than ever
_UNSETTLED_ROUNDS = 8


def pivot(system: System, watch: Watch, x: Vector) -> tuple[Vector, Verdict] | None:
    """A solution and its verdict, or None."""
    ways, is_free = faces.ways(system), system.is_inside(x)
    fewest, idle, unsettled = math.inf, 0, 0
    while idle <= _IDLE_ROUNDS and unsettled <= _UNSETTLED_ROUNDS:
        if (found := _solve(system, watch, is_free, x, ways)) is None:
            return None
        beyond, verdict, is_settled = found
        x = np.clip(beyond, system.lower, system.upper)
        leaving, entering = x != beyond, (verdict.real_errors > watch.aim) & ~is_free
        if not (faults := int((leaving | entering).sum())):
            return (x, verdict) if is_settled else None
        if idle and (clipped := Verdict(system, x, np.zeros(system.m), watch.aim)).is_close_fit:
            return x, clipped  # the rest is a problem in the rounding of b
        watch.permit()
        fewest, idle = min(fewest, faults), 0 if faults < fewest else idle + 1
        unsettled += not is_settled
        if idle > _BOLD_ROUNDS and leaving.any():  # bind before freeing any
            entering[:] = False
        is_free = is_free & ~leaving | entering
        watch.count(x, system.plain_misfit(x))
    return None


def _solve(
    system: System, watch: Watch, is_free: Flags, x: Vector, ways: list[faces.Way]
) -> tuple[Vector, Verdict, bool] | None:
    """By the first way that settles, which is then tried first; or else the best of them."""
    free, best, least = np.flatnonzero(is_free), None, math.inf
    for way in list(ways):
        if (found := faces.solve_face(system, free, x, way)) is None:
            continue
        beyond, r, is_settled = found
        verdict = Verdict(system, beyond, r, watch.aim)
        error = max_norm(verdict.real_errors[free])
        if is_settled and error <= max(watch.aim, TOLERATED):
            ways.insert(0, ways.pop(ways.index(way)))
            return beyond, verdict, True
        if error < least:
            best, least = (beyond, verdict, False), error
    return best
