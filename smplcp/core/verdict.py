"""The one residual that judges every iterate, from the caller's data."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smplcp.core import sparse
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector

EPSILON = float(np.finfo(float).eps)
_MOST_FORGIVEN = 1e-3
_VECTOR_WORK = 3  # a pass over four or five vectors, in multiply-adds a row
_PROOF_WORK = 3e10  # n times the squared bandwidth


class Point(NamedTuple):
    z: Vector
    w: Vector
    residual: float


class Judge:
    """Measures max |clip(w / s, z - upper, z - lower)|, where s holds each row's largest magnitude,
    relative to its value at `origin`, the point of the box nearest 0."""

    def __init__(
        self, matrix: Matrix, q: Vector, lower: Vector, upper: Vector, split: Callable[..., Any]
    ) -> None:
        self.matrix, self.q, self.lower, self.upper, self.split = matrix, q, lower, upper, split
        if matrix.largest(any(split(sparse.differs, len(q), len(q), lower, 0.0))):
            z = np.maximum(lower, np.minimum(upper, 0.0))
            w = matrix.affine(z, q, split) if matrix.count(z) else q
        else:
            z, w = lower, q  # whoever hands the origin out must copy it
        size = self._natural(z, w)
        self.baseline = size if 0 < size < math.inf else 1.0
        self.origin = Point(z, w, size / self.baseline)

    def measure(self, z: Vector, *, in_place: bool = False) -> Point:
        """Judge z moved into the box: a copy of it, unless `in_place`."""
        given, n = np.ascontiguousarray(z, float), len(z)
        z = given if in_place else np.empty(n)
        self.split(sparse.project, n, _VECTOR_WORK * n, given, self.lower, self.upper, z)
        w = self.matrix.affine(z, self.q, self.split)
        return Point(z, w, self._natural(z, w) / self.baseline)

    def objective(self, point: Point) -> float:
        return (self.matrix.dot(point.z, point.w) + self.matrix.dot(point.z, self.q)) / 2

    def rounding_floor(self, point: Point) -> float:
        """About the residual that rounding z and the product Mz can cause by themselves."""
        largest = self.matrix.largest(max(point.z.max(initial=0.0), -point.z.min(initial=0.0)))
        row_length = self.matrix.stored / max(self.matrix.n, 1)
        return EPSILON * largest * (2 + math.sqrt(row_length)) / self.baseline

    def passes(self, point: Point, tol: float) -> bool:
        """Whether the residual is within `tol`, and not through luck in the rounding."""
        if not point.residual <= tol:
            return False
        if self.rounding_floor(point) <= tol / 10:
            return True
        if self.matrix.is_dense:  # a check that sums the rows in SciPy's order must agree too
            w = np.empty(len(point.z))
            sparse.affine(0, len(w), *self.matrix.sparse_product(point.z), self.q, w)
            if not self._natural(point.z, w) <= tol * self.baseline:
                return False
        return self._natural(point.z, self._accurate_w(point.z)[0]) <= 2 * tol * self.baseline

    def is_rounded_solution(
        self, point: Point, tol: float, call: Callable[[Any], Any] = operator.call
    ) -> bool:
        """Whether z misses `tol` only because float64 cannot hold the solution closely enough.

        This is proved, not assumed, so a huge z cannot pass on an infeasible problem: w is
        recomputed in twice the precision, and a tiny Newton correction, kept apart from z, must
        bring the residual within `tol`. `call` runs the factorisation.
        """
        matrix, z = self.matrix, point.z
        if not point.residual <= min(_MOST_FORGIVEN, 4 * self.rounding_floor(point)):
            return False
        if not matrix.is_whole or matrix.n * float(matrix.bandwidth) ** 2 > _PROOF_WORK:
            return False
        from scipy.sparse.linalg import splu

        w, size = self._accurate_w(z)
        free = np.flatnonzero((z > self.lower) & (z < self.upper))
        change = np.zeros(matrix.n)
        try:
            change[free] = -call(lambda: splu(matrix.csr[free][:, free].tocsc()).solve(w[free]))
        except RuntimeError:  # singular
            return False
        if not np.abs(change).max() <= 1e-6 * np.abs(z).max():
            return False
        corrected = np.empty(matrix.n)
        sparse.compensated_affine(matrix.rows, change, w, corrected, size)
        return self._natural(z + change, corrected) <= tol * self.baseline

    def _accurate_w(self, z: Vector) -> tuple[Vector, Vector]:
        w, size = np.empty(len(z)), np.empty(len(z))
        sparse.compensated_affine(*self.matrix.sparse_product(z), self.q, w, size)
        return w, size

    def _natural(self, z: Vector, w: Vector) -> float:
        n, arrays = len(z), (z, w, self.lower, self.upper, self.matrix.row_scale)
        return self.matrix.largest(
            max(self.split(sparse.natural_residual, n, _VECTOR_WORK * n, *arrays))
        )
