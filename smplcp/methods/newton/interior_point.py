"""Mehrotra's predictor-corrector interior-point iteration for a monotone box LCP."""

import math
from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Flags, dot
from smplcp.methods.newton import path_kernels
from smplcp.methods.newton.linear_system import LinearSystem
from smplcp.methods.newton.scaled_problem import ScaledProblem, largest

_CORRECTORS = 2
_DEAR = 150  # flops an entry of A, above which a factorisation is worth more correctors
_UNEVEN = 1e4
_INEXACT = 1e-3  # of the defect, which a direction may leave


class Start(NamedTuple):
    """A path starts near x, `reach` inside each bound, with multipliers of the size `force`."""

    x: Vector
    reach: float
    force: float


def likely_start(problem: ScaledProblem) -> Start:
    """From the solution with a unit spring in the place of each bound."""
    origin = problem.origin
    springs = 1.0 * np.isfinite(problem.lower) + np.isfinite(problem.upper)
    solve = problem.factorizer.factor(springs + 1e-8, problem.movable, roughly=True)
    step = solve(-problem.affine(origin)) if solve else np.zeros(len(origin))
    if not largest(step) < math.inf:
        step[:] = 0.0
    return Start(origin + step, 2 * max(1.0, largest(step)), 2 * max(1.0, largest(springs * step)))


class _Direction(NamedTuple):
    dx: Vector
    ds: Vector
    dy: Vector
    longest: float


class InteriorPoint:
    def __init__(self, problem: ScaledProblem, start: Start) -> None:
        self.problem = problem
        lower, upper, (x, reach, force) = problem.lower, problem.upper, start
        low, high = (np.flatnonzero(np.isfinite(b) & problem.movable) for b in (lower, upper))
        rows, bounds = np.concatenate([low, high]), np.concatenate([lower[low], upper[high]])
        signs = np.repeat([1.0, -1.0], [len(low), len(high)])
        margin = np.minimum(reach, upper / 2 - lower / 2)
        self.x = np.minimum(np.maximum(x, lower + margin), upper - margin)
        s = np.maximum(signs * (self.x[rows] - bounds), margin[rows])
        self.pairs = path_kernels.Pairs(rows.astype(np.uint32), signs, bounds, s, reach * force / s)
        self.held = np.zeros(len(rows), bool)  # the bounds that seem to be active
        self.changes, self.length = len(rows), 1.0
        self.infeasibility = 1.0  # relative to that at the start
        self._diagonal, self._defect = np.empty((2, len(x)))
        self._zeros = np.zeros(len(rows))
        self._linearize()

    def guess(self) -> tuple[Vector, Flags]:
        """x moved onto the bounds that seem active, and the mask of the other rows."""
        x, free, rows = self.x.copy(), self.problem.movable.copy(), self.pairs.rows[self.held]
        x[rows], free[rows] = self.pairs.bounds[self.held], False
        return x, free

    def advance(self) -> bool:
        """Take a step, if the Newton system allows one."""
        problem, pairs, x = self.problem, self.pairs, self.x
        weights, sizes, size = 1.0 * problem.movable, x, max(largest(x), 1.0)
        if size > _UNEVEN:  # the rounding of large rows must not hide the errors of small ones
            sizes = problem.scaled.magnitudes(x)
            weights /= np.maximum(sizes, 1.0)
        system = LinearSystem(problem, self._diagonal, weights)
        if system.is_singular:
            return False
        error = max(_norm(weights * self._defect), self.gap * math.sqrt(len(pairs.s)) / size)
        goal, share = max(_INEXACT * error, 3e-16 * _norm(weights * sizes)), 0.0
        direction = self._direction(system, 1.0, self._zeros, goal)
        if len(pairs.s):
            products, length = np.empty(len(pairs.s)), min(direction.longest, 1.0)
            share = path_kernels.aim(pairs, direction.ds, direction.dy, length, self.gap, products)
            # If infeasibility outran the gap, x would drift out along any ray of solutions.
            direction = self._direction(system, 1 - share, products, goal)
            if problem.factorizer.plan.flops > _DEAR * problem.scaled.stored * 15:
                direction = self._recentre(system, share, direction, products, goal)
        dx, ds, dy, longest = direction
        if not largest(dx) < math.inf:
            return False
        self.length = min(1.0, longest * min(max(0.95, longest), 0.999))
        self.infeasibility *= 1 - self.length * (1 - share)
        self.x = x + self.length * dx
        self.changes = path_kernels.move(pairs, ds, dy, self.length, self.held)
        self._linearize()
        return True

    def _linearize(self) -> None:
        problem, arrays = self.problem, (self._diagonal, self._defect)
        w = problem.accurate_affine(self.x)
        total = path_kernels.linearize(self.pairs, w, problem.movable, *arrays)
        self.gap = total / max(len(self.held), 1)

    def _direction(
        self, system: LinearSystem, share: float, products: Vector, goal: float
    ) -> _Direction:
        b, ds, dy = np.empty(len(self.x)), np.empty(len(products)), np.empty(len(products))
        path_kernels.right_side(self.pairs, self._defect, share, products, b)
        dx = system.solve(b, goal)
        return _Direction(dx, ds, dy, path_kernels.complete(self.pairs, dx, products, ds, dy))

    def _recentre(
        self, system: LinearSystem, share: float, best: _Direction, products: Vector, goal: float
    ) -> _Direction:
        """Gondzio's correctors: lift the products that would block a longer step."""
        s, y, centre = self.pairs.s, self.pairs.y, share * self.gap
        for _ in range(_CORRECTORS):
            if best.longest > 0.9:
                break
            wanted = min(1.0, 1.5 * best.longest + 0.2)
            reached = (s + wanted * best.ds) * (y + wanted * best.dy)
            lift = np.maximum(np.clip(reached, centre / 10, 10 * centre) - reached, -10 * centre)
            products = products + lift / wanted
            trial = self._direction(system, 1 - share, products, goal)
            if trial.longest < 1.02 * best.longest:
                break
            best = trial
        return best


def _norm(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))
