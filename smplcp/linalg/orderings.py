"""Orders of elimination for direct solves, and what each will cost."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.core.sparse import Integers, as_csr
from smplcp.linalg.elimination_kernels import count_fill

# SuperLU's time, in the flops that LAPACK does meanwhile (measured on 2-D and 3-D grids).
_FOR_A_FLOP, _FOR_AN_ENTRY, _FOR_A_ROW = 5, 2000, 10_000
_LONGEST_ROW = 1000  # both of SciPy's orderings take time quadratic in the length of a row
_DISSECTION = 10  # nested dissection costs about these many cubes of its largest separator
MOST_ENTRIES = 2**31 - 1  # LAPACK and SuperLU count in 32 bits


class Plan(NamedTuple):
    storage: str  # "dense", "band" or "sparse"
    order: Integers | None  # the rows in the order of their elimination; None keeps theirs
    flops: float  # the time of one factorisation, in flops at LAPACK's speed
    entries: float  # of the factors


def dense_plan(n: int, symmetric: bool) -> Plan:
    return Plan("dense", None, n**3 / (3 if symmetric else 1.5), float(n) ** 2)


def lapack_plan(graph: Any, symmetric: bool) -> Plan:
    """The cheapest of dense storage, the band as it is, and that after reverse Cuthill-McKee."""
    n, order = graph.shape[0], None
    width = _fronts(graph, None)[0]
    if width > 2 and _degrees(graph).max() <= _LONGEST_ROW:
        narrow = _cuthill_mckee(graph)
        if (narrowed := _fronts(graph, narrow)[0]) < width:
            order, width = narrow, narrowed
    flops = n * (width + 15.0) ** 2 * (1 if symmetric else 4)
    band = Plan("band", order, flops, n * (1.0 + width * (1 if symmetric else 3)))
    return min(band, dense_plan(n, symmetric), key=lambda plan: plan.flops)


def least_sparse_flops(graph: Any) -> float:
    """What SuperLU would cost with little fill."""
    return _FOR_A_ROW * graph.shape[0] + 2.0 * _FOR_AN_ENTRY * graph.nnz


def guess_sparse_plan(graph: Any) -> Plan:
    """The cost of `sparse_plan` without its ordering, from the size of a separator."""
    long = _long_rows(graph)
    core = _peeled(graph[~long][:, ~long] if long.any() else graph)
    size, separator = core.shape[0], 0
    if size:
        separator = _fronts(core, _cuthill_mckee(core))[1]
    separator += int(long.sum())
    flops = min(_DISSECTION * float(separator) ** 3, (size + float(long.sum())) ** 3 / 12)
    entries = graph.nnz + min(size * math.log2(2 + separator) ** 2 / 3, size**2 / 2) + separator**2
    return _sparse(graph.shape[0], None, flops, entries)


def sparse_plan(graph: Any) -> Plan:
    """Minimum degree, with long rows last."""
    from scipy.sparse.linalg import spilu

    n, long = graph.shape[0], _long_rows(graph)
    rest = np.flatnonzero(~long)
    if len(rest):
        # SciPy gives out its orderings only with a factorisation, so ask for an empty one.
        dominant = (graph[rest][:, rest] + n * sp.eye_array(len(rest), format="csr")).T
        options = {"SymmetricMode": True}
        empty = spilu(dominant, 1e9, 1, None, "MMD_AT_PLUS_A", 0, options=options)
        rest = rest[np.argsort(empty.perm_c)]
    order = np.r_[rest, np.flatnonzero(long)]
    parent, seen, counts = np.full(n, -1), np.empty(n, np.int64), np.zeros(n, np.int64)
    count_fill(as_csr(graph[order][:, order]), parent, seen, counts, MOST_ENTRIES // 2)
    return _sparse(n, order, float(np.square(counts, dtype=float).sum()), float(counts.sum()))


def _sparse(n: int, order: Integers | None, flops: float, entries: float) -> Plan:
    time = _FOR_A_FLOP * flops + _FOR_AN_ENTRY * entries + _FOR_A_ROW * n
    return Plan("sparse", order, time, 2 * entries)


def graph_of(A: Any) -> Any:
    """Ones on the diagonal, and wherever A or its transpose has an entry."""
    ones = sp.csr_array((np.ones(A.nnz), A.indices, A.indptr), shape=A.shape)
    return (ones + ones.T + sp.eye_array(A.shape[0], format="csr")).sign()


def _degrees(graph: Any) -> Any:
    return np.diff(graph.indptr) - 1


def _long_rows(graph: Any) -> Any:
    return _degrees(graph) > min(max(10 * math.sqrt(graph.shape[0]), 16), _LONGEST_ROW)


def _cuthill_mckee(graph: Any) -> Integers:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.int64)


def _fronts(graph: Any, order: Integers | None) -> tuple[int, int]:
    """The half bandwidth in this order, and the most rows that reach back across any one cut."""
    n = graph.shape[0]
    place = np.arange(n) if order is None else np.argsort(order)
    first = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    return int((place - first).max()), int((np.bincount(first, minlength=n) - 1).cumsum().max())


def _peeled(graph: Any) -> Any:
    """The graph left by eliminating rows of few neighbours: trees and chains look wide, but are
    nearly free."""
    rng = np.random.default_rng(0)
    while (n := graph.shape[0]) and (few := _degrees(graph) <= 3).sum() > n / 20:
        rank = np.where(few, rng.permutation(n), n)
        gone = few & (rank == np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1]))
        kept = graph[~gone]
        links = kept[:, gone]
        graph = (kept[:, ~gone] + links @ links.T).sign().tocsr()
    return graph
