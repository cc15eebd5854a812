"""A = L D L' a row at a time, for factors so thin that panels would cost more than they save."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import int64

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags, Indices, entries, span
from smplcp.jit import FUSED, REORDERED, kernel
from smplcp.linalg.supernodal.factors import graph_of
from smplcp.linalg.supernodal.panel_kernels import trusted_pivot
from smplcp.linalg.supernodal.structure import Tree

# A flop here, against what panels spend on an entry, a row and a call. Measured on KKT systems.
_FOR_AN_ENTRY, _FOR_A_ROW, _FOR_A_CALL = 25, 100, 5e5
_MOST_FLOPS = 2e8  # nothing can stop a factorisation


def is_thin(n: int, flops: float, entries: float) -> bool:
    return flops < _FOR_AN_ENTRY * entries + _FOR_A_ROW * n + _FOR_A_CALL < _MOST_FLOPS


class Pattern(NamedTuple):
    """In the order of elimination. L is stored by columns, without its diagonal."""

    order: Indices
    signs: Vector  # of the rows, which make the matrix symmetric
    triangle: Csr  # the lower one of that symmetric matrix
    column_starts: Indices
    rows: Indices
    row_starts: Indices
    by_rows: Indices  # [k]: an entry's column, and its place in `rows`


class Factors(NamedTuple):
    values: Vector
    inverse_pivots: Vector  # 0 for a row that is dropped
    scratch: Vector


class Solution:
    """Called with a right-hand side, it solves."""

    def __init__(self, pattern: Pattern, factors: Factors) -> None:
        self._parts, self.is_definite = (pattern, factors), bool(factors.inverse_pivots.min() >= 0)

    def __call__(self, b: Vector) -> Vector:
        x = np.empty(len(b))
        solve(*self._parts, b, x)
        return x


class Simplicial:
    """It stands in for `Supernodal`, where diag(signs) A is symmetric."""

    is_symmetric = True

    def __init__(self, matrix: Matrix, signs: Vector, tree: Tree) -> None:
        n, counts = len(signs), tree.counts.astype(float)
        self.multiply_adds, self.entries = float(np.square(counts).sum()) / 2, 2 * counts.sum()
        A, filled = matrix.rows, int(counts.sum()) - n
        starts, column_starts, row_starts, marks, cursors = np.zeros((5, n + 1), np.uint32)
        triangle = Csr(starts, np.empty_like(A.columns), np.empty_like(A.values))
        lists = np.empty(filled, np.uint32), row_starts, np.empty((filled, 2), np.uint32)
        self.pattern = Pattern(tree.order, signs[tree.order], triangle, column_starts, *lists)
        _analyse(A, graph_of(matrix), tree, self.pattern, marks, cursors)

    def suited_to(self, keep: Flags) -> "Simplicial":
        return self

    def new_factors(self) -> Factors:
        n = len(self.pattern.order)
        return Factors(np.empty(len(self.pattern.rows)), np.empty(n), np.empty(n))

    def factor(self, shift: Vector, keep: Flags, hire: Callable[[int], int]) -> Solution | None:
        """None if a pivot is zero or overflows."""
        parts = self.pattern, self.new_factors()
        return Solution(*parts) if factor(*parts, shift, keep) else None


@kernel
def _analyse(A: Csr, graph: Csr, tree: Tree, p: Pattern, marks: Indices, cursors: Indices) -> None:
    """Row i of L is the union of the paths up to i from its entries."""
    n, triangle, stored = len(p.order), p.triangle, 0
    for i in range(n):
        cursors[i], marks[i], length = p.column_starts[i], i, 0
        p.column_starts[i + 1] = p.column_starts[i] + tree.counts[i] - 1
        for k in entries(A.starts, p.order[i]):
            j = int64(tree.position[A.columns[k]])
            if j <= i:
                triangle.columns[stored], triangle.values[stored] = j, p.signs[i] * A.values[k]
                stored += 1
        for k in entries(graph.starts, p.order[i]):
            j = int64(tree.position[graph.columns[k]])
            while j < i and marks[j] != i:
                p.rows[cursors[j]], marks[j] = i, i
                cursors[j] += 1
                j, length = int64(tree.parent[j]), length + 1
        triangle.starts[i + 1], p.row_starts[i + 1] = stored, p.row_starts[i] + length
    for j in range(n):
        cursors[j] = p.row_starts[j]
    for j in range(n):
        for k in entries(p.column_starts, j):
            at = cursors[p.rows[k]]
            p.by_rows[at, 0], p.by_rows[at, 1], cursors[p.rows[k]] = j, k, at + 1


@kernel(math=FUSED)
def factor(p: Pattern, f: Factors, shift: Vector, keep: Flags) -> bool:
    """Of A + diag(shift) in the rows and columns of `keep`. Says whether all pivots are sound."""
    A, L, y, is_sound = p.triangle, f.values, f.scratch, True
    for i in span(0, len(y)):
        y[i] = 0.0
        if not keep[p.order[i]]:
            f.inverse_pivots[i] = 0.0
            for k in entries(p.row_starts, i):
                L[p.by_rows[k, 1]] = 0.0
            continue
        for k in entries(A.starts, i):
            y[A.columns[k]] = A.values[k]
        pivot = y[i] + p.signs[i] * shift[p.order[i]]
        y[i], mass = 0.0, abs(pivot)
        for k in entries(p.row_starts, i):
            j, place = p.by_rows[k, 0], p.by_rows[k, 1]
            value, y[j] = y[j], 0.0
            for above in span(p.column_starts[j], place):
                y[p.rows[above]] -= L[above] * value
            L[place] = entry = value * f.inverse_pivots[j]
            pivot, mass = pivot - entry * value, mass + abs(entry * value)
        f.inverse_pivots[i] = inverse = 1 / trusted_pivot(pivot, mass, p.signs[i])
        is_sound &= 0.0 < abs(inverse) < np.inf
    return is_sound


@kernel(math=REORDERED)
def solve(p: Pattern, f: Factors, b: Vector, x: Vector) -> None:
    y, L, one = f.scratch, f.values, np.uint64(1)
    for i in span(0, len(y)):
        y[i] = p.signs[i] * b[p.order[i]] if f.inverse_pivots[i] else 0.0
    for j in span(0, len(y)):
        value = y[j]
        for k in entries(p.column_starts, j):
            y[p.rows[k]] -= L[k] * value
    for back in span(0, len(y)):
        j = np.uint64(len(y)) - one - back
        value = y[j] * f.inverse_pivots[j]
        for k in entries(p.column_starts, j):
            value -= L[k] * y[p.rows[k]]
        y[j] = x[p.order[j]] = value
