"""Rough solvers for least squares without bounds, on many free columns at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.problem import Vector, max_norm
from smplcp.core.sparse import Integers
from smplcp.forms.least_squares.normal_equations import ShiftedSolver, unit_columns
from smplcp.forms.least_squares.refinement import Refined, Solve, refine
from smplcp.forms.least_squares.system import HEAVY, System, largest_entries

_VERY_HEAVY = 1e3
_CG_STEPS, _CG_GAIN = 400, 1e-6


class Way(NamedTuple):
    """Rows are lightened to `heaviest`, so refinement is the method of multipliers on them."""

    prepare: Callable[[Any], Solve | None]
    heaviest: float


def ways(system: System) -> list[Way]:
    """From the cheapest to the surest."""
    tempered = [Way(_by_cg, HEAVY), Way(_by_normal_equations, _VERY_HEAVY)]
    tempered += [Way(_by_augmented_system, _VERY_HEAVY)] * system.is_sparse
    if max_norm(system.heaviness) <= _VERY_HEAVY:
        return [way._replace(heaviest=np.inf) for way in tempered]
    return [each for way in tempered for each in (way, way._replace(heaviest=np.inf))]


def solve_face(system: System, free: Integers, x: Vector, way: Way) -> Refined | None:
    """The best x that differs from this one only in `free`."""
    B = system.A[:, free]
    weights = system.heaviness * (largest_entries(B, axis=1) > 0)  # an empty row is easy
    tempers = 1 / np.maximum(weights / way.heaviest, 1.0)
    B, units = unit_columns(B, tempers)
    if (solve := way.prepare(B) if len(free) else _by_cg(B)) is None:
        return None

    def correction(f: Vector, g: Vector) -> tuple[Vector, Vector] | None:
        found = solve(tempers * f, units * g)
        return found and (units * found[0], tempers * found[1])

    return refine(system, free, x, np.zeros(system.m), correction)


def _by_cg(B: Any) -> Solve:
    transposed = B.T

    def solve(f: Vector, g: Vector) -> tuple[Vector, Vector] | None:
        y, rest = np.zeros(len(g)), transposed @ f + g
        direction, squares = rest, rest @ rest
        goal = _CG_GAIN**2 * squares
        for _ in range(_CG_STEPS):
            if squares <= goal:
                return y, f - B @ y
            check_time()
            image = B @ direction
            length = squares / (image @ image)
            y += length * direction
            rest = rest - length * (transposed @ image)
            before, squares = squares, rest @ rest
            direction = rest + squares / before * direction
        return None

    return solve


def _by_normal_equations(B: Any) -> Solve | None:
    return ShiftedSolver(B, augmented=False).factor(np.zeros(B.shape[1]))


def _by_augmented_system(B: Any) -> Solve | None:
    return ShiftedSolver(B, augmented=True).factor(np.zeros(B.shape[1]))
