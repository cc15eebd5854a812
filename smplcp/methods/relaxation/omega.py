"""Choosing omega: Young's formula, and the tuner behind omega="auto"."""

import math
from collections.abc import Callable

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.verdict import Point
from smplcp.methods.base import Run
from smplcp.methods.relaxation.row_kernels import measure_change
from smplcp.runtime.base import Schedule

_LEAST_OMEGA = 0.01
_BLOW_UP = 1e10
_LEAN = 0.75  # the estimate errs toward a low omega, which costs more than a high one
# Rows of different stages are out of step, which makes d rougher.
_LEAN_IN_STAGES = {"natural": 0.68, "color": 0.62}
_STEP, _STEP_IN_STAGES = 0.95, 0.98  # omega rises only if that shrinks 2 - omega by this factor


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
        self.weigh, self.window, self._sweeps, self._lean = weigh, 4, 1, _LEAN
        self._step, monitor = _STEP, run.monitor
        is_measured = monitor.best.z is run.z0
        self._last = self._safe = monitor.best if is_measured else monitor.judge.measure(run.z0)
        self._blow_up, self._free_rows = _BLOW_UP * max(self._last.residual, 1.0), 0.0
        self._least_speed, self._idle_reviews = math.inf, 0

    def expect_stages(self, schedule: Schedule, ordering: str) -> None:
        """For a team that runs serial SOR in another order."""
        self._sweeps, self._step = int(schedule.counts.min()), _STEP_IN_STAGES
        self._lean = _LEAN_IN_STAGES[ordering]

    @property
    def gave_up(self) -> bool:
        return self.omega < _LEAST_OMEGA

    def review(self, z: Vector) -> Vector | None:
        """Set `omega` and the phases in the next `window`. Return any point to go back to.

        z must be the step just yielded.
        """
        goes_back = self._review(z)
        # Sums round differently on another back end, which a replay must not see.
        own = float(self.omega), self.window, goes_back
        self.omega, self.window, goes_back = self.run.runtime.journal.decide("omega", lambda: own)
        return self._safe.z if goes_back else None

    def _review(self, z: Vector) -> bool:
        """Whether to go back to the last safe point."""
        run, before, monitor = self.run, self._last, self.run.monitor
        now = self._last = monitor.latest if monitor.looked else monitor.judge.measure(z)
        run.runtime.charge_test(3 * run.matrix.n + run.matrix.stored * (not monitor.looked))
        if not now.residual < self._blow_up:
            return self._back_off(now)
        arrays = now.z, now.w, before.z, before.w, run.matrix.diagonal, run.lower, run.upper
        pieces = run.runtime.split(measure_change, len(z), 4 * len(z), *arrays)
        size, slope_before, slope_now, free_rows = map(run.matrix.total, np.sum(pieces, axis=0))
        if self.weigh is not None:
            size = run.matrix.dot(now.z - before.z, self.weigh(now.z - before.z))
        if not size > 0 or now.residual < 10 * monitor.judge.rounding_floor(now):
            self.window *= 2
            return False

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
        self._follow((slope_now - slope_before) / size, free_rows)
        return False

    def _follow(self, eigenvalue: float, free_rows: float) -> None:
        best = young_omega(1 - min(max(self._lean * eigenvalue, 1e-12), 1.0))
        target = min(best, self.ceiling, 2 - (2 - self.omega) / 5)
        if 2 - target < self._step * (2 - self.omega) or free_rows < 0.6 * self._free_rows:
            self._set(target)
            self._free_rows = free_rows
        else:
            self.window = min(self.window + self.window // 4, self._settling_time() * 8)

    def _back_off(self, now: Point) -> bool:
        omega = self.omega
        self.ceiling = max(1.0, 2 - 1.6 * (2 - omega)) if omega > 1.001 else omega * 0.6
        self._set(self.ceiling)
        if now.residual < 10 * self._safe.residual:
            return False
        self._last = self._safe
        return True

    def _set(self, omega: float) -> None:
        self.omega, self._least_speed, self._idle_reviews = omega, math.inf, 0
        self.window = self._settling_time()

    def _settling_time(self) -> int:
        """Rough errors shrink by |omega - 1| a sweep; these many phases halve them."""
        return math.ceil((3 + math.ceil(0.6 / min(self.omega, 2 - self.omega))) / self._sweeps)
