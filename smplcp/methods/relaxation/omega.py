"""Choosing omega: Young's formula, and the tuner behind omega="auto"."""

import math
from collections.abc import Callable

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.verdict import Point
from smplcp.methods.base import Run

_LEAST_OMEGA = 0.01
_BLOW_UP = 1e10
_LEAN = 0.75  # the estimate errs toward a low omega, which costs more than a high one


def young_omega(radius: float) -> float:
    """The best omega for a consistently ordered matrix whose Jacobi radius is `radius`."""
    return 2 / (1 + math.sqrt(1 - radius**2))


class OmegaTuner:
    """Follows Young's optimum for the rows that are free, and backs off when progress stops.

    The change d of the iterate between two reviews is zero on rows that stay at a bound, and is
    mostly the slowest mode of the others. So 1 - d'Md / d'Dd estimates the Jacobi radius of the
    free rows, from below. Past the optimum d turns rough, and omega rises no further.

    `weigh` gives Dd; block SOR passes its block diagonal.
    """

    def __init__(
        self,
        run: Run,
        start: float = 1.0,
        ceiling: float = 2.0,
        weigh: Callable[[Vector], Vector] | None = None,
    ) -> None:
        self.run, self.omega, self.ceiling = run, start, ceiling
        self.weigh = weigh or (lambda d: np.abs(run.matrix.diagonal) * d)
        self.window = 4
        self._last = self._safe = run.monitor.judge.measure(run.z0)
        self._blow_up, self._free_rows = _BLOW_UP * max(self._last.residual, 1.0), 0.0
        self._least_speed, self._idle_reviews = math.inf, 0

    @property
    def gave_up(self) -> bool:
        return self.omega < _LEAST_OMEGA

    def review(self, z: Vector) -> Vector | None:
        """Set `omega` and the sweeps in the next `window`. Return any point to go back to."""
        run, before = self.run, self._last
        now = self._last = run.monitor.judge.measure(z)
        if not now.residual < self._blow_up:
            return self._back_off(now)
        dot, d = run.matrix.dot, now.z - before.z
        size, slope_before, slope_now = dot(d, self.weigh(d)), dot(d, before.w), dot(d, now.w)
        if not size > 0 or now.residual < 10 * run.monitor.judge.rounding_floor(now):
            self.window *= 2
            return None

        speed = math.sqrt(size) / self.window
        self._idle_reviews = 0 if speed < self._least_speed else self._idle_reviews + 1
        self._least_speed = min(self._least_speed, speed)
        if run.matrix.symmetric and run.matrix.diagonal_is_positive:
            if slope_before + slope_now > 0:  # twice the rise of the objective
                return self._back_off(now)
            self._safe = now
        elif now.residual < self._safe.residual:
            self._safe = now
        elif self._idle_reviews >= 4 or speed > 30 * self._least_speed:
            return self._back_off(now)
        self._follow(now, (slope_now - slope_before) / size)
        return None

    def _follow(self, now: Point, eigenvalue: float) -> None:
        run = self.run
        best = young_omega(1 - min(max(_LEAN * eigenvalue, 1e-12), 1.0))
        free_rows = run.matrix.count((now.z > run.lower) & (now.z < run.upper))
        target = min(best, self.ceiling, 2 - (2 - self.omega) / 5)
        if 2 - target < 0.95 * (2 - self.omega) or free_rows < 0.6 * self._free_rows:
            self._change(target)
            self._free_rows = free_rows
        else:
            self.window = min(self.window + self.window // 4, self._settling_time() * 8)

    def _back_off(self, now: Point) -> Vector | None:
        omega = self.omega
        self.ceiling = max(1.0, 2 - 1.6 * (2 - omega)) if omega > 1.001 else omega * 0.6
        self._change(self.ceiling)
        if now.residual < 10 * self._safe.residual:
            return None
        self._last = self._safe
        return self._safe.z

    def _change(self, omega: float) -> None:
        self.omega, self._least_speed, self._idle_reviews = omega, math.inf, 0
        self.window = self._settling_time()

    def _settling_time(self) -> int:
        """Rough errors shrink by |omega - 1| a sweep; these many sweeps halve them."""
        return 3 + math.ceil(0.6 / min(self.omega, 2 - self.omega))
