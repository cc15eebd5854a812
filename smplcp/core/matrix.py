"""A validated matrix, with the facts and set-up that are worked out from it once."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from smplcp.core import sparse
from smplcp.core.memory import require_memory
from smplcp.core.problem import Vector, unlocked

_Value = TypeVar("_Value")

SYMMETRY_TOLERANCE = 1e-10
_LARGE = 10_000  # rows from which a vector less is worth a comparison


def in_one_piece(loop: Callable[..., Any], rows: int, work: int, *arguments: Any) -> list[Any]:
    """`Runtime.split` without workers."""
    return [loop(0, rows, *arguments)]


class Matrix:
    """Wraps what `problem.as_matrix` returns. Nothing may write to the arrays that it gives out."""

    # An MPI rank's subclass holds only some rows, and those entries of each vector.
    is_whole = True
    first = 0
    holder, holders = 0, 1

    # An operator's subclass has only products, which may be rough, and estimates of its row scales.
    has_entries = True
    epsilon = float(np.finfo(float).eps)  # the relative error of a product
    margin = 1.0  # the share of tol that the residual must reach

    def __init__(self, M: Any) -> None:
        self.given = M
        self.n: int = M.shape[0]
        self.is_dense = isinstance(M, np.ndarray)
        self.stored: int = M.size if self.is_dense else M.nnz
        self.split = in_one_piece  # shares out the passes that find its facts
        self._cache: dict[Hashable, Any] = {}

    def cached(self, key: Hashable, build: Callable[[], _Value]) -> _Value:
        """A method's set-up, which a `Solver` keeps across right-hand sides."""
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]

    @cached_property
    def csr(self) -> Any:
        """As a canonical SciPy CSR array."""
        if self.is_dense:
            return sp.csr_array(self.given)
        return sparse.as_scipy(sparse.as_csr(self.given), self.n)

    @cached_property
    def rows(self) -> sparse.Csr:
        """As kernels take it."""
        return sparse.as_csr(self.csr if self.is_dense else self.given)

    @cached_property
    def dense(self) -> Vector:
        if self.is_dense:
            return unlocked(self.given)
        require_memory(8 * self.n**2, f"A dense copy of M (n = {self.n:,})")
        return self.given.toarray()

    @cached_property
    def _row_facts(self) -> tuple[Vector, Vector, int]:
        height = self.given.shape[0]
        diagonal, largest, reach = np.empty(height), np.empty(height), self.n - 1
        if self.is_dense:
            sparse.dense_row_facts(unlocked(self.given), self.first, diagonal, largest)
        else:
            arrays = self.rows, self.first, diagonal, largest
            reach = int(
                self.largest(max(self.split(sparse.row_facts, height, self.stored, *arrays)))
            )
        if self.largest(not largest.min(initial=1.0)):
            largest[largest == 0] = self.largest(largest.max()) or 1.0
        is_same = height > _LARGE and np.array_equal(diagonal, largest)
        return diagonal, diagonal if is_same else largest, reach

    @property
    def diagonal(self) -> Vector:
        return self._row_facts[0]

    @cached_property
    def diagonal_is_positive(self) -> bool:
        return self.largest(-self.diagonal.min(initial=1.0)) < 0

    @property
    def row_scale(self) -> Vector:
        """Each row's largest magnitude; for a row of zeros, the largest of all."""
        return self._row_facts[1]

    @property
    def bandwidth(self) -> int:
        """The largest |i - j| of a stored entry."""
        return self._row_facts[2]

    @cached_property
    def _mirrors(self) -> tuple[bool, bool]:
        arrays = self.rows, self.first, self.rows.values.view(np.uint64)
        hashes = self.split(sparse.mirror_hashes, self.given.shape[0], 2 * self.stored, *arrays)
        pattern, values = np.bitwise_xor.reduce(np.array(self.gathered(hashes), np.uint64), (0, 1))
        return not pattern, not values

    @cached_property
    def links(self) -> sparse.Csr:
        """Rows with an entry wherever M or its transpose has one."""
        if self.pattern_is_symmetric:
            return self.rows
        return sparse.as_csr((abs(self.csr) + abs(self.csr).T).tocsr())

    @property
    def pattern_is_symmetric(self) -> bool:
        return self._mirrors[0]

    @cached_property
    def symmetric(self) -> bool:
        """To within SYMMETRY_TOLERANCE of the smaller of two rows' scales."""
        if not self.is_dense and self._mirrors[1]:
            return True
        gaps = SYMMETRY_TOLERANCE * self.row_scale
        if not self.is_dense:
            return sparse.mirrors_nearly(self.rows, 0, gaps)
        band = max(1, 2**20 // max(self.n, 1))
        return all(
            (np.abs(self.given[rows] - self.given[:, rows].T).max(axis=1) <= gaps[rows]).all()
            for rows in (slice(start, start + band) for start in range(0, self.n, band))
        )

    def least_symmetric_pair(self) -> tuple[int, int, float, float]:
        """i, j, m_ij and m_ji."""
        M = self.csr
        gaps = abs(M - M.T).tocoo()
        worst = np.argmax(gaps.data / self.row_scale[gaps.row])
        i, j = gaps.row[worst], gaps.col[worst]
        return i, j, float(M[i, j]), float(M[j, i])

    def affine(self, z: Vector, q: Vector, split: Callable[..., Any] | None = None) -> Vector:
        """Mz + q, shared among workers if given a runtime's `split`."""
        return self._product(sparse.dense_affine if self.is_dense else sparse.affine, split, z, q)

    def magnitudes(self, z: Vector, split: Callable[..., Any] | None = None) -> Vector:
        """|M||z|"""
        loop = sparse.dense_magnitudes if self.is_dense else sparse.magnitudes
        return self._product(loop, split, z)

    def _product(self, loop: Any, split: Any, z: Vector, *more: Vector) -> Vector:
        w, M = np.empty(self.n), self.dense if self.is_dense else self.rows
        (split or in_one_piece)(loop, self.n, self.stored, M, z, *more, w)
        return w

    def times(self, z: Vector, split: Callable[..., Any] | None = None) -> Vector:
        return self.affine(z, self._zeros, split)

    def dot(self, a: Vector, b: Vector) -> float:
        """a'b without BLAS, whose threads would spin beside our workers."""
        return self.total(sparse.dot(a, b))

    def count(self, rows: Any) -> int:
        """How many rows a mask selects."""
        return int(self.total(np.count_nonzero(rows)))

    def is_constant(self, vector: Vector) -> bool:
        """Whether all its entries are equal, wherever they are held."""
        n, first = len(vector), self.gathered(vector[0])[0]
        return not self.largest(any(self.split(sparse.differs, n, n, vector, first)))

    def total(self, value: Any) -> float:
        """The sum over all who hold rows."""
        return float(value)

    def largest(self, value: Any) -> float:
        return float(value)

    def gathered(self, value: Any) -> list[Any]:
        return [value]

    @property
    def whole(self) -> "Matrix | None":
        """The whole matrix, if this process has it."""
        return self

    def held_part(self, vector: Any) -> Any:
        """Of a vector with an entry for every row of M."""
        return vector

    def entries_at(self, vector: Any, indices: sparse.Rows) -> Any:
        """The entries of those rows, wherever they are held."""
        return vector[sparse.selector(indices)]

    def rows_at(self, indices: sparse.Rows) -> Any:
        """Those rows, wherever they are held: a `Csr`, or an array if M is dense."""
        if self.is_dense:
            return self.dense[sparse.selector(indices)]
        if not isinstance(indices, range):
            return sparse.as_csr(self.csr[indices])
        starts, columns, values = self.rows
        first, last = starts[indices.start], starts[indices.stop]
        own_starts = starts[indices.start : indices.stop + 1] - first
        return sparse.Csr(own_starts, columns[first:last], values[first:last])

    def sparse_product(self, z: Vector) -> tuple[sparse.Csr, Vector]:
        """The rows and the vector that a kernel must multiply to get Mz."""
        return self.rows, z

    @cached_property
    def _zeros(self) -> Vector:
        return np.zeros(self.given.shape[0])
