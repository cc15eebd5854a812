"""Laying a worker's rows out as diagonal blocks, and finding the size that those should have."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import check_time
from smplcp.core.matrix import Matrix
from smplcp.core.memory import require_memory
from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, as_csr, as_scipy
from smplcp.methods.relaxation import block_kernels
from smplcp.methods.relaxation.layouts import Arrange, Layout
from smplcp.runtime.blocks import Block
from smplcp.runtime.partition import line_length

INNER = {
    "factorization": block_kernels.FACTORIZATION,
    "pivoting": block_kernels.PIVOTING,
    "sor": block_kernels.INNER_SOR,
}

_NARROW_BLOCK, _WIDE_BLOCK = 1000, 16


def detect_block_size(matrix: Matrix) -> int:
    """The length of a grid line: the period at which a row is not coupled to the one before it."""

    def detect() -> int:
        if not matrix.is_whole:
            return line_length(matrix)
        n, M = matrix.n, matrix.csr
        apart = np.r_[False, (M.diagonal(1) == 0) & (M.diagonal(-1) == 0), True]
        cuts = np.flatnonzero(apart)[:-1]
        for size in cuts[:64].tolist():
            if size > 1 and n % size == 0 and len(cuts) < 2 * n / size and apart[size::size].all():
                return size
        return min(n, _NARROW_BLOCK if M.nnz <= 5 * n and matrix.bandwidth <= 2 else _WIDE_BLOCK)

    return matrix.cached("block_size", detect)


def block_arrangement(matrix: Matrix, size: int | None, inner: str = "factorization") -> Arrange:
    """Diagonal blocks end at multiples of `size`. With None, all of a worker's rows are one."""
    over_relax = inner == "sor" and matrix.symmetric
    return lambda block: _block_rows(block, size or matrix.n, INNER[inner], over_relax)


def block_diagonal(matrix: Matrix, size: int) -> Callable[[Vector], Vector]:
    """The product with M's diagonal blocks, each row signed as its diagonal entry is."""

    def build() -> Callable[[Vector], Vector]:
        own = matrix.csr.shape[0]
        M = matrix.csr[:, matrix.first : matrix.first + own].tocoo()
        inside = (matrix.first + M.row) // size == (matrix.first + M.col) // size
        values = (M.data * np.sign(matrix.diagonal)[M.row])[inside]
        check_time()
        return sp.csr_array((values, (M.row[inside], M.col[inside])), shape=M.shape).dot

    return matrix.cached(("block_diagonal", size), build)


def _block_rows(block: Block, size: int, inner: int, over_relax: bool) -> Layout:
    own, dense = block.height, isinstance(block.rows, np.ndarray)
    A = sp.coo_array(block.rows if dense else as_scipy(block.rows, block.size))
    start = block.indices.start if isinstance(block.indices, range) else 0
    edges = np.r_[0, np.arange(size - start % size, own, size), own]
    rows, columns = A.row.astype(np.int64), A.col.astype(np.int64) - block.offset
    values = A.data / A.diagonal(block.offset)[rows]
    check_time()
    owner = np.searchsorted(edges, rows, side="right") - 1
    inside = (columns >= edges[owner]) & (columns < edges[owner + 1])
    check_time()
    steps = (columns - rows)[inside]
    width = int(np.abs(steps).max())
    what = f"Storing diagonal blocks of bandwidth {width:,}"
    require_memory(16 * own * (2 * width + 1), what, "Take smaller blocks, or reorder the rows.")
    band = np.zeros((own, 2 * width + 1))
    band[rows[inside], width + steps] = values[inside]
    check_time()
    outside = sp.csr_array((values[~inside], (rows[~inside], A.col[~inside])), shape=A.shape)
    layout = block_kernels.BlockRows(
        as_csr(outside),
        band,
        np.zeros_like(band),
        edges,
        np.zeros(len(edges) - 1, np.int64),
        np.full(own, block_kernels.AT_LOWER),
        _inner_omega(band, edges) if over_relax else np.ones(len(edges) - 1),
        np.zeros((min(size, own), 3)),
        np.zeros(min(size, own)),
        inner,
        block.offset,
    )
    return Layout(layout, block.size, None, block.offset + edges[:-1], A.nnz + 4 * band.size)


def _inner_omega(band: Vector, edges: Integers) -> Vector:
    """Young's omega, from an estimate of the Jacobi radius of a diagonally dominant block."""
    sums = np.maximum.reduceat(np.abs(band).sum(axis=1) - 1, edges[:-1])
    radius = np.where(sums < 1 + 1e-9, np.minimum(sums, 1), 0) * np.cos(
        np.pi / (np.diff(edges) + 1)
    )
    return 2 / (1 + np.sqrt(1 - radius**2))
