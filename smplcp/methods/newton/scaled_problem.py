"""A problem in units in which its rows and columns have a largest entry near 1."""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Flags, compensated_affine, natural_residual
from smplcp.jit import kernel
from smplcp.linalg.equilibration import monotone_factors, power_of_two, scaled
from smplcp.linalg.factorizer import Factorizer
from smplcp.linalg.plans import choose_plan, mask_key
from smplcp.methods.base import Run
from smplcp.methods.newton.equations import equations_to_flip
from smplcp.methods.newton.linear_system import Shift
from smplcp.methods.newton.path_kernels import Box

LARGE = 1e6  # an x whose rounding would drown tol
_SMALL = 150  # rows, up to which dense products are the faster


class Equilibrated(NamedTuple):
    rows: Vector
    columns: Vector
    factorizer: Factorizer  # of diag(rows) M diag(columns)
    has_zero_pivots: bool
    is_empty: Flags


class ScaledProblem:
    """The unknowns are x = z / `unit`. All factors are powers of 2, so nothing is rounded."""

    @np.errstate(over="ignore")  # a bound near the largest float is as good as none
    def __init__(self, run: Run) -> None:
        matrix, flipped = run.matrix, equations_to_flip(run)
        self.few = few_bounded_rows(run)
        key = "equilibrated", mask_key(flipped), mask_key(self.few)
        rows, columns, self.factorizer, has_zero_pivots, empty = matrix.cached(
            key, lambda: _equilibrate(run, flipped, self.few)
        )
        _factorizers(matrix).add(self.factorizer)
        self.scaled, self.shift = self.factorizer.matrix, Shift.first(has_zero_pivots)
        lower, upper = _without_empty_rows(run, empty)
        judge, origin = run.monitor.judge, run.monitor.judge.origin
        gaps = (origin.z - upper) / columns, (origin.z - lower) / columns
        size = power_of_two(np.abs(np.clip(np.abs(rows) * origin.w, *gaps)).max() or 1.0)
        self.unit = columns * size
        self.q = rows / size * run.q
        self.lower, self.upper = lower / self.unit, upper / self.unit
        self.origin = self.clip(origin.z / self.unit)
        self.movable = self.lower < self.upper
        self._ones = np.ones(matrix.n)
        of_w = 1 / np.abs(rows * columns * matrix.row_scale)
        of_x = self.unit / max(judge.goal(run.tol) * judge.baseline, 1e-14 * judge.baseline)
        self.box = Box(self.q, self.lower, self.upper, self.origin, of_w, of_x)

    @property
    def least_shift(self) -> float:
        return float(self.shift.sizes[0])

    def affine(self, x: Vector) -> Vector:
        return self.scaled.affine(x, self.q)

    def accurate_affine(self, x: Vector) -> Vector:
        """In twice the precision where x is large."""
        if largest(x) < LARGE:
            return self.affine(x)
        w, unused = np.empty(len(x)), np.empty(len(x))
        compensated_affine(self.scaled.rows, x, self.q, w, unused)
        return w

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def error(self, x: Vector) -> float:
        """The natural residual, which is about 1 at the origin."""
        return natural_residual(0, len(x), x, self.affine(x), self.lower, self.upper, self._ones)


def met_negative_pivots(matrix: Matrix) -> bool:
    """Whether Newton's steps have factored a symmetric part of M that may be indefinite."""
    return any(each.met_negative_pivots for each in _factorizers(matrix))


def _factorizers(matrix: Matrix) -> set[Factorizer]:
    return matrix.cached("factorizers", set)


def few_bounded_rows(run: Run) -> Flags | None:
    """Those with bounds, if they are as few as in contact, where only the boundary has any.

    They are eliminated last, so that a step needs only the end of a factorisation.
    """
    is_bounded, n = np.isfinite(run.lower) | np.isfinite(run.upper), len(run.q)
    return is_bounded if np.count_nonzero(is_bounded) < min(5 * n**0.5, n / 20) else None


@kernel
def largest(vector: Vector) -> float:
    """The largest magnitude; inf if any is NaN."""
    size = 0.0
    for value in vector:
        size = max(size, abs(value)) if value == value else np.inf
    return size


def _without_empty_rows(run: Run, empty: Any) -> tuple[Vector, Vector]:
    """Such a row has no scale to go by, but the sign of its q fixes z at a bound."""
    down = empty & (run.q > 0) & np.isfinite(run.lower)
    up = empty & (run.q < 0) & np.isfinite(run.upper)
    return np.where(up, run.upper, run.lower), np.where(down, run.lower, run.upper)


def _equilibrate(run: Run, flipped: Flags | None, last: Flags | None) -> Equilibrated:
    matrix = run.matrix
    if flipped is None:
        rows, columns = monotone_factors(matrix)
    else:
        signs = 1.0 - 2.0 * flipped
        rows, columns = monotone_factors(Matrix(scaled(matrix.given, signs, abs(signs))))
        rows = rows * signs
    check_time()
    is_symmetric = matrix.symmetric and flipped is None
    plan = choose_plan(matrix, is_symmetric, last)
    # An entry may underflow, which must not change the pattern that the plan is for.
    is_dense = plan.tree is None and (matrix.is_dense or matrix.n <= _SMALL)
    M = matrix.dense if is_dense else matrix.csr
    factorizer = Factorizer(
        scaled(M, rows, columns), is_symmetric, None, run.runtime.worker_count, plan
    )
    A = factorizer.matrix
    is_empty = A.magnitudes(np.ones(A.n)) == 0
    return Equilibrated(rows, columns, factorizer, np.abs(A.diagonal).min() < 1e-6, is_empty)
