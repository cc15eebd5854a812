"""Thompson's two-stage SOR."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import check_count
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.methods.base import Run, Steps
from smplcp.methods.relaxation.two_stage import SerialSweeps, Stages, TwoStage, principal

_LOOSE, _TIGHTENING = 0.1, 0.5
_VERY_SPARSE = 0.01


@dataclass(frozen=True)
class TSOR(TwoStage):
    """Two-stage SOR: once the free rows settle, sweeps on them alone give a search direction.

    Thompson (1987), Algorithm 4.1, with the switching rule and progressive tolerance of section
    4.4. An iteration is a sweep of stage 1 or a line search of stage 2. `details` counts the
    `sor_sweeps`, `line_searches` and `inner_sweeps`, and the `multiply_adds` of both stages. Those
    leave out the set-up, the tuning of omega and the stopping test.

    Converges for a symmetric positive semidefinite M with a positive diagonal, if the iterates stay
    bounded (Theorem 4.3).

    Args:
        omega: A number in (0, 2), or "auto" to tune it during stage 1.
        sweeps: Stage 1 ends when these many sweeps leave the free rows unchanged. By default 10,
            or 5 if M is at least 1% full.
        max_sweeps: The most sweeps in stage 1.
        epsilon: A row counts as free if it is farther from its bounds than epsilon max |z|, or than
            the natural residual.
        inner_sweeps: The most sweeps for one direction.
    """

    name = "tsor"

    inner_sweeps: int = 50

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(inner_sweeps=check_count("inner_sweeps", self.inner_sweeps))

    def period(self, matrix: Matrix) -> int:
        return self.sweeps or (10 if matrix.stored < _VERY_SPARSE * matrix.n**2 else 5)

    def steps(self, run: Run) -> Steps:
        stages = Stages(self, run, "line_searches")
        run.details["inner_sweeps"] = 0
        yield from stages.relax()
        return (yield from stages.descend(_InnerSweeps(stages, self.inner_sweeps)))


class _InnerSweeps:
    """Unprojected SOR on the free rows, to a tolerance that is stringent once they stand."""

    def __init__(self, stages: Stages, most: int) -> None:
        self.stages, self.most, run = stages, most, stages.run
        self.stringent = run.tol * run.monitor.judge.baseline / 100
        self.tolerance = _LOOSE * stages.partition()[2] / _TIGHTENING
        self.free: Any = None

    def __call__(self, free: Any, w: Vector) -> Vector:
        stages = self.stages
        if np.array_equal(free, self.free):
            self.tolerance = self.stringent
        else:
            self.tolerance *= _TIGHTENING
            self.free, self.matrix = free, Matrix(principal(stages.matrix, free))
        change, unbounded = np.zeros(self.matrix.n), np.full(self.matrix.n, np.inf)
        sweeps = SerialSweeps(self.matrix, w[free], change, -unbounded, unbounded)
        for _ in range(self.most):
            before = change.copy()
            sweeps.run(stages.omega)
            stages.run.details["inner_sweeps"] += 1
            stages.tally(self.matrix.stored)
            if np.abs(change - before).max() < self.tolerance:
                break
        return change
