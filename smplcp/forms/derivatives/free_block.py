"""Linear solves with the rows and columns of M whose unknowns are off their bounds."""

import functools
from collections.abc import Callable

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, max_norm
from smplcp.core.sparse import Flags
from smplcp.linalg.equilibration import monotone_factors, scaled
from smplcp.linalg.factorizer import Factorizer
from smplcp.linalg.plans import choose_plan
from smplcp.solving.solver import Solver

Solve = Callable[[Vector], Vector]

_SINGULAR = 1e12  # the condition number, with the units taken out
_FLOPS_AN_ENTRY, _LEAST_FLOPS = 3e4, 1e10  # past which iterating is the quicker
_MOST_ITERATIONS, _ITERATED = 20_000, 1e-10


class Singular(Exception):
    """There is no such solve."""


class FreeBlocks:
    """By factors where they are affordable, and else by a `Solver` with the held rows fixed."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        most = max(_LEAST_FLOPS, _FLOPS_AN_ENTRY * matrix.stored)
        self._plan = plan = choose_plan(matrix, matrix.symmetric, most=most)
        self._is_factored = plan.fits and (matrix.is_dense or plan.flops <= most)

    def solver(self, free: Flags) -> Solve:
        """The solutions are 0 in the other rows. Raises `Singular`, if only at a later solve."""
        return self._factored(free) if self._is_factored else self._iterated(free)

    @functools.cached_property
    def _scaled(self) -> tuple[Vector, Vector, Factorizer]:
        matrix, plan = self.matrix, self._plan
        rows, columns = monotone_factors(matrix)
        M = matrix.dense if plan.storage == "dense" else matrix.csr
        return rows, columns, Factorizer(scaled(M, rows, columns), matrix.symmetric, plan=plan)

    def _factored(self, free: Flags) -> Solve:
        rows, columns, factorizer = self._scaled
        if (solve := factorizer.factor(keep=free)) is None:
            raise Singular
        probe = _random_load(len(free))
        for _ in range(2 * bool(free.any())):  # inverse iteration
            probe = solve(probe / max_norm(probe))
            if not max_norm(probe) < _SINGULAR:
                raise Singular
        return lambda b: columns * solve(rows * b)

    def _iterated(self, free: Flags) -> Solve:
        reach = np.where(free, np.inf, 0.0)
        solver = Solver(
            self.matrix, lower=-reach, upper=reach, tol=_ITERATED, max_iter=_MOST_ITERATIONS
        )

        def solve(b: Vector) -> Vector:
            result = solver.solve(-b)
            if result.details.get("interrupted"):
                raise KeyboardInterrupt
            if not (result.success or result.residual <= 1e3 * _ITERATED):
                raise Singular
            return result.z

        solve(self.matrix.row_scale * _random_load(len(free)))
        return solve


@functools.lru_cache(maxsize=1)
def _random_load(n: int) -> Vector:
    return np.random.default_rng(0).standard_normal(n)
