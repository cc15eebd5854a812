"""Truncated nonsmooth Newton multigrid."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smplcp.core.errors import check_count
from smplcp.core.problem import Vector
from smplcp.core.stopping import Watchdog
from smplcp.methods.base import Method, Run, Step, Steps, require_positive_diagonal
from smplcp.methods.multigrid import cycle_kernels
from smplcp.methods.multigrid.hierarchy import Hierarchy, Level

_WARM_TRIES = 4


class _Box(NamedTuple):
    """The problem on the level `depth` below the finest."""

    depth: int
    q: Vector
    lower: Vector
    upper: Vector


@dataclass(frozen=True)
class Multigrid(Method):
    """Algebraic multigrid for large sparse problems from elliptic equations.

    Thompson's hybrid with a V-cycle as its Newton step: truncated nonsmooth Newton multigrid,
    after Graeser and Sander. An iteration drops the rows at their bounds from the coarse matrices,
    takes a coarse correction, clips it, searches along it if M is symmetric, and sweeps. A cold
    start first solves the coarse problems in turn.

    Converges for a symmetric positive definite M, since no step raises the objective. For
    M-matrices from diffusion, with or without drift, the iteration count does not grow with n.

    Args:
        sweeps: The Gauss-Seidel sweeps before and after each coarse correction.
    """

    name = "multigrid"

    sweeps: int = 2

    def __post_init__(self) -> None:
        self._set(sweeps=check_count("sweeps", self.sweeps))

    def check(self, run: Run) -> None:
        require_positive_diagonal(self, run)

    def iteration_limit(self, n: int) -> float:
        return 10_000

    def watchdog(self, n: int) -> Watchdog:
        return Watchdog(patience=200)

    def steps(self, run: Run) -> Steps:
        hierarchy = run.matrix.cached("hierarchy", lambda: Hierarchy(run.matrix, run.runtime.split))
        run.details.update(levels=len(hierarchy.levels), complexity=hierarchy.complexity)
        cycler = _Cycler(hierarchy, self.sweeps, run.matrix.symmetric)
        box = _Box(0, run.q, run.lower, run.upper)
        if not np.array_equal(run.z0, np.clip(0.0, run.lower, run.upper)):
            z = run.z0.copy()
            changes: list[int] = []
            cycler.smooth(box, z)
            # A free boundary that is far off moves only a few rows a cycle; then start afresh.
            while len(changes) < _WARM_TRIES or changes[-1] <= max(0.6 * max(changes[1:]), 8):
                changes.append(cycler.iterate(box, z))
                yield Step(z)
        z = cycler.nested_start(box, run)
        while True:
            cycler.iterate(box, z)
            yield Step(z)


class _Cycler:
    def __init__(self, hierarchy: Hierarchy, sweeps: int, symmetric: bool) -> None:
        self.hierarchy, self.sweeps, self.symmetric = hierarchy, sweeps, symmetric

    def nested_start(self, finest: _Box, run: Run) -> Vector:
        """Solve roughly for z minus the box's point nearest 0, from the coarsest level up."""
        hierarchy, levels = self.hierarchy, self.hierarchy.levels
        hierarchy.truncate(0, np.ones(levels[0].n, bool))
        origin = np.clip(0.0, finest.lower, finest.upper)
        boxes = [finest]
        if origin.any():
            w = run.matrix.affine(origin, finest.q, hierarchy.split)
            boxes = [_Box(0, w, finest.lower - origin, finest.upper - origin)]
        for level, coarser in itertools.pairwise(levels):
            depth, q, lower, upper = boxes[-1]
            coarse_q = np.empty(coarser.n)
            hierarchy.restrict(level, coarser, q, coarse_q)
            boxes.append(_Box(depth + 1, coarse_q, lower[level.coarse], upper[level.coarse]))
        z = np.zeros(levels[-1].n) if len(levels) > 1 else origin
        while (box := boxes.pop()).depth:
            self.smooth(box, z)
            # The small levels cost nothing, and their errors are the slowest to mend later.
            for _ in range(1 if levels[box.depth].n > levels[0].n / 30 else 3):
                self.iterate(box, z)
            finer = levels[box.depth - 1]
            coarse, z = z, np.zeros(finer.n) if box.depth > 1 else origin
            hierarchy.prolong(finer, coarse, z)
        self.smooth(finest, z)
        return z

    def smooth(self, box: _Box, z: Vector, backward: bool = False) -> None:
        level = self.hierarchy.levels[box.depth]
        self.hierarchy.smooth(level, self.sweeps, z, box.q, box.lower, box.upper, backward)

    def iterate(self, box: _Box, z: Vector) -> int:
        """Improve z in place, and return how many rows have changed sides since the last time."""
        levels, changes = self.hierarchy.levels, 0
        if box.depth + 1 < len(levels):
            changes = self._correct(levels[box.depth], box, z)
        self.smooth(box, z, backward=True)
        self.smooth(box, z)
        return changes

    def _correct(self, level: Level, box: _Box, z: Vector) -> int:
        hierarchy, (depth, q, lower, upper) = self.hierarchy, box
        split, free, w, d = hierarchy.split, np.empty(level.n, bool), level.w, level.x
        split(cycle_kernels.free_defect, level.n, level.work, level.A, z, q, lower, upper, free, w)
        changes = hierarchy.truncate(depth, free)
        coarse = hierarchy.correction(depth, w, self.sweeps)
        arrays = level.P, free, coarse, z, lower, upper, d
        split(cycle_kernels.clipped_correction, level.n, len(level.P.values), *arrays)
        step = 1.0
        if self.symmetric:
            sums = split(cycle_kernels.slope_and_curvature, level.n, level.work, level.A, w, d)
            slope, curvature = map(sum, zip(*sums, strict=True))
            step = min(max(-slope / curvature, 0.0), 1.0) if curvature > 0 else 1.0
        split(cycle_kernels.move, level.n, level.n, step, d, z, lower, upper)
        return changes
