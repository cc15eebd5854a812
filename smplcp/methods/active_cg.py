"""Projected sweeps, then conjugate gradients on the rows that they leave free."""

from dataclasses import dataclass

import numpy as np

from smplcp.errors import check_count
from smplcp.kernels import cycles, gradients
from smplcp.kernels.sparse import Csr, Integers
from smplcp.matrix import Matrix
from smplcp.methods.base import (
    Method,
    Run,
    Step,
    Steps,
    require_positive_diagonal,
    require_symmetry,
)
from smplcp.problem import Vector
from smplcp.stopping import Watchdog

_FIRST_SHIFT, _LEAST_SHIFT = 1e-2, 1e-13
_FIRST_STEPS, _MOST_STEPS = 8, 2000
_CALL_WORK = 20_000_000  # multiply-adds between chances for Ctrl-C
_BACKTRACKS = 8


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
        matrix, z = run.matrix, run.z0.copy()
        n, A, box = matrix.n, matrix.rows, (run.lower, run.upper)
        inverse = np.divide(1.0, matrix.diagonal, out=np.zeros(n), where=matrix.diagonal != 0)
        if not inverse.all():  # a row of zeros goes to the bound that q pushes it to
            bound = np.where(run.q > 0, run.lower, run.upper)
            z = np.where((inverse == 0) & (run.q != 0) & np.isfinite(bound), bound, z)
        w, free = np.empty(n), np.empty(n, bool)
        shift, most = _FIRST_SHIFT, _FIRST_STEPS
        run.details["cg_steps"] = 0
        while True:
            for sweep in range(self.sweeps):
                cycles.smooth(0, 1, 0, n, A, inverse, z, run.q, *box, sweep % 2 == 1)
            yield Step(z)
            run.runtime.split(cycles.free_defect, n, matrix.stored, A, z, run.q, *box, free, w)
            rows = np.flatnonzero(free & (inverse > 0))
            direction, used = _newton_direction(matrix, rows, w, shift, most)
            run.details["cg_steps"] += used
            if _search(run, z, w, rows, direction):
                shift, most = (
                    max(shift / 5, _LEAST_SHIFT),
                    min(max(most, 3 * used // 2), _MOST_STEPS),
                )
            else:
                shift = min(shift * 4, _FIRST_SHIFT)


def zero_rows_only(matrix: Matrix) -> bool:
    """Whether the diagonal is positive but in rows of zeros, as that of a semidefinite M is."""
    return not np.diff(matrix.rows.starts)[matrix.diagonal <= 0].any()


def _newton_direction(
    matrix: Matrix, rows: Integers, w: Vector, shift: float, most: int
) -> tuple[Vector, int]:
    """Solve (M + shift D) d = -w on `rows` roughly; also return about how many steps that took."""
    A, size = matrix.rows, len(rows)
    number = np.full(matrix.n, -1, np.int32)
    number[rows] = np.arange(size)
    scale = (matrix.diagonal[rows] * (1 + shift)) ** -0.5
    room = int((A.starts[rows + 1] - A.starts[rows]).sum())
    triangles = gradients.Triangles._make(
        Csr(np.zeros(size + 1, np.uint32), np.empty(room, np.uint32), np.empty(room)) for _ in "LU"
    )
    gradients.extract(A, rows, number, scale, triangles)
    vectors = np.zeros((5, size))
    x, r, p = vectors[:3]
    r[:] = -w[rows] * scale
    gradients.forward_solve(triangles.L, r)
    p[:] = r
    squared = matrix.dot(r, r)
    goal, used = 1e-3 * squared, 0
    batch = min(max(_CALL_WORK // (room + 1), 1), _FIRST_STEPS)
    while used < most and squared > goal:
        squared = gradients.conjugate_steps(triangles, vectors, squared, goal, batch)
        used += batch
    return x * scale, used


def _search(run: Run, z: Vector, w: Vector, rows: Integers, direction: Vector) -> bool:
    """Move z along the projected path to a lower objective; say whether the whole step did that."""
    matrix, d = run.matrix, np.zeros(len(z))
    start, lower, upper = z[rows], run.lower[rows], run.upper[rows]
    for backtracks in range(_BACKTRACKS):
        end = np.clip(start + direction / 3**backtracks, lower, upper)
        d[rows] = end - start
        sums = run.runtime.split(
            cycles.slope_and_curvature, len(z), matrix.stored, matrix.rows, w, d
        )
        slope, curvature = map(sum, zip(*sums, strict=True))
        if slope + curvature / 2 <= 0.05 * slope < 0:
            z[rows] = end
            return backtracks == 0
    return False
