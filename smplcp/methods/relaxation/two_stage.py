"""What Thompson's two-stage methods share: SOR until the free rows settle, then line searches."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import check_count, check_number
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, max_norm
from smplcp.core.result import Status
from smplcp.core.scrutiny import EPSILON
from smplcp.methods.base import (
    Ending,
    Method,
    Run,
    Step,
    Steps,
    require_positive_diagonal,
    require_symmetry,
)
from smplcp.methods.relaxation.base import check_omega
from smplcp.methods.relaxation.layouts import sor_rows
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.row_kernels import Unknowns
from smplcp.methods.relaxation.sweep_task import sweep
from smplcp.runtime.blocks import cut_block

# Given the mask of the free rows and w, the change of those rows; None if there is none.
Direction = Callable[[Any, Vector], Vector | None]

_UNBOUNDED = Ending(
    Status.DIVERGED,
    "z'Mz/2 + q'z falls without bound along a ray, so M is not positive semidefinite or the "
    'problem has no solution. Try method="auto".',
)
_NO_DESCENT = Ending(
    Status.STALLED,
    "The direction no longer lowers z'Mz/2 + q'z. If M is singular, try "
    'method="modified_hybrid"; otherwise method="auto".',
)


class SerialSweeps:
    """SOR on the caller's thread, in place on `x`."""

    def __init__(self, matrix: Matrix, q: Vector, x: Vector, lower: Vector, upper: Vector) -> None:
        self.rows = matrix.cached(
            "serial", lambda: sor_rows(cut_block(matrix, range(matrix.n))).rows
        )
        b, each_own_bounds = -q / matrix.diagonal, np.full(1, -1)
        self.unknowns = Unknowns(x, np.zeros(len(x)), b, lower, upper, each_own_bounds, np.ones(2))

    def run(self, omega: float, count: int = 1) -> None:
        self.unknowns.factors[:] = omega
        for _ in range(count):
            sweep(self.rows, self.unknowns, 0, len(self.unknowns.x), True)


@dataclass(frozen=True)
class TwoStage(Method):
    """The options that the four share; `TSOR` documents them."""

    omega: float | str = "auto"
    sweeps: int | None = None
    max_sweeps: int = 500
    epsilon: float = 1e-4

    def __post_init__(self) -> None:
        self._set(
            omega=check_omega(self.omega),
            sweeps=None if self.sweeps is None else check_count("sweeps", self.sweeps),
            max_sweeps=check_count("max_sweeps", self.max_sweeps, 0),
            epsilon=check_number("epsilon", self.epsilon, 0, 1),
        )

    def check(self, run: Run) -> None:
        require_symmetry(self, run)
        require_positive_diagonal(self, run)

    def period(self, matrix: Matrix) -> int:
        return self.sweeps or 10


class Stages:
    """Lowers z'Mz/2 + q'z for `matrix` and `q`, which are the run's unless replaced."""

    def __init__(self, method: TwoStage, run: Run, counter: str) -> None:
        self.method, self.run, self.counter = method, run, counter
        self.matrix, self.q, self.z = run.matrix, run.q, run.z0.copy()
        self.tuner = OmegaTuner(run) if isinstance(method.omega, str) else None
        self.omega = 1.0 if isinstance(method.omega, str) else method.omega
        run.details.update({"sor_sweeps": 0, counter: 0, "multiply_adds": 0})

    def tally(self, multiply_adds: float) -> None:
        self.run.details["multiply_adds"] += round(multiply_adds)

    def partition(self) -> tuple[Any, Vector, float]:
        """The rows that are over epsilon from their bounds; w; and the natural residual."""
        run, z = self.run, self.z
        w = self.matrix.affine(z, self.q)
        self.tally(self.matrix.stored + len(z))
        error = max_norm(np.clip(w / self.matrix.diagonal, z - run.upper, z - run.lower))
        near = max(min(self.method.epsilon * max_norm(z), error), EPSILON * max_norm(z))
        return (z - run.lower > near) & (run.upper - z > near), w, error

    def relax(self) -> Generator[Step, None, None]:
        """Stage 1: sweep until one period leaves the free rows as they were."""
        run, z, method, tuner = self.run, self.z, self.method, self.tuner
        sweeps = SerialSweeps(self.matrix, self.q, z, run.lower, run.upper)
        period, free = method.period(self.matrix), self.partition()[0]
        done, review = 0, tuner.window if tuner else method.max_sweeps
        while done < method.max_sweeps:
            until = min(done + period - done % period, review, method.max_sweeps)
            count = min(run.monitor.burst(), until - done)
            sweeps.run(self.omega, count)
            done += count
            run.details["sor_sweeps"] += count
            self.tally(count * self.matrix.stored)
            yield Step(z, count)
            if tuner and done == review:
                if (earlier := tuner.review(z)) is not None:
                    z[:] = earlier
                self.omega = run.details["omega"] = tuner.omega
                review += tuner.window
            if done % period == 0:
                before, free = free, self.partition()[0]
                if (before == free).all():
                    break
        self.tuner = None
        run.monitor.restart_pace()  # so that each step of stage 2 is measured

    def descend(self, direction: Direction, until: float = 0.0) -> Steps:
        """Stage 2: `direction` on the free rows, one Jacobi step on the others, a line search.

        Returns None once the natural residual is at most `until`, or is only rounding.
        """
        run, z, stuck = self.run, self.z, 0
        while True:
            with np.errstate(all="ignore"):
                free, w, error = self.partition()
                if error <= until + 4 * EPSILON * max_norm(z):
                    return None
                d = np.clip(-self.omega * w / self.matrix.diagonal, run.lower - z, run.upper - z)
                if free.any():
                    if (change := direction(free, w)) is None:
                        return _NO_DESCENT
                    d[free] = change
                length = self._search(d, w)
            if length == np.inf:
                return _UNBOUNDED
            stuck = 0 if length * max_norm(d) > EPSILON * max_norm(z) else stuck + 1
            if not length > 0 or stuck > 3:
                return _NO_DESCENT
            run.details[self.counter] += 1
            yield Step(z)

    def _search(self, d: Vector, w: Vector) -> float:
        """Move z to the least objective along d inside the box; return the step's length."""
        run, z, dot = self.run, self.z, self.matrix.dot
        slope, curvature = dot(d, w), dot(d, self.matrix.times(d))
        self.tally(self.matrix.stored + 5 * len(z))  # with Jacobi's step, the ratios and the move
        if not slope < 0:
            return 0.0
        ahead = np.where(d > 0, run.upper, run.lower)
        room = np.where(d == 0, np.inf, (ahead - z) / d)
        length = min(-slope / curvature if curvature > 0 else np.inf, float(room.min()))
        if length < np.inf:
            z[:] = np.where(room <= length, ahead, np.clip(z + length * d, run.lower, run.upper))
        return length


def principal(matrix: Matrix, rows: Any) -> Any:
    """The submatrix in the rows and columns of a mask, stored as M is."""
    if matrix.is_dense:
        return matrix.dense[np.ix_(rows, rows)]
    return matrix.csr[rows][:, rows]
