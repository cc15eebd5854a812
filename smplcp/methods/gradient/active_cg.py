"""Projected sweeps, then conjugate gradients on the rows that they leave free."""

from dataclasses import dataclass

import numpy as np

from smplcp.core.errors import check_count
from smplcp.core.matrix import Matrix
from smplcp.core.sparse import natural_residual
from smplcp.core.stopping import Watchdog
from smplcp.methods.base import (
    FreshStep,
    Method,
    Run,
    Steps,
    require_positive_diagonal,
    require_symmetry,
)
from smplcp.methods.gradient.cg_team import CgTeam

_FIRST_SHIFT, _LEAST_SHIFT = 1e-2, 1e-13
_FIRST_STEPS, _MOST_STEPS = 8, 2000
_WORK_FOR_A_WORKER = 100_000  # nonzeros
_BACKTRACKS = 8
_HELD = 4


@dataclass(frozen=True)
class ActiveCG(Method):
    """Conjugate gradients on the free rows, for large symmetric problems without a grid.

    Thompson's modified hybrid with an inexact Newton step: projected Gauss-Seidel sweeps choose the
    free rows, preconditioned conjugate gradients solve them with a small proximal shift, and a
    projected search takes the step. `details` counts the `cg_steps`.

    Converges for a symmetric positive semidefinite M if the problem has a solution: the
    sweeps do, and the other steps only lower the objective.

    Args:
        sweeps: The sweeps in each iteration.
    """

    name = "active_cg"
    parallel = True

    sweeps: int = 2

    def __post_init__(self) -> None:
        self._set(sweeps=check_count("sweeps", self.sweeps))

    def check(self, run: Run) -> None:
        if not zero_rows_only(run.matrix):
            require_positive_diagonal(self, run)
        require_symmetry(self, run)

    def iteration_limit(self, n: int) -> float:
        return 10_000

    def watchdog(self, n: int) -> Watchdog:
        return Watchdog(patience=300)

    def steps(self, run: Run) -> Steps:
        matrix, z, diagonal = run.matrix, run.z0, run.matrix.diagonal
        if not diagonal.all():  # a row of zeros goes to the bound that q pushes it to
            bound = np.where(run.q > 0, run.lower, run.upper)
            z = np.where((diagonal == 0) & (run.q != 0) & np.isfinite(bound), bound, z)
            diagonal = np.where(diagonal == 0, np.inf, diagonal)
        team = CgTeam(run, self._worker_count(run), self.sweeps)
        team.load(z)
        shift, most = _FIRST_SHIFT, _FIRST_STEPS
        run.details["cg_steps"] = 0
        while True:
            yield FreshStep(z := team.sweep())
            w = run.w_at(z.view, was_yielded=True)
            arrays = z, w, run.lower, run.upper, diagonal
            error = matrix.largest(max(matrix.split(natural_residual, len(z), 3 * len(z), *arrays)))
            run.runtime.charge_test(3 * matrix.n)
            used = team.solve_free_rows(w, shift, _HELD * error, most)
            run.details["cg_steps"] += used
            if _search(team):
                shift = max(shift / 5, _LEAST_SHIFT)
                most = min(max(most, 3 * used // 2), _MOST_STEPS)
            else:
                shift = min(shift * 4, _FIRST_SHIFT)

    def _worker_count(self, run: Run) -> int:
        return run.runtime.worker_count(run.matrix.stored // _WORK_FOR_A_WORKER)


def zero_rows_only(matrix: Matrix) -> bool:
    """Whether the diagonal is positive but in rows of zeros, as that of a semidefinite M is."""
    return not matrix.count(np.diff(matrix.rows.starts)[matrix.diagonal <= 0])


def _search(team: CgTeam) -> bool:
    """Go along the projected path to a lower objective; say if the whole step did that."""
    for backtracks in range(_BACKTRACKS):
        slope, curvature = team.try_step(3.0**-backtracks)
        if slope + curvature / 2 <= 0.05 * slope < 0:
            return backtracks == 0
    team.refuse_step()
    return False
