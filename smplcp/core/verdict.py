"""The judge of every iterate, which works from the caller's data."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smplcp.core import scrutiny, sparse
from smplcp.core.matrix import Matrix
from smplcp.core.parts import Parts, is_plainly_one_part
from smplcp.core.problem import Vector
from smplcp.core.scrutiny import ROUNDING

_VECTOR_WORK = 3  # a pass over four or five vectors, in multiply-adds a row
_QUICKLY_PARTED = 5000  # rows from which a row with next to no load is all but certain
_NONE = np.zeros(0)


class Point(NamedTuple):
    z: Vector
    w: Vector
    residual: float


class Shortfalls(NamedTuple):
    """Of the three tests of `success`, each over its limit."""

    residual: float
    rows: float
    gap: float


class Judge:
    """Measures max |clip(w / s, z - upper, z - lower)|, where s holds each row's largest magnitude,
    relative to its value at `origin`, the point of the box nearest 0."""

    def __init__(
        self, matrix: Matrix, q: Vector, lower: Vector, upper: Vector, split: Callable[..., Any]
    ) -> None:
        self.matrix, self.q, self.lower, self.upper, self.split = matrix, q, lower, upper, split
        self._origin_size, self._noise = _NONE, 0.0
        if matrix.largest(any(split(sparse.differs, len(q), len(q), lower, 0.0))):
            z = np.maximum(lower, np.minimum(upper, 0.0))
            w = q
            if matrix.count(z):
                w, self._origin_size = matrix.affine(z, q, split), matrix.magnitudes(z, split)
                self._noise = ROUNDING * matrix.largest(
                    (self._origin_size / matrix.row_scale).max()
                )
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
        return self.point_of(z, self.matrix.affine(z, self.q, self.split))

    def point_of(self, z: Vector, w: Vector) -> Point:
        return Point(z, w, self._natural(z, w) / self.baseline)

    def objective(self, point: Point) -> float:
        return (self.matrix.dot(point.z, point.w) + self.matrix.dot(point.z, self.q)) / 2

    def rounding_floor(self, point: Point) -> float:
        """About the residual that rounding z and the product Mz can cause by themselves."""
        largest = self.matrix.largest(max(point.z.max(initial=0.0), -point.z.min(initial=0.0)))
        row_length = self.matrix.stored / max(self.matrix.n, 1)
        return self.matrix.epsilon * largest * (2 + math.sqrt(row_length)) / self.baseline

    def goal(self, tol: float) -> float:
        """`tol`, unless the origin is so near a solution that its own rounding is more."""
        tol *= self.matrix.margin
        return max(tol, self._noise / self.baseline) if self._noise < math.inf else tol

    def passes(self, point: Point, tol: float) -> bool:
        """Whether the residual is within its goal, and not through luck in the rounding."""
        if not point.residual <= (goal := self.goal(tol)):
            return False
        if self.rounding_floor(point) <= goal / 10:
            return True
        if self.matrix.is_dense:  # a check that sums the rows in SciPy's order must agree too
            w = np.empty(len(point.z))
            sparse.affine(0, len(w), *self.matrix.sparse_product(point.z), self.q, w)
            if not self._natural(point.z, w) <= goal * self.baseline:
                return False
        return self._natural(point.z, self.accurate_w(point.z)) <= 2 * goal * self.baseline

    def shortfalls(self, point: Point, tol: float, ratios: Vector = _NONE) -> Shortfalls:
        """Those up to 1 are only bounds. `ratios` gets each row's own, unless it is empty."""
        parts = self._of_one_part if self.matrix.n > _QUICKLY_PARTED else _NONE
        if not len(ratios) and max(found := self._examine(point, _NONE, parts, tol, 0.0)) <= 1:
            return found
        size = self.matrix.magnitudes(point.z, self.split)
        parts = self.part_loads(point.z)
        return self._examine(point, size, parts, tol, self.floor(tol), ratios)

    def floor(self, tol: float) -> float:
        """The natural residual that no row needs to beat, not relative to the baseline."""
        return scrutiny.floor_of(tol, self._least_load, self.baseline, self.matrix.n)

    def part_loads(self, z: Vector) -> Vector:
        """For each row, or one for all, the `baseline` of its part."""
        if len(self._of_one_part):
            return self._of_one_part
        parts = self.matrix.cached("parts", lambda: Parts(self.matrix))
        with np.errstate(over="ignore"):
            return parts.loads(self.row_residuals(*self.origin[:2]), z - self.origin.z)

    @cached_property
    def _of_one_part(self) -> Vector:
        is_one = not self.matrix.has_entries or self.matrix.cached(
            "one part", lambda: is_plainly_one_part(self.matrix, self.split)
        )
        return np.array([self.baseline]) if is_one else _NONE

    def accurate_w(self, z: Vector) -> Vector:
        """In twice the precision, unless that overflows. An operator can only round differently."""
        if not self.matrix.has_entries:
            return self.matrix.times(0.7 * z) / 0.7 + self.q
        w, size = np.empty((2, len(z)))
        sparse.compensated_affine(*self.matrix.sparse_product(z), self.q, w, size)
        return self.matrix.affine(z, self.q) if self.matrix.count(~np.isfinite(w)) else w

    def row_residuals(self, z: Vector, w: Vector) -> Vector:
        """Not relative to the baseline."""
        with np.errstate(over="ignore"):
            return np.abs(np.clip(w / self.matrix.row_scale, z - self.upper, z - self.lower))

    @cached_property
    def _least_load(self) -> float:
        n, arrays = len(self.q), (self.origin.w, self.matrix.row_scale)
        return -self.matrix.largest(-min(self.split(scrutiny.least_load, n, n, *arrays)))

    def _examine(
        self,
        point: Point,
        size: Vector,
        parts: Vector,
        tol: float,
        floor: float,
        ratios: Vector = _NONE,
    ) -> Shortfalls:
        matrix, n = self.matrix, len(self.q)
        evidence = scrutiny.Evidence(
            *(point.z, point.w, size, self.q, self.lower, self.upper),
            *(self.origin.z, self.origin.w, self._origin_size, matrix.diagonal, matrix.row_scale),
            parts,
        )
        arguments = evidence, tol, self.baseline, floor, ratios
        own = self.split(scrutiny.examine_rows, n, 2 * _VECTOR_WORK * n, *arguments)
        residuals, rows, sums = zip(
            *(x for each in matrix.gathered(own) for x in each), strict=True
        )
        gap = scrutiny.gap_ratio(tuple(map(sum, zip(*sums, strict=True))), tol)
        return Shortfalls(max(residuals), max(rows), gap)

    def _natural(self, z: Vector, w: Vector) -> float:
        n, arrays = len(z), (z, w, self.lower, self.upper, self.matrix.row_scale)
        return self.matrix.largest(
            max(self.split(sparse.natural_residual, n, _VECTOR_WORK * n, *arrays))
        )
