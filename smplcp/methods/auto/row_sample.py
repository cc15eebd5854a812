"""What "auto" learns about a matrix from a sample of its rows, and the scaling that follows."""

from typing import NamedTuple

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Signed, entries
from smplcp.jit import kernel
from smplcp.linalg.equilibration import balance, scaled

_SAMPLE_ENTRIES = 20_000
_TENT_ENTRIES, _SMOOTH = 40_000, 0.15
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and in step with no grid


class RowSample(NamedTuple):
    """Of a matrix with a positive diagonal. A row's coupling is sum |m_ij| / m_ii over j != i."""

    coupling: float  # the largest
    imbalance: float  # the mean of |log coupling|: near 0 if constants are the smoothest vectors
    negative: float  # the mean share of a row's coupling that its negative entries carry
    roughness: float  # the share of entries that join rows with very different diagonals

    @property
    def like_diffusion(self) -> bool:
        return self.negative > 0.85


def sample_rows(matrix: Matrix) -> RowSample:
    if matrix.is_whole:
        return _sample_held_rows(matrix)
    samples = np.array(matrix.gathered(_sample_held_rows(matrix)))
    return RowSample(samples[:, 0].max(), *samples[:, 1:].mean(axis=0))


def _sample_held_rows(matrix: Matrix) -> RowSample:
    n, diagonal = len(matrix.diagonal), matrix.diagonal
    count = min(n, max(_SAMPLE_ENTRIES * matrix.n // matrix.stored, 16))
    rows = np.unique((np.arange(count) * _GOLDEN % 1 * n).astype(np.int64))
    picked = matrix.given[rows]
    if matrix.is_dense:
        owner, columns = np.nonzero(picked)
        values = picked[owner, columns]
    else:
        owner = np.repeat(np.arange(len(rows)), np.diff(picked.indptr))
        columns, values = picked.indices, picked.data
    columns = columns.astype(np.int64) - matrix.first
    off = columns != rows[owner]
    if not off.any():
        return RowSample(0.0, 0.0, 0.0, 0.0)
    owner, own = owner[off], diagonal[rows[owner[off]]]
    with np.errstate(all="ignore"):
        ratios, steps = (
            values[off] / own,
            np.abs(np.log2(diagonal.take(columns[off], mode="clip") / own)),
        )
        total, negative = (
            np.bincount(owner, np.abs(ratios)),
            np.bincount(owner, -ratios.clip(max=0)),
        )
        linked = total > 0
        return RowSample(
            float(total.max()),
            float(np.abs(np.log(total[linked])).mean()),
            float((negative[linked] / total[linked]).mean()),
            float((steps > 1).mean()),
        )


def spreads_quickly(matrix: Matrix) -> bool:
    """Whether no part of the graph that is sampled holds a smooth vector, as in a social network.

    On a mesh, a tent over a few thousand rows has little energy, and only multigrid removes such
    errors quickly.
    """
    if not matrix.is_whole or matrix.is_dense:
        return False
    most = max(min(_TENT_ENTRIES, matrix.stored // 3), matrix.stored // 50)
    for k in range(1, 4):
        heights, queue = np.zeros(matrix.n, np.int32), np.empty(matrix.n, np.int32)
        queue[0] = k * _GOLDEN % 1 * matrix.n
        if _tent_energy(matrix.rows, matrix.diagonal, most, heights, queue) < _SMOOTH:
            return False
    return True


@kernel
def _tent_energy(A: Csr, diagonal: Vector, most: int, depths: Signed, queue: Signed) -> float:
    """v'Av / v'Dv, where v falls by 1 with each link from queue[0], over `most` entries."""
    depths[queue[0]], head, tail, rim = 1, 0, 1, 2
    while head < tail and most > 0:
        i, head = queue[head], head + 1
        rim = depths[i] + 1
        for k in entries(A.starts, i):
            most -= 1
            if not depths[A.columns[k]]:
                depths[A.columns[k]], queue[tail], tail = rim, A.columns[k], tail + 1
    rim -= head < tail and rim > 2
    energy, size = 0.0, 0.0
    for i in queue[:head]:
        height = max(rim - depths[i], 0)
        size += diagonal[i] * height * height
        for k in entries(A.starts, i):
            energy += height * A.values[k] * max(rim - depths[A.columns[k]], 0)
    return energy / size


class Rescaled(NamedTuple):
    """diag(rows) M diag(columns)"""

    matrix: Matrix
    rows: Vector
    columns: Vector


def undo_units(matrix: Matrix, sample: RowSample) -> Rescaled | None:
    """Undo units that vary from row to row, which hide symmetry and mislead multigrid.

    Coefficients that jump are left as they are: there constants are still the smoothest vectors.
    """
    if sample.roughness < 0.1 or not matrix.is_whole:
        return None
    M, ones = matrix.csr, np.ones(matrix.n)
    best = Rescaled(matrix, ones, ones)
    with np.errstate(all="ignore"):
        if not matrix.symmetric:
            rows = balance(matrix)
            best = Rescaled(Matrix(scaled(M, rows, ones)), rows, ones)
            if not best.matrix.symmetric:
                rows = 1 / matrix.diagonal
                best = Rescaled(Matrix(scaled(M, rows, ones)), rows, ones)
        if best.matrix.symmetric and sample.like_diffusion and sample.imbalance > 0.05:
            columns = best.matrix.diagonal**-0.5
            even = Matrix(scaled(best.matrix.csr, columns, columns))
            if sample_rows(even).imbalance < sample.imbalance:
                best = Rescaled(even, best.rows * columns, columns)
    usable = np.isfinite(best.matrix.csr.data).all() and best.matrix.diagonal_is_positive
    return best if usable and best.matrix is not matrix else None
