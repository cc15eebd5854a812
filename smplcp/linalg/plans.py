"""How a matrix will be stored and ordered for direct solves, and what that will cost."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import check_time
from smplcp.core.matrix import Matrix
from smplcp.core.memory import memory_bytes
from smplcp.core.sparse import as_scipy
from smplcp.linalg.supernodal.factors import graph_of, sparse_flops
from smplcp.linalg.supernodal.minimum_degree import least_fill_positions
from smplcp.linalg.supernodal.structure import Tree, tree_of

_ALWAYS_DENSE = 150  # rows
_DISSECTION = 10  # nested dissection costs about these many cubes of its largest separator
_QUICKLY_ORDERED = 100_000  # entries


class Plan(NamedTuple):
    storage: str  # "dense", "band" (tridiagonal) or "sparse"
    flops: float  # the time of one factorisation, in flops at LAPACK's speed
    size: float  # of the factors, in bytes
    tree: Tree | None = None

    @property
    def fits(self) -> bool:
        return self.size < 2**20 or self.size <= memory_bytes() / 2


def factorization_flops(matrix: Matrix) -> float:
    """About the time of one factorisation of M, in flops at LAPACK's speed; inf if it won't fit.

    It is good to a factor of a few on meshes, errs high on random graphs, and costs some dozens
    of products with M.
    """

    def estimate() -> float:
        symmetric = matrix.symmetric
        plans = [_plain_plan(matrix, symmetric)]
        if _may_be_sparse(matrix):
            plans.append(_guess(matrix, symmetric))
        return min((plan.flops for plan in plans if plan.fits), default=math.inf)

    return matrix.cached("factorization_flops", estimate)


def choose_plan(matrix: Matrix, symmetric: bool) -> Plan:
    plain = _plain_plan(matrix, symmetric)
    if not _may_be_sparse(matrix):
        return plain
    if matrix.stored > 100 * _QUICKLY_ORDERED:  # the ordering takes long where the fill is hopeless
        guess = _guess(matrix, symmetric)
        if not guess._replace(size=guess.size / 10).fits:
            return guess
    graph = graph_of(matrix)
    tree = tree_of(graph, least_fill_positions(graph, matrix.stored > _QUICKLY_ORDERED))
    counts = tree.counts.astype(float)
    sparse = _sparse_plan(matrix.n, float(np.square(counts).sum()), float(counts.sum()), symmetric)
    return min(plain, sparse._replace(tree=tree), key=lambda plan: (not plan.fits, plan.flops))


def _plain_plan(matrix: Matrix, symmetric: bool) -> Plan:
    n = matrix.n
    if n > _ALWAYS_DENSE and matrix.bandwidth <= 1:
        return Plan("band", 1000.0 * n, 60.0 * n)
    return Plan("dense", n**3 / (3 if symmetric else 1.5) + 100.0 * n**2, 16.0 * n**2)


def _may_be_sparse(matrix: Matrix) -> bool:
    if matrix.n <= _ALWAYS_DENSE or matrix.bandwidth <= 1:
        return False
    stored = np.count_nonzero(matrix.given) if matrix.is_dense else matrix.stored
    return bool(stored <= matrix.n**2 / 4)


def _sparse_plan(n: int, flops: float, entries: float, symmetric: bool) -> Plan:
    sides = 1 if symmetric else 2
    return Plan("sparse", sides * sparse_flops(n, flops, entries), sides * 11 * entries + 200.0 * n)


def _guess(matrix: Matrix, symmetric: bool) -> Plan:
    """The sparse plan without its ordering, from the size of a separator."""
    n, links = matrix.n, graph_of(matrix)
    ones = as_scipy(links._replace(values=np.ones(len(links.columns))), n)
    graph = ones if matrix.diagonal_is_positive else (ones + sp.eye_array(n, format="csr")).sign()
    long = _degrees(graph) > min(max(10 * math.sqrt(n), 16), 1000)
    core = _peeled(graph[~long][:, ~long] if long.any() else graph)
    size = core.shape[0]
    separator = (_widest_front(core) if size else 0) + int(long.sum())
    flops = min(_DISSECTION * float(separator) ** 3, (size + float(long.sum())) ** 3 / 12)
    entries = graph.nnz + min(size * math.log2(2 + separator) ** 2 / 3, size**2 / 2) + separator**2
    return _sparse_plan(n, flops, entries, symmetric)


def _degrees(graph: Any) -> Any:
    return np.diff(graph.indptr) - 1


def _widest_front(graph: Any) -> int:
    """The most rows that reach back across any one cut, in Cuthill and McKee's order."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    check_time()
    n, place = graph.shape[0], np.empty(graph.shape[0], np.int32)
    place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(n)
    check_time()
    first = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    return int((np.bincount(first, minlength=n) - 1).cumsum().max())


def _peeled(graph: Any) -> Any:
    """The graph left by eliminating rows of few neighbours: trees and chains look wide, but are
    nearly free."""
    rng = np.random.default_rng(0)
    while (n := graph.shape[0]) and (few := _degrees(graph) <= 3).sum() > n / 20:
        check_time()
        rank = np.where(few, rng.permutation(n), n)
        gone = few & (rank == np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1]))
        kept = graph[~gone]
        links = kept[:, gone]
        graph = (kept[:, ~gone] + links @ links.T).sign().tocsr()
    return graph
