"""A problem in units in which its rows and columns have a largest entry near 1."""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, max_norm
from smplcp.core.sparse import compensated_affine
from smplcp.linalg.equilibration import monotone_factors, power_of_two, scaled
from smplcp.linalg.factorizer import Factorizer
from smplcp.methods.base import Run

_ROUNDING, _ZERO_PIVOT = 1e-14, 1e-10
_LARGE = 1e6
_SMALL = 150  # rows, up to which dense products are the faster


class Equilibrated(NamedTuple):
    A: Any  # diag(rows) M diag(columns)
    rows: Vector
    columns: Vector
    factorizer: Factorizer
    least_shift: Vector  # of the diagonal, for a factorisation that holds without pivoting
    empty: Any  # the mask of the rows without entries


class ScaledProblem:
    """The unknowns are x = z / `unit`. All factors are powers of 2, so nothing is rounded."""

    def __init__(self, run: Run) -> None:
        matrix = run.matrix
        self.A, rows, columns, self.factorizer, self.least_shift, empty = matrix.cached(
            "equilibrated", lambda: _equilibrate(matrix)
        )
        lower, upper = _without_empty_rows(run, empty)
        origin = run.monitor.judge.origin
        gaps = (origin.z - upper) / columns, (origin.z - lower) / columns
        size = power_of_two(np.abs(np.clip(rows * origin.w, *gaps)).max() or 1.0)
        self.unit = columns * size
        self.matrix, self.given_q, self.row_factors = matrix, run.q, rows / size
        self.q = self.row_factors * run.q
        self.lower, self.upper = lower / self.unit, upper / self.unit
        self.origin = self.clip(origin.z / self.unit)
        self.movable = self.lower < self.upper

    def affine(self, x: Vector) -> Vector:
        return self.A @ x + self.q

    def accurate_affine(self, x: Vector) -> Vector:
        """In twice the precision where x is so large that rounding would drown tol."""
        if largest(x) < _LARGE:
            return self.affine(x)
        w, unused = np.empty(len(x)), np.empty(len(x))
        compensated_affine(self.matrix.rows, x * self.unit, self.given_q, w, unused)
        return w * self.row_factors

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def error(self, x: Vector) -> float:
        """The natural residual, which is about 1 at the origin."""
        return largest(x - self.clip(x - self.affine(x)))


def largest(vector: Vector) -> float:
    """The largest magnitude; inf if any is NaN."""
    size = max_norm(vector)
    return np.inf if np.isnan(size) else size


def _without_empty_rows(run: Run, empty: Any) -> tuple[Vector, Vector]:
    """Such a row has no scale to go by, but the sign of its q fixes z at a bound."""
    down = empty & (run.q > 0) & np.isfinite(run.lower)
    up = empty & (run.q < 0) & np.isfinite(run.upper)
    return np.where(up, run.upper, run.lower), np.where(down, run.lower, run.upper)


def _equilibrate(matrix: Matrix) -> Equilibrated:
    rows, columns = monotone_factors(matrix)
    M = matrix.dense if matrix.is_dense or matrix.n <= _SMALL else matrix.csr
    A = scaled(M, rows, columns)
    least_shift = np.where(np.abs(A.diagonal()) < 1e-6, _ZERO_PIVOT, _ROUNDING)
    empty = abs(A).sum(axis=1) == 0
    return Equilibrated(A, rows, columns, Factorizer(A, matrix.symmetric), least_shift, empty)
