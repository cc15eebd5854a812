"""The parts of a matrix: sets of rows that all lean on each other through entries that matter.

Each part is a problem of its own, loaded by q and by the other parts. So a large load elsewhere
must not set the scale for its errors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.components import components
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Indices, as_csr, entries, span
from smplcp.jit import kernel

_STRONG = 1e-3  # of the row's largest entry


class Parts:
    """`labels` has a number for each row. Those below `shared` span MPI ranks."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, height = matrix, len(matrix.diagonal)
        A, places = matrix.sparse_product(
            np.arange(matrix.first, matrix.first + height, dtype=float)
        )
        links = np.empty(len(A.columns), np.uint32)
        _keep_strong(A, matrix.row_scale, places - matrix.first, links)
        labels: Any = components(A.starts, links) + matrix.first
        self.labels, self.shared = (labels, 0) if matrix.is_whole else self._join(labels, places)

    def loads(self, own: Vector, moves: Vector) -> Vector:
        """For each row, the largest in its part of `own` plus the pull of other parts' `moves`."""
        matrix, shared, loads = self.matrix, self.shared, own.copy()
        (A, labels), (_, moves) = map(matrix.sparse_product, (1.0 * self.labels, moves))
        _add_inflow(A, matrix.row_scale, 1.0 * self.labels, labels, moves, loads)
        slots = np.where(self.labels < shared, self.labels, self.labels - matrix.first)
        largest = np.zeros(shared + len(own))
        np.maximum.at(largest, slots, loads)
        largest[:shared] = np.max(matrix.gathered(largest[:shared]), axis=0)
        return largest[slots]

    def _join(self, labels: Any, places: Vector) -> tuple[Any, int]:
        """Merge each rank's parts with those of the others."""
        matrix, (A, beside) = self.matrix, self.matrix.sparse_product(1.0 * labels)
        is_far = (places < matrix.first) | (places >= matrix.first + len(labels))
        crossing = np.flatnonzero(is_far[A.columns])
        rows = np.searchsorted(A.starts, crossing, "right") - 1
        is_strong = np.abs(A.values[crossing]) >= _STRONG * matrix.row_scale[rows]
        pairs = np.unique(np.c_[labels[rows], beside[A.columns[crossing]]][is_strong], axis=0)
        names, ends = np.unique(np.concatenate(matrix.gathered(pairs)), return_inverse=True)
        if not (count := len(names)):
            return labels, 0
        ends = ends.reshape(-1, 2).T
        joined = components(*as_csr(sp.csr_array((np.ones(len(ends[0])), ends), (count,) * 2))[:2])
        at = np.minimum(np.searchsorted(names, labels), count - 1)
        return np.where(names[at] == labels, joined[at], labels + count), count


def is_plainly_one_part(matrix: Matrix, split: Callable[..., Any]) -> bool:
    """Whether each row leans on an earlier one and on a later one, as on a grid. It is quick."""
    height = len(matrix.diagonal)
    if matrix.is_dense:
        strong = np.abs(matrix.given) >= _STRONG * matrix.row_scale[:, None]
        rows = np.arange(height) + matrix.first
        loose: Any = np.count_nonzero(strong.argmax(axis=1) >= rows)
        loose += np.count_nonzero(strong[:, ::-1].argmax(axis=1) >= matrix.n - 1 - rows)
    else:
        arrays = matrix.rows, matrix.row_scale, matrix.first
        loose = sum(split(_count_loose_ends, height, matrix.stored, *arrays))
    return matrix.total(loose) <= 2


@kernel
def _count_loose_ends(start: int, stop: int, A: Csr, scale: Vector, first: int) -> int:
    count = 0
    for i in span(start, stop):
        has_earlier, has_later, own = False, False, np.int64(i) + first
        for k in entries(A.starts, i):
            is_strong = abs(A.values[k]) >= _STRONG * scale[i]
            has_earlier |= is_strong & (A.columns[k] < own)
            has_later |= is_strong & (A.columns[k] > own)
        count += 2 - has_earlier - has_later
    return count


@kernel
def _keep_strong(A: Csr, scale: Vector, places: Vector, links: Indices) -> None:
    """Weak entries, and those that lead to another rank, become links of a row to itself."""
    for i in span(0, len(scale)):
        for k in entries(A.starts, i):
            j = places[A.columns[k]]
            is_kept = abs(A.values[k]) >= _STRONG * scale[i] and 0 <= j < len(scale)
            links[k] = j if is_kept else i


@kernel
def _add_inflow(
    A: Csr, scale: Vector, own: Vector, labels: Vector, moves: Vector, loads: Vector
) -> None:
    for i in span(0, len(scale)):
        for k in entries(A.starts, i):
            if labels[A.columns[k]] != own[i]:
                loads[i] += abs(A.values[k] * moves[A.columns[k]]) / scale[i]
