"""Projected sweeps, then conjugate gradients on the rows that they leave free."""

from dataclasses import dataclass

import numpy as np

from smplcp.core.errors import check_count
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, max_norm
from smplcp.core.sparse import Integers, dot
from smplcp.core.stopping import Watchdog
from smplcp.methods.base import (
    Method,
    Run,
    Step,
    Steps,
    require_positive_diagonal,
    require_symmetry,
)
from smplcp.methods.gradient import cg_kernels
from smplcp.methods.multigrid import cycle_kernels

_FIRST_SHIFT, _LEAST_SHIFT = 1e-2, 1e-13
_FIRST_STEPS, _MOST_STEPS = 8, 2000
_CALL_WORK = 20_000_000  # multiply-adds between chances for Ctrl-C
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
        shift, most, awake = _FIRST_SHIFT, _FIRST_STEPS, inverse
        run.details["cg_steps"] = 0
        while True:
            for sweep in range(self.sweeps):
                cycle_kernels.smooth(0, 1, 0, n, A, awake, z, run.q, *box, sweep % 2 == 1, 1)
            yield Step(z)
            is_judged = run.monitor.looked and matrix is run.monitor.judge.matrix
            w = run.monitor.latest.w if is_judged else matrix.affine(z, run.q, run.runtime.split)
            inside = (z > run.lower) & (z < run.upper)
            # The next sweeps skip rows that are held at a bound by much more than any row's error.
            push = w * inverse
            error = max_norm(np.clip(push, z - run.upper, z - run.lower))
            awake = inverse * (
                inside | (np.abs(push) <= _HELD * error) | ((run.lower < z) ^ (w < 0))
            )
            free = _FreeRows(run, np.flatnonzero(inside & (inverse > 0)), w, shift)
            direction, used = free.newton_direction(most)
            run.details["cg_steps"] += used
            if free.search(z, direction):
                shift = max(shift / 5, _LEAST_SHIFT)
                most = min(max(most, 3 * used // 2), _MOST_STEPS)
            else:
                shift = min(shift * 4, _FIRST_SHIFT)


def zero_rows_only(matrix: Matrix) -> bool:
    """Whether the diagonal is positive but in rows of zeros, as that of a semidefinite M is."""
    return not np.diff(matrix.rows.starts)[matrix.diagonal <= 0].any()


class _FreeRows:
    """M + shift D on the `rows`, scaled to a unit diagonal."""

    def __init__(self, run: Run, rows: Integers, w: Vector, shift: float) -> None:
        self.run, self.rows, self.shift = run, rows, shift
        matrix, size = run.matrix, len(rows)
        number = np.full(matrix.n, -1, np.int32)
        number[rows] = np.arange(size)
        self.scale = 1 / np.sqrt(matrix.diagonal[rows] * (1 + shift))
        self.w = w[rows] * self.scale
        room = int((matrix.rows.starts[rows + 1] - matrix.rows.starts[rows]).sum())
        indices = np.zeros(size + 1, np.uint32), *np.empty((2, room), np.uint32)
        self.L = cg_kernels.Triangle._make((*indices, np.empty(room)))
        cg_kernels.extract(matrix.rows, rows, number, self.scale, self.L)

    def newton_direction(self, most: int) -> tuple[Vector, int]:
        """Solve for -w roughly; also return about how many steps that took."""
        vectors = np.zeros((5, len(self.rows)))
        x, r, p = vectors[:3]
        r[:] = -self.w
        cg_kernels.forward_solve(self.L, r)
        p[:] = r
        squared = dot(r, r)
        goal, used = 1e-3 * squared, 0
        batch = min(max(_CALL_WORK // (len(self.L.values) + 1), 1), _FIRST_STEPS)
        while used < most and squared > goal:
            squared = cg_kernels.conjugate_steps(self.L, vectors, squared, goal, batch)
            used += batch
        return x * self.scale, used

    def search(self, z: Vector, direction: Vector) -> bool:
        """Move z along the projected path to a lower objective; say if the whole step did that."""
        start, lower, upper = (each[self.rows] for each in (z, self.run.lower, self.run.upper))
        for backtracks in range(_BACKTRACKS):
            end = np.clip(start + direction / 3**backtracks, lower, upper)
            d = (end - start) / self.scale
            slope = dot(d, self.w)
            curvature = dot(d, d) / (1 + self.shift) + 2 * cg_kernels.below_diagonal(self.L, d)
            if slope + curvature / 2 <= 0.05 * slope < 0:
                z[self.rows] = end
                return backtracks == 0
        return False
