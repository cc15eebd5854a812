"""A matrix whose rows are spread over MPI ranks."""

import bisect
import itertools
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core import sparse
from smplcp.core.matrix import SYMMETRY_TOLERANCE, Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Rows, listed
from smplcp.runtime.blocks import Block, block_of_rows
from smplcp.runtime.mpi.ranks import Ranks, Route


class RowShare(Matrix):
    """This rank's consecutive rows, with global column numbers.

    `n`, `stored` and all single facts describe the whole matrix. Vectors hold this rank's entries.
    All ranks must make the same calls in the same order.
    """

    is_whole = False

    def __init__(self, ranks: Ranks, rows: Any, whole: Matrix | None = None) -> None:
        super().__init__(rows)
        self.ranks, self.n, self._whole = ranks, rows.shape[1], whole
        self.holder, self.holders = ranks.rank, ranks.size
        self.stored = int(self.total(self.stored))
        self.cuts = np.cumsum([0, *self.gathered(rows.shape[0])])
        self.owned = list(itertools.pairwise(self.cuts.tolist()))
        self.first, self.last = self.owned[ranks.rank]

    def total(self, value: float) -> float:
        return sum(self.ranks.numbers(value).tolist())

    def largest(self, value: float) -> float:
        return float(self.ranks.numbers(value).max())

    def gathered(self, value: Any) -> list[Any]:
        return self.ranks.objects(value)

    @property
    def whole(self) -> Matrix | None:
        return self._whole

    def held_part(self, vector: Any) -> Any:
        return vector[self.first : self.last]

    def entries_at(self, vector: Any, indices: Rows) -> Any:
        rising, places = np.unique(listed(indices), return_inverse=True)
        return Route(self.ranks, self.owned, rising).fetch(vector)[places]

    @cached_property
    def _least_symmetric(self) -> tuple[float, int, int, float, float]:
        """The largest |m_ij - m_ji| over row i's scale; i, j, m_ij and m_ji."""
        own = sp.coo_array(self.given)
        owners = np.searchsorted(self.cuts, own.col, side="right") - 1
        parcels: list[Any] = [None] * self.ranks.size
        for k in np.unique(owners):
            theirs = owners == k
            parcels[k] = own.data[theirs], own.col[theirs], own.row[theirs] + self.first
        arrived = [parcel for parcel in self.ranks.swap(parcels) if parcel is not None]
        nothing = np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32)
        values, rows, columns = map(np.concatenate, zip(nothing, *arrived, strict=True))
        # Without the empty columns, as SciPy's sums may take room for a whole row.
        used, at = np.unique(np.r_[own.col, columns, 0], return_inverse=True)
        shape = self.last - self.first, len(used)
        rows_of_m = sp.csr_array((own.data, (own.row, at[: own.nnz])), shape)
        mirror = sp.csr_array((values, (rows - self.first, at[own.nnz : -1])), shape)
        gaps, scale = abs(rows_of_m - mirror).tocoo(), self.row_scale
        worst = 0.0, 0, 0, 0.0, 0.0
        if gaps.nnz:
            k = np.argmax(gaps.data / scale[gaps.row])
            i, j = int(gaps.row[k]), int(gaps.col[k])
            pair = float(rows_of_m[i, j]), float(mirror[i, j])
            worst = float(gaps.data[k] / scale[i]), self.first + i, int(used[j]), *pair
        return max(self.gathered(worst))

    @cached_property
    def symmetric(self) -> bool:
        if self._mirrors[1]:
            return True
        gaps = SYMMETRY_TOLERANCE * self.row_scale
        if self.largest(not sparse.mirrors_nearly(self.rows, self.first, gaps)):  # without any mail
            return False
        return self._least_symmetric[0] <= SYMMETRY_TOLERANCE

    def least_symmetric_pair(self) -> tuple[int, int, float, float]:
        return self._least_symmetric[1:]

    @cached_property
    def _own_block(self) -> tuple[Block, Route]:
        block = block_of_rows(
            self.given if self.is_dense else self.rows, range(self.first, self.last)
        )
        return block, Route(self.ranks, self.owned, block.halo)

    def _with_halo(self, z: Vector) -> Vector:
        block, route = self._own_block
        halo = route.fetch(z)
        return np.concatenate([halo[: block.offset], z, halo[block.offset :]])

    def _product(self, loop: Any, split: Any, z: Vector, *more: Vector) -> Vector:
        w = np.empty(len(z))
        loop(0, len(z), self._own_block[0].rows, self._with_halo(z), *more, w)
        return w

    def sparse_product(self, z: Vector) -> tuple[sparse.Csr, Vector]:
        rows = self._own_block[0].rows
        return sparse.as_csr(sp.csr_array(rows)) if self.is_dense else rows, self._with_halo(z)

    def rows_at(self, indices: Rows) -> Any:
        rising = indices if isinstance(indices, range) else np.sort(indices)
        edges = [bisect.bisect_left(rising, cut) for cut in self.cuts.tolist()]
        asked = self.ranks.swap([rising[a:b] for a, b in itertools.pairwise(edges)])
        pieces = self.ranks.swap(
            [self.given[listed(rows) - self.first] if len(rows) else None for rows in asked]
        )
        pieces = [piece for piece in pieces if piece is not None] or [self.given[:0]]
        rows = np.vstack(pieces) if self.is_dense else sp.vstack(pieces, format="csr")
        if not isinstance(indices, range):
            rows = rows[np.searchsorted(rising, indices)]
        return rows if self.is_dense else sparse.as_csr(rows)
