"""Counting the fill of a sparse factorisation, and solving with its triangular factors."""

from numba import int64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Integers, entries, span
from smplcp.jit import FUSED, kernel


@kernel
def count_fill(graph: Csr, parent: Integers, seen: Integers, counts: Integers, most: int) -> None:
    """Count the entries in each column of the Cholesky factor, giving up after `most` in all.

    Row i of the factor is the part of the elimination tree between i and its earlier neighbours.
    `parent` must start at -1, and `counts` at 0.
    """
    for i in range(len(parent)):
        seen[i] = i
        counts[i] += 1
        for k in entries(graph.starts, i):
            j = int64(graph.columns[k])
            while j < i and seen[j] != i:
                seen[j] = i
                counts[j] += 1
                most -= 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
        if most < 0:
            return


@kernel(math=FUSED)
def solve_triangular(columns: Csr, pivots: Vector, x: Vector, backward: bool) -> None:
    """Overwrite x with the solution, for a triangle that is stored by columns."""
    n = len(x)
    for visit in range(n):
        j = n - 1 - visit if backward else visit
        value = x[j] / pivots[j]
        for k in span(columns.starts[j], columns.starts[j + 1]):
            x[columns.columns[k]] -= columns.values[k] * value
        x[j] = value
