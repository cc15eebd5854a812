"""Mehrotra's predictor-corrector interior-point iteration for a monotone box LCP."""

from typing import Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.linalg.factorizer import Solve
from smplcp.methods.newton.scaled_problem import ScaledProblem, largest

_CORRECTORS = 2
_DEAR = 3000  # flops a row, above which a factorisation is worth more correctors

Direction = tuple[Vector, Vector, Vector]


def likely_size(problem: ScaledProblem) -> float:
    """About the largest |x| of a solution, from one solve; 1 where that tells nothing.

    A start that is too near costs far more steps than one that is too far. For an M-matrix this
    is a bound.
    """
    origin, shift = problem.origin, problem.least_shift
    solve = problem.factorizer.factor(shift, problem.movable)
    if solve is None:
        return 1.0
    x = solve(np.abs(problem.clip(origin - problem.affine(origin)) - origin))
    singular = not largest(solve(shift * x)) < largest(x) / 10
    return 1.0 if singular else max(largest(x), 1.0)


class InteriorPoint:
    """Each finite bound has a slack s > 0 and a multiplier y > 0, with Ax + q = sum of sign y.

    It starts `reach` inside each bound, with multipliers of the size `force`.
    """

    def __init__(self, problem: ScaledProblem, reach: float, force: float) -> None:
        self.problem = problem
        lower, upper = problem.lower, problem.upper
        low, high = (np.flatnonzero(np.isfinite(b) & problem.movable) for b in (lower, upper))
        self.rows = np.r_[low, high]
        self.signs = np.r_[np.ones(len(low)), -np.ones(len(high))]
        self.bounds = np.r_[lower[low], upper[high]]
        margin = np.minimum(reach, (upper - lower) / 2)
        self.x = np.clip(problem.origin, lower + margin, upper - margin)
        self.s = np.maximum(self.signs * (self.x[self.rows] - self.bounds), margin[self.rows])
        pushes = self.signs * problem.affine(self.x)[self.rows]
        self.y = np.maximum(reach * force / self.s, np.where(self.s <= reach, pushes, 0.0))
        self.held = np.zeros(len(self.rows), bool)  # the bounds that seem to be active
        self.changes, self.length = len(self.rows), 1.0
        self.infeasibility = 1.0  # relative to that at the start
        self.shift = problem.least_shift

    @property
    def gap(self) -> float:
        return float(self.s @ self.y) / max(len(self.s), 1)

    def guess(self) -> tuple[Vector, Any]:
        """x moved onto the bounds that seem active, and the mask of the other rows."""
        x, free, rows = self.x.copy(), self.problem.movable.copy(), self.rows[self.held]
        x[rows], free[rows] = self.bounds[self.held], False
        return x, free

    def advance(self) -> bool:
        """Take a step, if the Newton system allows one."""
        problem, s, y = self.problem, self.s, self.y
        factorizer = problem.factorizer
        solve = factorizer.factor(self._by_row(y / s) + self.shift, problem.movable)
        if solve is None:
            self.shift = 1e3 * self.shift
            return bool(self.shift.min() < 1e-6)
        w, share = problem.affine(self.x), 0.0
        direction = _, ds, dy = self._direction(solve, w, np.zeros(len(s)))
        if len(s):
            length = min(self._longest(direction), 1.0)
            gap, hoped = self.gap, float((s + length * ds) @ (y + length * dy)) / len(s)
            share = min(max(hoped / gap, 0.0), 1.0) ** 3
            centre = share * gap
            # If infeasibility outran the gap, x would drift out along any ray of solutions.
            w = w - share * (w - self._by_row(self.signs * y))
            # The second-order term is that of a whole step, which misleads after a short one.
            products = centre - ds * dy * (1.0 if length > 0.1 else length)
            direction = self._direction(solve, w, products)
            if factorizer.plan.flops > _DEAR * len(w):
                direction = self._recentre(solve, w, direction, products, centre)
        dx, ds, dy = direction
        longest = self._longest(direction)
        self.length = min(1.0, longest * min(max(0.95, longest), 0.999))
        if not largest(dx) < np.inf:
            return False
        self.infeasibility *= 1 - self.length * (1 - share)
        self.x = self.x + self.length * dx
        self.s, self.y = s + self.length * ds, y + self.length * dy
        held = ds / s < dy / y  # Tapia's indicator, which no scaling changes
        self.changes, self.held = int(np.count_nonzero(held != self.held)), held
        return True

    def _direction(self, solve: Solve, w: Vector, products: Vector) -> Direction:
        """Newton's direction toward feasibility and s y = `products`."""
        dx = solve(self._by_row(self.signs * products / self.s) - w)
        ds = self.signs * dx[self.rows]
        return dx, ds, (products - self.y * ds) / self.s - self.y

    def _recentre(
        self, solve: Solve, w: Vector, direction: Direction, products: Vector, centre: float
    ) -> Direction:
        """Gondzio's correctors: lift the products that would block a longer step."""
        length = self._longest(direction)
        for _ in range(_CORRECTORS):
            if length > 0.9:
                break
            wanted = min(1.0, 1.5 * length + 0.2)
            reached = (self.s + wanted * direction[1]) * (self.y + wanted * direction[2])
            lift = np.maximum(np.clip(reached, centre / 10, 10 * centre) - reached, -10 * centre)
            products = products + lift / wanted
            trial = self._direction(solve, w, products)
            if (longer := self._longest(trial)) < 1.02 * length:
                break
            direction, length = trial, longer
        return direction

    def _longest(self, direction: Direction) -> float:
        fastest = min(
            (direction[1] / self.s).min(initial=0), (direction[2] / self.y).min(initial=0)
        )
        return -1 / float(fastest) if fastest < 0 else np.inf

    def _by_row(self, values: Vector) -> Any:
        return np.bincount(self.rows, values, len(self.x))
