"""A worker's rows, cut out of M and given local column numbers."""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.sparse import Indices, Integers, Rows, as_csr, as_scipy, listed
from smplcp.runtime.partition_kernels import ABSENT, fill_table, look_up


class Block(NamedTuple):
    """The rows `indices`, and the rising `halo` of other unknowns that they read.

    The local unknowns of a range keep their global order, so its own start at `offset`. Those of an
    index set are its rows, in their order, and then the halo. `rows` has local column numbers: it
    is a `Csr`, or an array if M is dense.
    """

    indices: Rows
    halo: Integers
    offset: int
    rows: Any
    table: Indices | None = None  # finds a row in an index set

    @property
    def height(self) -> int:
        return len(self.indices)

    @property
    def size(self) -> int:
        return self.height + len(self.halo)

    @property
    def own(self) -> slice:
        """Its rows among the local unknowns."""
        return slice(self.offset, self.offset + self.height)

    def row_lengths(self) -> Any:
        if isinstance(self.rows, np.ndarray):
            return np.full(self.height, self.size)
        return np.diff(self.rows.starts)

    def position(self, unknowns: Any) -> Indices:
        """Where each stands among the block's rows; `height` or more if it isn't one of them."""
        unknowns = unknowns.astype(np.uint32, copy=False)
        if isinstance(self.indices, range):
            return unknowns - np.uint32(self.indices.start)  # wraps around below the start
        found = np.empty(len(unknowns), np.uint32)
        look_up(self.table, unknowns, found)
        return found

    def local(self, unknowns: Integers) -> Integers:
        """The local numbers of unknowns that the block owns or reads."""
        position, in_halo = self.position(unknowns), np.searchsorted(self.halo, unknowns)
        in_halo += self.height * (in_halo >= self.offset)
        return np.where(position < self.height, position.astype(np.int64) + self.offset, in_halo)

    def unknowns(self) -> Integers:
        """The global numbers of its local unknowns."""
        return np.r_[self.halo[: self.offset], listed(self.indices), self.halo[self.offset :]]

    def border(self) -> tuple[Integers, Integers]:
        """For each entry that reads the halo: the position of its row, and the unknown."""
        columns = self.rows.columns
        at = np.flatnonzero(columns - np.uint32(self.offset) >= self.height)
        in_halo = columns[at].astype(np.int64)
        in_halo -= self.height * (in_halo >= self.offset)
        if len(at) < self.height // 8:
            readers = np.searchsorted(self.rows.starts, at.astype(np.uint32), "right") - 1
        else:
            readers = np.repeat(np.arange(self.height), self.row_lengths())[at]
        return readers, self.halo[in_halo]

    def reordered(self, order: Integers) -> "Block":
        """The same sparse rows, as an index set in another order."""
        rows = as_csr(as_scipy(self.rows, self.size)[order])
        named = rows._replace(columns=self.unknowns().astype(np.uint32)[rows.columns])
        return block_of_rows(named, listed(self.indices)[order])


def cut_block(matrix: Matrix, indices: Rows) -> Block:
    if matrix.is_whole and isinstance(indices, range) and len(indices) == matrix.n:
        rows = matrix.dense if matrix.is_dense else matrix.rows
        return Block(indices, np.zeros(0, np.int64), 0, rows)
    return block_of_rows(matrix.rows_at(indices), indices)


def block_of_rows(rows: Any, indices: Rows) -> Block:
    """The block of the rows `indices`, given with global column numbers."""
    is_range = isinstance(indices, range)
    table = None if is_range else numbered(listed(indices).astype(np.uint32))[0]
    block = Block(indices, np.zeros(0, np.int64), 0, rows, table)
    is_dense = isinstance(rows, np.ndarray)
    columns = np.arange(rows.shape[1], dtype=np.uint32) if is_dense else rows.columns
    local = block.position(columns)
    outside = np.flatnonzero(local >= block.height)
    _, found, numbers = numbered(columns[outside])
    order = np.argsort(found)
    halo = found[order].astype(np.int64)
    offset = int(np.searchsorted(halo, indices[0])) if is_range else 0
    block = block._replace(halo=halo, offset=offset)
    if is_dense:
        return block if is_range else block._replace(rows=rows.take(block.unknowns(), 1))
    places = np.empty(len(halo), np.uint32)
    places[order] = np.r_[:offset, offset + block.height : block.size]
    local += np.uint32(offset)
    local[outside] = places[numbers]
    return block._replace(rows=rows._replace(columns=local))


def numbered(keys: Indices) -> tuple[Indices, Indices, Indices]:
    """A hash table of the keys, the distinct ones as they come, and each key's place in those."""
    table = np.full((2 << len(keys).bit_length(), 2), ABSENT, np.uint32)
    numbers = np.empty_like(keys)
    distinct = np.empty(fill_table(keys, table, numbers), np.uint32)
    distinct[numbers] = keys
    return table, distinct, numbers
