"""Thompson's hybrids of SOR and Newton's method."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError, check_number
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.result import Status
from smplcp.linalg.factorizer import Factorizer
from smplcp.linalg.lapack import Solve
from smplcp.methods.base import Run, Steps
from smplcp.methods.relaxation.two_stage import Stages, TwoStage, principal

_EXACT = 1e-6  # the fall of its residual at which a proximal subproblem counts as solved


@dataclass(frozen=True)
class Hybrid(TwoStage):
    """SOR until the free rows settle, then Newton steps on them with an exact line search.

    Thompson (1987), Algorithm 5.1. An iteration is a sweep or a Newton step, and `details` counts
    the `sor_sweeps`, the `newton_steps` and, as `tsor` does, the `multiply_adds`, with those of the
    factorisations. A sparse M is factored sparsely.

    Converges for a symmetric positive definite M (Theorem 5.3).

    The options are those of `tsor`, with `sweeps` 10 by default. `max_sweeps=0` gives her pivotal
    algorithm.
    """

    name = "hybrid"

    def steps(self, run: Run) -> Steps:
        stages = Stages(self, run, "newton_steps")
        yield from stages.relax()
        return (yield from stages.descend(_NewtonDirection(stages)))


@dataclass(frozen=True)
class Proximal(TwoStage):
    """The proximal point algorithm: `hybrid` solves (M + delta I, q - delta z), again and again.

    Thompson (1987), Algorithm 6.1. The iterations are those of `hybrid`, and `details` also counts
    the `outer_iterations`.

    Converges for a symmetric positive semidefinite M with a positive diagonal, if the problem has a
    solution (Theorem 6.1).

    Args:
        delta: In units of the mean of M's diagonal.

    The other options are those of `hybrid`.
    """

    name = "proximal"

    delta: float = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(delta=check_number("delta", self.delta))

    def steps(self, run: Run) -> Steps:
        matrix, stages = run.matrix, Stages(self, run, "newton_steps")
        delta = self.delta * matrix.diagonal.mean()
        stages.matrix = matrix.cached(
            ("proximal", delta), lambda: Matrix(matrix.given + delta * sp.eye_array(matrix.n))
        )
        direction = _NewtonDirection(stages)
        run.details["outer_iterations"] = 0
        while True:
            run.details["outer_iterations"] += 1
            centre, stages.q = stages.z.copy(), run.q - delta * stages.z
            enough = _EXACT * stages.partition()[2]
            yield from stages.relax()
            ending = yield from stages.descend(direction, enough)
            if (ending and ending.status is Status.DIVERGED) or (stages.z == centre).all():
                return ending


@dataclass(frozen=True)
class ModifiedHybrid(TwoStage):
    """`hybrid` for a singular M: each Newton step has M + delta I in place of M.

    Thompson (1987), Algorithm 6.2, with the rule of section 6.5: delta falls tenfold whenever the
    free rows stand. `details` is as for `hybrid`, with the last `delta`.

    Converges for a symmetric positive semidefinite M with a positive diagonal, if the iterates stay
    bounded (Theorem 6.3).

    Args:
        delta, min_delta: The first and the least, in units of the mean of M's diagonal.

    The other options are those of `hybrid`.
    """

    name = "modified_hybrid"

    delta: float = 1e-5
    min_delta: float = 1e-10

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            delta=check_number("delta", self.delta),
            min_delta=check_number("min_delta", self.min_delta),
        )
        if self.min_delta > self.delta:
            raise InputError(f"min_delta = {self.min_delta:g} is above delta = {self.delta:g}.")

    def steps(self, run: Run) -> Steps:
        stages = Stages(self, run, "newton_steps")
        yield from stages.relax()
        return (yield from stages.descend(_NewtonDirection(stages, self.delta, self.min_delta)))


class _NewtonDirection:
    """Keeps its factorisation for as long as the free rows and delta stand."""

    def __init__(self, stages: Stages, delta: float = 0.0, min_delta: float = 0.0) -> None:
        self.stages, self.delta, self.min_delta = stages, delta, min_delta
        self.unit = stages.matrix.diagonal.mean()
        self.free: Any = None
        self.solve: Solve | None = None

    def __call__(self, free: Any, w: Vector) -> Vector | None:
        if not np.array_equal(free, self.free):
            self.free, self.solve = free, None
            rows = principal(self.stages.matrix, free)
            self.factorizer = Factorizer(rows, symmetric=True, tally=self.stages.tally)
        elif self.delta > self.min_delta:
            self.delta, self.solve = max(self.delta / 10, self.min_delta), None
        if self.delta:
            self.stages.run.details["delta"] = self.delta
        self.solve = self.solve or self.factorizer.factor(self.delta * self.unit)
        return -self.solve(w[free]) if self.solve else None
