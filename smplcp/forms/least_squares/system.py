"""A, b and the bounds in units that suit float64, and accurate products with A."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Vector, max_norm
from smplcp.core.sparse import Csr, Integers, as_csr, compensated_affine
from smplcp.linalg.equilibration import scaled

HEAVY = 30.0  # times the weight of the light rows


class System:
    """Each column, and b, is scaled by a power of 2 to a largest entry near 1, which is exact.

    It takes over the A that it is given, and holds it as a 2-D array or a CSC array.
    """

    def __init__(self, A: Any, b: Vector, lower: Vector, upper: Vector) -> None:
        self.m, self.n = A.shape
        self.is_sparse = sp.issparse(A)
        self.A = A = A.tocsc() if self.is_sparse else A
        self.given_bounds, self.given_row_sizes = (lower, upper), largest_entries(A, axis=1)
        self.column_powers = np.maximum(np.frexp(largest_entries(A, axis=0))[1], -1021)
        factors = np.ldexp(1.0, -self.column_powers)
        if self.is_sparse:
            A.data *= np.repeat(factors, np.diff(A.indptr))
        else:
            A *= factors
        origin = np.clip(0.0, lower, upper)
        powers = (np.frexp(origin)[1] + self.column_powers)[origin != 0].tolist()
        self.b_power = max(powers + [math.frexp(max_norm(b))[1]] * bool(b.any()), default=0)
        self.b = np.ldexp(b, -self.b_power)
        self.lower, self.upper, self.origin = map(self.scaled, (lower, upper, origin))

    def scaled(self, x: Vector) -> Vector:
        return np.ldexp(x, self.column_powers - self.b_power)

    def unscaled(self, x: Vector) -> Vector:
        lower, upper = self.given_bounds
        inside = np.ldexp(x, self.b_power - self.column_powers)
        return np.where(x <= self.lower, lower, np.where(x >= self.upper, upper, inside))

    def is_inside(self, x: Vector) -> Any:
        return (self.lower < x) & (x < self.upper)

    def can_move(self, x: Vector, direction: Vector) -> Any:
        return np.where(direction > 0, x < self.upper, x > self.lower)

    def column(self, j: int) -> Vector:
        if not self.is_sparse:
            return self.A[:, j].copy()
        column, places = np.zeros(self.m), slice(*self.A.indptr[j : j + 2])
        column[self.A.indices[places]] = self.A.data[places]
        return column

    def pull(self, r: Vector) -> Vector:
        """A'r. For r = b - Ax, it is the direction of steepest descent."""
        return self._transposed @ r

    def plain_misfit(self, x: Vector) -> Vector:
        return self.b - self.A @ x if x.any() else self.b

    def misfit(self, x: Vector) -> tuple[Vector, Vector]:
        """b - Ax as if in twice the precision, and |A||x| + |b|."""
        used = np.flatnonzero(x)
        misfit, size = accurate_affine(rows_of(self.A[:, used]), -x[used], self.b)
        return misfit, size + np.abs(self.b)

    def accurate_pull(self, r: Vector, columns: Integers) -> tuple[Vector, Vector]:
        """A'r as if in twice the precision, and |A|'|r|, for these columns."""
        return accurate_affine(rows_of(self._transposed[columns]), r, np.zeros(len(columns)))

    @cached_property
    def heaviness(self) -> Vector:
        """Each row's weight over that of the n-th heaviest: fewer rows can't determine x."""
        sizes = np.where(self.given_row_sizes > 0, self.given_row_sizes, 1.0)
        units = largest_entries(rescaled(self.A, 1 / sizes, np.ones(self.n)), axis=0)
        units = 1 / np.where(units > 0, units, 1.0)
        weights = largest_entries(rescaled(self.A, np.ones(self.m), units), axis=1)
        return weights / np.sort(weights[weights > 0])[-self.n :].min(initial=np.inf)

    @cached_property
    def _transposed(self) -> Any:
        return self.A.T


def rows_of(A: Any) -> Csr:
    if sp.issparse(A):
        return as_csr(A.tocsr())
    m, n = A.shape
    columns = np.tile(np.arange(n, dtype=np.uint32), m)
    return Csr(np.arange(m + 1, dtype=np.uint32) * np.uint32(n), columns, A.ravel())


def accurate_affine(A: Csr, x: Vector, q: Vector) -> tuple[Vector, Vector]:
    value, size = np.empty((2, len(q)))
    compensated_affine(A, x, q, value, size)
    return value, size


def largest_entries(A: Any, axis: int) -> Vector:
    """The largest magnitude in each column (axis 0) or row (axis 1)."""
    if not sp.issparse(A):
        return np.maximum(A.max(axis, initial=0.0), -A.min(axis, initial=0.0))
    sizes = np.zeros(A.shape[1 - axis])
    owners = A.indices if axis else np.repeat(np.arange(A.shape[1]), np.diff(A.indptr))
    np.maximum.at(sizes, owners, np.abs(A.data))
    return sizes


def rescaled(A: Any, rows: Vector, columns: Vector) -> Any:
    return scaled(A.T, columns, rows).T


def norm_of(vector: Vector) -> float:
    size = max_norm(vector)
    return size and size * float(np.linalg.norm(vector / size))
