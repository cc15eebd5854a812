"""How a matrix will be stored and ordered for direct solves, and what that will cost."""

import math
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.memory import memory_bytes
from smplcp.core.sparse import Flags
from smplcp.linalg.simplicial import is_thin
from smplcp.linalg.supernodal.factors import graph_of, sparse_flops
from smplcp.linalg.supernodal.minimum_degree import least_fill_positions
from smplcp.linalg.supernodal.structure import Tree, tree_of

_ALWAYS_DENSE = 150  # rows
_QUICKLY_ORDERED = 100_000  # entries


class Plan(NamedTuple):
    storage: str  # "dense", "band" (tridiagonal) or "sparse"
    flops: float  # the time of one factorisation, in flops at LAPACK's speed
    size: float  # of the factors, in bytes
    entries: float  # of L
    tree: Tree | None = None
    is_thin: bool = False  # whether L has too few entries in a column for panels to pay

    @property
    def fits(self) -> bool:
        return self.size < 2**20 or self.size <= memory_bytes() / 2


def choose_plan(
    matrix: Matrix, symmetric: bool, last: Flags | None = None, most: float = math.inf
) -> Plan:
    """The rows `last` end the order. A sparse plan that costs over `most` flops may be missed."""
    plain = _plain_plan(matrix, symmetric)
    if not matrix.cached("may be sparse", lambda: _may_be_sparse(matrix)):
        return plain
    # A clique of k rows takes k^3 / 3 flops and 4 k^2 bytes.
    widest = min((3 * most) ** (1 / 3), (memory_bytes() / 8) ** 0.5)
    if (tree := _tree(matrix, last, widest)) is None:
        return plain
    counts = tree.counts.astype(float)
    flops, entries, sides = float(np.square(counts).sum()), float(counts.sum()), 2 - symmetric
    time, size = sparse_flops(matrix.n, flops, entries), 11 * entries + 200.0 * matrix.n
    sparse = Plan(
        "sparse", sides * time, sides * size, entries, tree, is_thin(matrix.n, flops, entries)
    )
    return min(plain, sparse, key=lambda plan: (not plan.fits, plan.flops))


def mask_key(mask: Flags | None) -> bytes | None:
    return None if mask is None else np.packbits(mask).tobytes()


def _tree(matrix: Matrix, last: Flags | None, widest: float) -> Tree | None:
    """None if the order meets a wider clique. That takes long where the fill is hopeless."""
    known: dict[str, Any] = matrix.cached(
        ("tree", mask_key(last)), lambda: {"tree": None, "ruled out": 0.0}
    )
    if known["tree"] is None and widest > known["ruled out"]:
        graph, is_large = graph_of(matrix), matrix.stored > _QUICKLY_ORDERED
        limit = min(2 * widest, (memory_bytes() / 8) ** 0.5)  # so that it is seldom tried again
        last = np.zeros(matrix.n, bool) if last is None else last
        position = least_fill_positions(graph, last, int(limit), is_large)
        known["tree"], known["ruled out"] = (
            None if position is None else tree_of(graph, position),
            limit,
        )
    return known["tree"]


def _plain_plan(matrix: Matrix, symmetric: bool) -> Plan:
    n = matrix.n
    if n > _ALWAYS_DENSE and matrix.bandwidth <= 1:
        return Plan("band", 1000.0 * n, 60.0 * n, 2.0 * n)
    return Plan("dense", n**3 / (3 if symmetric else 1.5) + 100.0 * n**2, 16.0 * n**2, n**2 / 4)


def _may_be_sparse(matrix: Matrix) -> bool:
    if matrix.n <= _ALWAYS_DENSE or matrix.bandwidth <= 1:
        return False
    stored = np.count_nonzero(matrix.given) if matrix.is_dense else matrix.stored
    return bool(stored <= matrix.n**2 / 4)
