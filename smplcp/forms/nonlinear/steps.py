"""One step of Josephy's Newton method: an LCP for the target, and a search on the way to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import OutOfTime
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, all_finite, as_matrix, max_norm
from smplcp.core.result import Result, Status
from smplcp.forms.answer import within_limits
from smplcp.forms.nonlinear.model import Linearised, Model, norm
from smplcp.methods.auto import Auto
from smplcp.methods.auto.stages import SMALL, Stage, attempt
from smplcp.methods.base import Run, Steps
from smplcp.methods.newton.method import Newton
from smplcp.methods.pivoting.lemke import Lemke
from smplcp.solving.solver import solve

_FORCING = 1e-3
_MOST_MISFIT = 0.9  # of F to its linear model, over what the step was to change
_TRIALS = 60
_SHORT = 1e-4  # of z
_FADED = 1e-200


@dataclass(frozen=True)
class Nearby(Auto):
    """For a linearised problem, which may have no solution, or others far away.

    It starts with steps from z0, and does not search for a proof when they fail.
    """

    is_rough: bool = True  # then the residual is the only test

    def steps(self, run: Run) -> Steps:
        run.is_correction, run.is_thorough = self.is_rough, False
        if run.matrix.n > SMALL or run.runtime.name != "threads":
            return (yield from super().steps(run))
        yield from attempt(run, Stage(Newton(), "there is a start", lambda looks: len(looks) > 8))
        most = 100 + 10 * run.matrix.n
        return (yield from attempt(run, Stage(Lemke(), "it failed", lambda at: at[-1][0] > most)))

    def better_steps(self, run: Run) -> None:
        return None


class Stepper:
    """`options` are the keywords of `solve` for each LCP, with the time limit of the whole."""

    def __init__(self, model: Model, tol: float, options: dict[str, Any], began: float) -> None:
        self.model, self.tol, self._options, self._began = model, tol, options, began
        self.last: Result | None = None
        self.solves = self.iterations = 0

    def target(self, at: Linearised, damping: Vector | None = None) -> Vector | None:
        """The solution of the linearised problem, with `damping` added to J's diagonal."""
        if damping is not None:
            J = at.matrix.given
            J = (
                J + np.diag(damping)
                if at.matrix.is_dense
                else as_matrix(J + sp.diags_array(damping))
            )
            at = Linearised(at.z, at.w, J, at.lower, at.upper)
            if not all_finite(at.judge.q):
                return None
        residual = at.point.residual
        goal = min(residual, 1.0) * min(residual, _FORCING)
        is_last = goal <= self.tol and damping is None
        tol = max(goal, min(self.tol, residual if residual > self.tol else 1.0) / 10, 1e-15)
        result = self._solve(at.matrix, at.judge.q, at.z, tol, is_last)
        is_of_use = result.success or result.residual <= min(residual, 1.0) / 10
        return result.z if is_of_use else None

    def closer(self, at: Linearised) -> Vector | None:
        """The target from a point that meets tol already."""
        result = self._solve(at.matrix, at.judge.q, at.z, at.point.residual / 100, is_last=False)
        return result.z if result.residual < at.point.residual else None

    def toward(
        self, at: Linearised, target: Vector, damping: Vector | None = None
    ) -> tuple[Linearised, float] | None:
        """The farthest point on the way, of those tried, where F still follows its linear model.

        Also the share of the way. Unlike the residual, that misfit always shrinks faster than the
        step, so some share passes wherever J is right. If F is the gradient of an energy, it is
        enough that the energy still falls there.
        """
        model, scale, d = self.model, at.matrix.row_scale, target - at.z
        change = at.matrix.times(d)
        to_lower, to_upper = target <= at.lower, target >= at.upper
        scale = scale if damping is None else scale + damping
        size = max(at.error(scale), norm(np.where(to_lower | to_upper, 0.0, at.w / scale)))
        share, descends = 1.0, at.descends(d)
        for _ in range(_TRIALS):
            z = target if share == 1 else np.clip(at.z + share * d, at.lower, at.upper)
            if np.array_equal(z, at.z):
                break
            excess = np.inf
            if (w := model.value(z)) is not None:
                misfit = np.abs(w - at.w - share * change)
                # On the way to a bound, only a w of the wrong sign does harm.
                harm = np.minimum(np.where(to_lower, -w, np.inf), np.where(to_upper, w, np.inf))
                excess = norm(misfit.clip(max=harm.clip(min=0)) / scale) / (
                    _MOST_MISFIT * share * size
                )
            if excess <= 1 or (descends and w is not None and (w * d).sum() <= 0):
                if share == 1 and excess > 0.2 and damping is None:
                    z, w = self._beyond(at, z, w)
                if found := model.linearised(z, w):
                    return found, share
            share *= 0.5 if excess < 10 or descends or w is None else 0.1
        return None

    def _beyond(self, at: Linearised, z: Vector, w: Any) -> tuple[Vector, Vector]:
        """Double the step while F falls without changing sign, as down an exponential's flank."""
        model, scale, d = self.model, at.matrix.row_scale, z - at.z
        first, before = model.unopposed(at.z, at.w) / scale, model.unopposed(z, w) / scale
        for doubling in range(1, 12):
            farther = np.clip(at.z + 2**doubling * d, at.lower, at.upper)
            if (value := model.value(farther)) is None:
                break
            now, has_faded = model.unopposed(farther, value) / scale, np.abs(value) < _FADED
            is_lower = norm(now) < 0.7 * norm(before) and (now * first).sum() >= 0
            if not is_lower or (has_faded & (w != 0) & (farther != 0)).any():
                break
            z, w, before = farther, value, now
        return z, w

    def _solve(self, matrix: Matrix, q: Vector, z0: Vector, tol: float, is_last: bool) -> Result:
        options = within_limits(self._options, self._began)
        if isinstance(method := options.get("method", "auto"), str) and method == "auto":
            options["method"] = Nearby(is_rough=not is_last)
        options.update(lower=self.model.lower, upper=self.model.upper)
        self.last = result = solve(matrix, q, z0=z0, tol=tol, **options)
        self.solves, self.iterations = self.solves + 1, self.iterations + result.iterations
        if result.details.get("interrupted"):
            raise KeyboardInterrupt
        if result.status is Status.TIME_LIMIT:
            raise OutOfTime
        return result


def is_short(z: Vector, target: Vector) -> bool:
    return max_norm(target - z) <= _SHORT * max_norm(z)
