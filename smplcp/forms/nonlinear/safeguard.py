"""Which steps to take, so that Newton's method gets to a solution from a poor start.

Newton's steps go on while they pay. Where they don't, proximal steps take over (Billups and Ferris
1997): a damped Jacobian makes them follow the flow dz/dt = -F, uphill in the residual if need be,
until they are well below the best so far. If that fails too, a small problem starts elsewhere.
"""

from collections.abc import Generator, Iterator

import numpy as np

from smplcp.core.problem import Vector, max_norm
from smplcp.forms.nonlinear.model import Linearised
from smplcp.forms.nonlinear.steps import Stepper, is_short

_PATIENCE, _PROXIMAL_PATIENCE = 6, 40  # steps without a gain
_GAIN = 0.9
_NOISE = 1e-6  # a residual below which only F's own errors can stop Newton's steps
_MOST_DAMPING = 1e10
_RESTARTS, _MOST_RESTARTED = 8, 1000  # and rows
_FAR = 1e30  # times the start

Iterate = tuple[Linearised, str]


class Safeguard:
    """Yields each iterate with the kind of its step. `best` has the least error of them."""

    def __init__(self, stepper: Stepper, start: Linearised) -> None:
        self._stepper, self._start, self.best = stepper, start, start
        self._far = _FAR * (max_norm(start.z) or 1.0)
        self.is_at_floor = self.has_diverged = False

    def iterates(self) -> Iterator[Iterate]:
        for point, kind in self._search():
            if point.ratio_to(self.best) < 1:
                self.best = point
            yield point, kind

    def _search(self) -> Iterator[Iterate]:
        for start in self._starts():
            if start is not self._start:
                yield start, "restarts"
            point: Linearised | None = start
            while point is not None:
                stuck = yield from self._newton(point)
                if self._is_at_floor(stuck):
                    self.is_at_floor = True
                    return
                point = yield from self._proximal(stuck)

    def _newton(self, point: Linearised) -> Generator[Iterate, None, Linearised]:
        """Returns the best point, once they fail."""
        best, idle = point, 0.0
        while idle < _PATIENCE and not self._is_far(point):
            target = self._stepper.target(point)
            if target is None or not (found := self._stepper.toward(point, target)):
                break
            descends, (point, share) = point.descends(target - point.z), found
            yield point, "newton_steps"
            if point.ratio_to(best) < _GAIN:
                best, idle = point, 0.0
            elif descends and point.point.residual > _NOISE:  # which the residual may not show
                idle += 0.1
            else:
                idle += 1 + (share < 1e-3)
        return best

    def _proximal(self, stuck: Linearised) -> Generator[Iterate, None, Linearised | None]:
        """Returns a point that is well below `stuck`, if they reach one."""
        point, weight = stuck, 0.25
        for _ in range(_PROXIMAL_PATIENCE):
            while not (found := self._damped_step(point, weight)):
                if (weight := 4 * weight) > _MOST_DAMPING:
                    return None
            point, share = found
            yield point, "proximal_steps"
            if self._is_far(point):
                break
            if point.ratio_to(stuck) < 0.5:
                return point
            weight = max(weight / 4, 1e-8) if share == 1 else weight * 2
        return None

    def _damped_step(self, at: Linearised, weight: float) -> tuple[Linearised, float] | None:
        # Where J is flat, F's own size keeps the step near the size of z.
        damping = weight * (at.matrix.row_scale + np.abs(at.w) / max(max_norm(at.z), 1.0))
        target = self._stepper.target(at, damping)
        if target is None or not (at.w * (target - at.z)).sum() < 0:
            return None
        return self._stepper.toward(at, target, damping)

    def _is_at_floor(self, stuck: Linearised) -> bool:
        if not stuck.point.residual <= _NOISE or max_norm(stuck.z) > self._far**0.5:
            return False
        return (target := self._stepper.closer(stuck)) is None or is_short(stuck.z, target)

    def _is_far(self, point: Linearised) -> bool:
        self.has_diverged |= (is_far := max_norm(point.z) > self._far)
        return is_far

    def _starts(self) -> Iterator[Linearised]:
        yield self._start
        model, rng = self._stepper.model, np.random.default_rng(0)
        for count in range(_RESTARTS * (model.n <= _MOST_RESTARTED)):
            centre = self.best.z if count % 4 == 3 else np.clip(0.0, model.lower, model.upper)
            size = (1.0, max_norm(self._start.z) or 10.0, 10.0, 1.0)[count % 4] * 10 ** (count // 4)
            if found := model.linearised(_near(centre, size, model.lower, model.upper, rng)):
                yield found


def _near(z: Vector, size: float, lower: Vector, upper: Vector, rng: np.random.Generator) -> Vector:
    return rng.uniform(np.maximum(z - size, lower), np.minimum(z + size, upper))
