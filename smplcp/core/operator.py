"""A matrix that is known only by its products, and what a few random ones tell of it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import check_time
from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix, in_one_piece
from smplcp.core.problem import Vector, all_finite, max_norm
from smplcp.core.scrutiny import EPSILON

TINY = 150  # columns, up to which they are read at once, one product for each
READABLE = 2000  # columns, up to which they are read if the iterations fail

_FEW_PROBES, _MORE_PROBES = 4, 20
_EVEN = 0.05  # the variance of the logarithms of the rows' norms
_NONLINEAR = 1e-3


class Product:
    """The caller's `matvec`, checked and counted. It may write to its input or reuse a buffer."""

    def __init__(self, matvec: Callable[[Vector], Any], shape: Any, name: str) -> None:
        self._matvec, self.name, self.count = matvec, name, 0
        self.rows, self.columns = map(int, shape)

    def __call__(self, x: Vector) -> Vector:
        self.count += 1
        y = np.asarray(self._matvec(x.copy()))
        if y.dtype.kind not in "biuf" or y.size != self.rows:
            raise InputError(
                f"A product with {self.name} must be {self.rows} real numbers, but it has the "
                f"shape {y.shape} and the type {y.dtype}."
            )
        return np.array(y, np.float64).reshape(self.rows)

    def finite(self, x: Vector) -> Vector:
        if not all_finite(y := self(x)):
            row = np.flatnonzero(~np.isfinite(y))[0]
            value = "NaN" if np.isnan(y[row]) else y[row]
            raise InputError(f"A product with {self.name} has {value} in row {row}.")
        return y

    def noise(self, x: Vector, expected: Vector, size: float) -> float:
        """The relative error of a product that linearity foretells, from terms of this size."""
        error = max_norm(self.finite(x) - expected)
        if error > _NONLINEAR * size:
            raise InputError(f"{self.name} is not linear: its products don't add up.")
        return max(error / size, EPSILON) if error else EPSILON

    def entries(self) -> Any:
        """As `as_matrix` gives them, and sparse if most are 0."""
        if not self.rows * self.columns:
            return np.zeros((self.rows, self.columns))
        A = np.empty((self.rows, self.columns))
        for j in range(self.columns):
            check_time()
            A[:, j] = self.finite(np.eye(1, self.columns, j)[0])
        x = np.random.default_rng(0).standard_normal(self.columns)
        self.noise(x, A @ x, max_norm(np.abs(A) @ np.abs(x)))
        return sp.csr_array(A) if self.columns > TINY and np.count_nonzero(A) < A.size / 5 else A


def products_of(operator: Any, name: str) -> tuple[Product, Product]:
    """With it and with its transpose. The second may raise NotImplementedError."""

    def rmatvec(x: Vector) -> Any:
        if not hasattr(operator, "rmatvec"):
            raise NotImplementedError
        return operator.rmatvec(x)

    shape = operator.shape
    return Product(operator.matvec, shape, name), Product(rmatvec, shape[::-1], f"{name}'")


def matrix_of(operator: Any) -> Matrix:
    if operator.shape[0] != operator.shape[1]:
        raise InputError(f"M must be a square matrix, but its shape is {operator.shape}.")
    product, transposed = products_of(operator, "M")
    return Matrix(product.entries()) if product.rows <= TINY else Operator(product, transposed)


class Operator(Matrix):
    """Its probes are seeded, so a solve repeats. Asking for entries reads all its columns."""

    has_entries = False
    margin = 0.25

    def __init__(self, product: Product, transposed: Product | None = None) -> None:
        self.product, self.transposed, self.n = product, transposed, product.rows
        self.is_readable = self.n <= READABLE
        self.is_dense, self.stored, self.split, self._cache = False, self.n, in_one_piece, {}
        rng = np.random.default_rng(0)
        x = rng.standard_normal((_FEW_PROBES, self.n))
        y = np.array([product.finite(each) for each in x])
        mix, size = rng.uniform(0.3, 0.7, _FEW_PROBES), max_norm(y)
        self.epsilon = product.noise(mix @ x, mix @ y, size)
        pairs = x @ (y / (size or 1.0)).T
        limit = max(1e-10, 30 * self.epsilon) * np.linalg.norm(y / (size or 1.0))
        self.symmetric = max_norm(pairs - pairs.T) <= limit
        self.is_even = _is_even(y)
        if self.is_even:
            self._norms = np.full(self.n, _root_mean_square(y.reshape(-1, 1))[0])
        else:
            self._norms = row_norms(product, np.ones(self.n), _MORE_PROBES, rng)

    def take_count(self) -> int:
        """The products since the last call."""
        total = 0
        for each in filter(None, (self.product, self.transposed)):
            total, each.count = total + each.count, 0
        return total

    @property
    def row_scale(self) -> Vector:
        return self._norms

    @cached_property
    def diagonal(self) -> Vector:
        """For the verdict, which then adds nothing to a row's terms and sees no constraints."""
        return np.full(self.n, np.finfo(float).tiny)

    @cached_property
    def explicit(self) -> Matrix:
        if not self.is_readable:
            raise InputError("This method needs the entries of M, which is a LinearOperator.")
        return Matrix(self.product.entries())

    @cached_property
    def given(self) -> Any:
        return self.explicit.csr

    def times(self, z: Vector, split: Callable[..., Any] | None = None) -> Vector:
        return self.product(z)

    def affine(self, z: Vector, q: Vector, split: Callable[..., Any] | None = None) -> Vector:
        if not all_finite(z):
            return np.full(self.n, np.nan)
        return self.product(z) + q

    def magnitudes(self, z: Vector, split: Callable[..., Any] | None = None) -> Vector:
        """A lower bound of |M||z|, from z and from z with random signs."""
        size, rng = np.abs(self.product(z)), np.random.default_rng(0)
        for _ in range(2):
            np.maximum(size, np.abs(self.product(rng.choice([-1.0, 1.0], self.n) * z)), out=size)
        return np.nan_to_num(size, posinf=0.0)


def row_norms(A: Product, columns: Vector, probes: int, rng: np.random.Generator) -> Vector:
    """About the 2-norm of each row of A diag(columns); for a row of zeros, the largest."""
    norms = np.zeros(A.rows)
    for _ in range(probes):
        check_time()
        np.hypot(norms, A.finite(columns * rng.standard_normal(A.columns)), out=norms)
    return np.where(norms > 0, norms / math.sqrt(probes), norms.max() or 1.0)


def _root_mean_square(y: Vector) -> Vector:
    """Of each column, without overflow."""
    size = max_norm(y) or 1.0
    return size * np.sqrt(np.mean((y / size) ** 2, axis=0))


def _is_even(y: Vector) -> bool:
    """Whether the products with Gaussian vectors fit rows of about one norm.

    Two halves of the probes vary together only as far as the rows do. A few odd rows show instead
    as extremes that chance can't explain.
    """
    norms, n = _root_mean_square(y), y.shape[1]
    typical, (first, second) = np.median(norms), map(_root_mean_square, (y[:2], y[2:]))
    if not (first.all() and second.all()):
        return False
    is_usual = norms.min() > typical * (1e-3 / n) ** 0.25 and norms.max() < 5 * typical
    return bool(is_usual and np.cov(np.log(first), np.log(second))[0, 1] < _EVEN - 1 / math.sqrt(n))
