"""From a point with a small residual to one that is right in every part.

Each round solves for the correction: an LCP with the same M, whose q is the present w. Rows that
are right on their own scale are left out of that q, so that their errors don't hide the others'.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.components import components
from smplcp.core.problem import Vector, max_norm
from smplcp.core.result import Result, Status
from smplcp.core.scrutiny import MOST_FORGIVEN, ROUNDING
from smplcp.core.sparse import Integers
from smplcp.core.verdict import Judge, Point

_ROUNDS, _IDLE_ROUNDS = 24, 2
_CHEAP = 150  # rows, up to which a correction is always worth a try
_MARGIN = 0.03  # of its limit, down to which an error is corrected
_TIGHTEST, _LOOSEST = 1e-9, 1e-3  # tolerances of a correction
_TINY_STEP = 1e-6


class Correction(NamedTuple):
    q: Vector
    lower: Vector
    upper: Vector
    tol: float
    applied: Callable[[Vector], Vector]  # the new z, from a solution of this problem
    is_optional: bool  # whether the point would do as it is, so that little effort is due


class Refinement:
    """`closest` is the point that comes nearest to success, among those whose residual passes."""

    def __init__(self, judge: Judge, tol: float) -> None:
        self.judge, self.tol = judge, tol
        self.closest: Point | None = None
        self.shortfall = math.inf
        self.rounded: Point | None = None  # a solution, but for the rounding of z

    @property
    def solution(self) -> Point | None:
        return self.closest if self.shortfall <= 1 else self.rounded

    def consider(self, point: Point) -> float:
        """Its largest shortfall; inf unless its residual passes."""
        if not self.judge.passes(point, self.tol):
            return math.inf
        shortfall = max(self.judge.shortfalls(point, self.tol))
        if (
            shortfall > 1
            and self._is_degenerate
            and self._is_right_but_for_noise(point, self._components)
        ):
            shortfall = 1.0
        if shortfall < self.shortfall or self.closest is None:
            self.closest, self.shortfall = point, shortfall
        return shortfall

    def may_help(self, best: Point) -> bool:
        reach = min(MOST_FORGIVEN, max(1e4 * self.judge.rounding_floor(best), 1e3 * self.tol))
        return self.tol > 0 and (self.closest is not None or best.residual <= reach)

    def run(
        self, best: Point, correct: Callable[[Correction], tuple[Result, Point] | None]
    ) -> None:
        """`correct` returns the correction's result and the new point, or None to give up."""
        point = self.closest or best
        least_level, least_shortfall, idle = math.inf, math.inf, 0
        for _ in range(_ROUNDS):
            correction, level, shortfall, only_residual = self._plan(point)
            has_gained = level < least_level / 4 or shortfall < least_shortfall / 2
            least_level, least_shortfall = min(level, least_level), min(shortfall, least_shortfall)
            idle = 0 if has_gained else idle + 1
            if idle > _IDLE_ROUNDS or not (found := correct(correction)):
                break
            result, point = found
            if self.consider(point) <= 1:
                return
            if only_residual and self._is_rounded_solution(point, result, level):
                self.rounded = point
                return
            if not result.residual < 0.5 or result.status is Status.INFEASIBLE:
                break
        self._forgive_noise()

    def accepts(self, point: Point, solve: Callable[[Correction], Result]) -> bool:
        """Whether the point is a solution as it stands, by the allowances that `run` makes."""
        if self.consider(point) > 1 and self.tol > 0:
            self._forgive_noise()
            if self.closest is None and point.residual <= self.judge.rounding_floor(point):
                correction, level, _, only_residual = self._plan(point)
                if only_residual and self._is_rounded_solution(point, solve(correction), level):
                    self.rounded = point
        return self.solution is not None

    def _forgive_noise(self) -> None:
        if self.closest is not None and self._is_right_but_for_noise(self.closest):
            self.shortfall = 1.0

    def _is_rounded_solution(self, point: Point, correction: Result, level: float) -> bool:
        judge, matrix = self.judge, self.judge.matrix
        step, size = (matrix.largest(max_norm(z)) for z in (correction.z, point.z))
        # The point plus an exact correction meets tol. So a huge z can't pass by its rounding.
        is_proved = correction.residual * level <= self.tol * judge.baseline
        is_proved &= matrix.has_entries  # or w is no more exact than the residual
        is_tiny = step <= _TINY_STEP * size and point.residual <= MOST_FORGIVEN
        return is_proved and is_tiny and max(judge.shortfalls(point, self.tol)[1:]) <= 1

    def fault(self) -> str:
        """Of `closest`."""
        assert self.closest is not None
        ratios = np.empty(len(self.closest.z))
        _, rows, gap = self.judge.shortfalls(self.closest, self.tol, ratios)
        if rows > max(gap, 1):
            row = max(self.judge.matrix.gathered((ratios.max(), self._name(ratios.argmax()))))[1]
            return f"row {row} is wrong on its own scale, by {rows:.2g} times the limit"
        if gap > 1:
            return f"the complementarity gap is {gap:.2g} times its limit"
        return "only where the rounding of a large bound is forgiven"

    def _name(self, row: np.intp) -> int:
        return self.judge.matrix.first + int(row)

    def _plan(self, point: Point) -> tuple[Correction, float, float, bool]:
        """Also the largest error to correct, the shortfall, and whether rows and gap pass."""
        judge, z = self.judge, point.z
        w, ratios = judge.accurate_w(z), np.empty(len(z))
        short = judge.shortfalls(point._replace(w=w), self.tol, ratios)
        errors = judge.row_residuals(z, w)
        is_due = ratios > _MARGIN if short.rows > 1 else ratios >= 0
        level = judge.matrix.largest(errors[is_due].max(initial=0.0))
        with np.errstate(over="ignore"):
            lower, upper = judge.lower - z, judge.upper - z

        def applied(d: Vector) -> Vector:  # rounding must not lift an unknown off its bound
            with np.errstate(over="ignore"):
                return np.select([d <= lower, d >= upper], [judge.lower, judge.upper], z + d)

        tol = min(max(_MARGIN / max(*short, 1), _TIGHTEST), _LOOSEST)
        is_optional = point is self.closest and self._is_right_but_for_noise(point)
        q = np.where(errors > level, 0.0, w)
        return (
            Correction(q, lower, upper, tol, applied, is_optional),
            level,
            max(short),
            max(short[1:]) <= 1,
        )

    @property
    def _is_degenerate(self) -> bool:
        """Constraints that depend on each other leave noise that no correction removes."""
        matrix = self.judge.matrix
        return matrix.is_whole and matrix.n > _CHEAP and not matrix.diagonal.all()

    @property
    def _components(self) -> Integers:
        """A label for each set of rows that is coupled to no other."""
        matrix = self.judge.matrix
        return matrix.cached("components", lambda: components(*matrix.links[:2]))

    def _is_right_but_for_noise(self, point: Point, parts: Integers | None = None) -> bool:
        """Whether the wrong rows have loads and errors below the rounding of the largest, overall
        or in their `parts`. Such loads may be rounding too, and no z may suit them."""
        judge, matrix, ratios = self.judge, self.judge.matrix, np.empty(len(point.z))
        short = judge.shortfalls(point, self.tol, ratios)
        if max(short.residual, short.gap) > 1:
            return False
        load, size = judge.baseline, matrix.largest(max_norm(point.z))
        if parts is not None:
            loads = judge.row_residuals(*judge.origin[:2])
            load, size = _largest_in(parts, loads), _largest_in(parts, np.abs(point.z))
        has_load = np.abs(judge.origin.w) > ROUNDING * load * matrix.row_scale
        is_off = judge.row_residuals(point.z, point.w) > ROUNDING * np.maximum(load, size)
        return not matrix.count((has_load | is_off) & (ratios > 1))


def _largest_in(parts: Integers, values: Vector) -> Any:
    """For each row, the largest value in its part."""
    largest = np.zeros(len(values))
    np.maximum.at(largest, parts, values)
    return largest[parts]
