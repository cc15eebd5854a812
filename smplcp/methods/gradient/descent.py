"""Descent to a local minimum of z'Mz/2 + q'z in the box, for any symmetric M.

Sweeps minimise along each unknown. Conjugate gradients then work on the free rows, and a projected
search follows their step, and any direction of negative curvature that they meet.
"""

import math
from collections.abc import Generator

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, max_norm
from smplcp.core.sparse import Csr, Flags, dot
from smplcp.core.verdict import Point
from smplcp.methods.base import Run, Step
from smplcp.methods.gradient import descent_kernels as kernels
from smplcp.methods.gradient.curvature import FLAT
from smplcp.methods.gradient.descent_kernels import Quadratic

_DAMPINGS = 3.0 * 0.93 ** np.arange(48)
_SWEEPS, _FIRST_STEPS, _MOST_STEPS = 3, 10, 2000
_BACKTRACKS = 12
_BURST = 5e7  # multiply-adds between two looks at the clock
_RUNAWAY = 1e13  # times the problem's own lengths
_PATIENCE, _MOST_ITERATIONS = 8, 3000
_NUDGE = 1e-3


def descent_steps(run: Run, start: Vector) -> Generator[Step, None, bool]:
    """It returns True when nothing falls any more, or False if the objective seems unbounded."""
    monitor, matrix = run.monitor, run.matrix
    walk = _Walk(matrix, run.q, run.lower, run.upper, start, monitor.judge.baseline)
    if np.array_equal(start, monitor.judge.origin.z) and not walk.ease_in():
        return False
    objective, residual, idle = math.inf, math.inf, 0
    for _ in range(_MOST_ITERATIONS):
        if not walk.advance():
            return False
        monitor.restart_pace()
        yield Step(walk.z)
        point = monitor.latest
        walk.w, value = point.w.copy(), monitor.judge.objective(point)
        idle += 1
        if value < objective - 1e-13 * abs(value) or point.residual < 0.7 * residual:
            objective, residual, idle = value, point.residual, 0
            monitor.note_progress()
        if idle > _PATIENCE:
            break
    return True


def way_down(run: Run, point: Point, loose: Flags, products: float) -> Vector | None:
    """A lower point along negative curvature in the loose rows, if so much work finds one.

    It descends d'Md from a small random d that the box allows. That leads back to 0 only if there
    is no such direction, or if bounds hide it.
    """
    matrix, z = run.matrix, point.z
    lower, upper = (np.where(loose, bound - z, 0.0) for bound in (run.lower, run.upper))
    size = max_norm(z) or run.monitor.judge.baseline
    lower, upper = np.maximum(lower, -size), np.minimum(upper, size)
    d = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, len(z)) * (upper - lower)
    d = np.where((lower <= d) & (d <= upper), d, -d)
    walk = _Walk(matrix, np.zeros(len(z)), lower, upper, d, size)
    first = dot(d, matrix.row_scale * d)
    if np.array_equal(z, run.monitor.judge.origin.z):
        walk.ease_in()
    while True:
        d = walk.z
        energy, length = dot(d, walk.w), dot(d, matrix.row_scale * d)
        if energy < -FLAT * length:
            return np.clip(z + d, run.lower, run.upper)
        is_back = length <= 1e-12 * first or energy < 1e-12 * first
        if is_back or walk.products > products or not walk.advance():
            return None


class _Walk:
    def __init__(
        self, matrix: Matrix, q: Vector, lower: Vector, upper: Vector, z: Vector, size: float
    ) -> None:
        none = np.zeros(0, np.uint32)
        M = Csr(none, none, matrix.dense.ravel()) if matrix.is_dense else matrix.rows
        self.f = Quadratic(M, matrix.diagonal, matrix.row_scale, lower, upper)
        self.matrix, self.z, self.w = matrix, z.copy(), matrix.affine(z, q)
        self.products, self._most = 0, _FIRST_STEPS
        self._vectors, self._trial = np.empty((4, len(z))), np.empty((2, len(z)))
        ends = np.abs(np.concatenate([lower, upper, z]))
        self._far = min(_RUNAWAY * float(ends[ends < np.inf].max(initial=size)), 1e150)

    def ease_in(self) -> bool:
        """Damped sweeps follow the gradient's flow, which leads lower than greedy moves do."""
        f = self.f
        damping = f.scale * math.sqrt(self.matrix.stored / len(self.z)) / 3
        for share in _DAMPINGS:
            check_time()
            if not kernels.sweep(f, self.z, self.w, damping, share):
                return False
        return True

    def advance(self) -> bool:
        """One iteration. False if the objective seems to have no lower bound."""
        for _ in range(_SWEEPS):
            if not kernels.sweep(self.f, self.z, self.w, self.f.scale, 0.0):
                return False
        self.products += _SWEEPS
        if max_norm(self.z) < self._far:
            with np.errstate(all="ignore"):
                self._move_free_rows()
        return bool(max_norm(self.z) < self._far)

    def _move_free_rows(self) -> None:
        f, (d, r, p, _) = self.f, self._vectors
        is_free = (f.lower < self.z) & (self.z < f.upper)
        d[:], r[:] = 0.0, np.where(is_free, -self.w, 0.0)
        p[:] = r / f.scale
        free, goal = np.flatnonzero(is_free), 1e-6 * dot(r, p)
        steps, burst, is_concave = 0, int(_BURST / (self.matrix.stored + 1)) + 1, False
        while steps < self._most and goal > 0:
            check_time()
            asked = min(burst, self._most - steps)
            done, is_concave = kernels.conjugate_gradients(f, free, self._vectors, goal, asked)
            steps += done
            if done < asked:
                break
        self.products += steps
        if steps:
            length = self._search(d, 1.0)
            most = 2 * steps if length >= 1 else steps * 3 // 4 if length < 0.1 else steps
            self._most = min(max(most, _FIRST_STEPS), _MOST_STEPS)
        if is_concave:
            self._search(-p if dot(p, self.w) > 0 else p, max(max_norm(d) / max_norm(p), 1.0), 4.0)

    def _search(self, d: Vector, t: float, growth: float = 0.0) -> float:
        """Shorten the step until the objective falls, or lengthen it while that pays."""
        z, w, least = self.z, self.w, 0.0
        for shortened in range(_BACKTRACKS):
            while (change := self._try(z, w, d, t)) < least:
                least, self.z, self.w = change, self._trial[0].copy(), w + self._trial[1]
                if shortened or not growth or not max_norm(self.z) < self._far:
                    return t
                t *= growth
            if least < 0:
                return t
            t /= 3
        return 0.0

    def _try(self, z: Vector, w: Vector, d: Vector, t: float) -> float:
        check_time()
        self.products += 1
        return kernels.try_step(self.f, z, w, d, t, self._trial)
