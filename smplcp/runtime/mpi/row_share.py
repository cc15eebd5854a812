"""A matrix whose rows are spread over MPI ranks, and its division among their workers."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core import sparse
from smplcp.core.errors import InputError
from smplcp.core.matrix import SYMMETRY_TOLERANCE, Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.runtime.exchange import Mail
from smplcp.runtime.mpi.ranks import Ranks, Route
from smplcp.runtime.partition import Block, Division, Range, block_of_rows, row_weights


class RowShare(Matrix):
    """This rank's consecutive rows, with global column numbers.

    `n`, `stored` and all single facts describe the whole matrix. Vectors hold this rank's entries.
    All ranks must make the same calls in the same order.
    """

    is_whole = False

    def __init__(self, ranks: Ranks, rows: Any) -> None:
        super().__init__(rows)
        self.ranks, self.n = ranks, rows.shape[1]
        self.stored = int(self.total(self.stored))
        self.cuts = np.cumsum([0, *self.gathered(rows.shape[0])])
        self.owned: list[Range] = list(itertools.pairwise(self.cuts.tolist()))
        self.first, self.last = self.owned[ranks.rank]

    def total(self, value: float) -> float:
        return sum(self.ranks.numbers(value).tolist())

    def largest(self, value: float) -> float:
        return float(self.ranks.numbers(value).max())

    def gathered(self, value: Any) -> list[Any]:
        return self.ranks.objects(value)

    def entries(self, vector: Vector, start: int, stop: int) -> Vector:
        return Route(self.ranks, self.owned, np.arange(start, stop)).fetch(vector)

    @cached_property
    def _row_facts(self) -> tuple[Vector, Vector, int]:
        if self.is_dense:
            largest, reach = np.abs(self.given).max(axis=1), self.n - 1
        else:
            largest, entries = abs(self.given).max(axis=1).toarray(), self.given.tocoo()
            reach = np.abs(entries.col - entries.row - self.first).max(initial=0)
        largest[largest == 0] = self.largest(largest.max()) or 1.0
        return self.given.diagonal(self.first).copy(), largest, int(self.largest(reach))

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
        return self._least_symmetric[0] <= SYMMETRY_TOLERANCE

    def least_symmetric_pair(self) -> tuple[int, int, float, float]:
        return self._least_symmetric[1:]

    @cached_property
    def _own_block(self) -> tuple[Block, Route]:
        block = block_of_rows(self.given, self.first)
        return block, Route(self.ranks, self.owned, block.halo)

    def _with_halo(self, z: Vector) -> Vector:
        block, route = self._own_block
        halo = route.fetch(z)
        return np.concatenate([halo[: block.offset], z, halo[block.offset :]])

    def affine(self, z: Vector, q: Vector, split: Callable[..., Any] | None = None) -> Vector:
        w, loop = np.empty(len(z)), sparse.dense_affine if self.is_dense else sparse.affine
        loop(0, len(z), self._own_block[0].rows, self._with_halo(z), q, w)
        return w

    def sparse_product(self, z: Vector) -> tuple[sparse.Csr, Vector]:
        rows = self._own_block[0].rows
        return sparse.as_csr(sp.csr_array(rows)) if self.is_dense else rows, self._with_halo(z)

    def rows_of(self, ranges: Sequence[Range]) -> Any:
        """Rank k gets the rows ranges[k], from whichever ranks hold them."""
        spans = np.clip(ranges, self.first, self.last) - self.first
        pieces = self.ranks.swap([self.given[a:b] if a < b else None for a, b in spans])
        pieces = [piece for piece in pieces if piece is not None]
        return np.vstack(pieces) if self.is_dense else sp.vstack(pieces, format="csr")


class RankDivision(Division):
    """Each rank has one block. Its window on a vector holds the block's local unknowns."""

    matrix: RowShare

    def __init__(self, matrix: RowShare, ranges: Sequence[Range]) -> None:
        super().__init__(matrix, ranges)
        self.ranks, self.held = matrix.ranks, [matrix.ranks.rank]
        if len(ranges) != self.ranks.size:
            raise InputError(
                f"The rows make only {len(ranges)} blocks for {self.ranks.size} MPI ranks."
            )

    def cut(self) -> list[Block]:
        matrix, start = self.matrix, self.ranges[self.ranks.rank][0]
        block = block_of_rows(matrix.rows_of(self.ranges), start)
        self._inward = Route(self.ranks, matrix.owned, block.unknowns())
        self._outward = Route(self.ranks, self.ranges, np.arange(matrix.first, matrix.last))
        self._own = slice(block.offset, block.offset + block.stop - start)
        return [block]

    def plan_mail(self, blocks: Sequence[Block], weights: Sequence[Any] | None) -> Any:
        """The mail that `partition.plan_mail` would give this rank, without a vector of size n."""
        (block,), ranges = blocks, self.ranges
        own = np.arange(block.start, block.stop)
        cover = np.zeros(len(own), np.int64)
        for start, stop in np.clip(ranges, block.start, block.stop) - block.start:
            cover[start:stop] += 1
        targets = np.union1d(block.halo, own[cover > 1])
        route = Route(self.ranks, ranges, targets)
        sent = np.unique(np.concatenate([np.zeros(0, np.int64), *route.asked.values()]))
        first_slot = sum(self.matrix.gathered(len(sent))[: self.ranks.rank])
        own_slots = np.zeros(len(own))
        own_slots[sent] = first_slot + np.arange(len(sent))
        shares = 1 / cover
        if weights is not None:
            shares = row_weights(ranges, weights, self.matrix.n)[self.ranks.rank]
        by_row = np.argsort(route.arriving, kind="stable")
        starts = np.r_[np.searchsorted(route.arriving[by_row], targets), len(by_row)]
        tables = block.offset + sent, block.local(targets), starts, route.fetch(own_slots)[by_row]
        places, into, starts, slots = (each.astype(np.uint32) for each in tables)
        return [Mail(places, first_slot, into, starts, slots, route.fetch(shares)[by_row])], 0

    def in_window(self, block: Block) -> tuple[slice, Integers]:
        return self._own, block.local(block.halo)

    def window(self, vector: Vector) -> Vector:
        return self._inward.fetch(vector)

    def blank_window(self, vector: Vector) -> Vector:
        return np.empty(len(self._inward.arriving))

    def write_back(self, window: Vector, vector: Vector) -> None:
        rows = self._outward.arriving - self.matrix.first
        vector[rows] = self._outward.fetch(window[self._own])
