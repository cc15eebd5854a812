"""A division among MPI ranks, which needs no vector of length n.

A rank's block need not be the rows that it holds. Questions about a row go to its holder.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, listed
from smplcp.runtime.blocks import Block
from smplcp.runtime.division import Division, Posts
from smplcp.runtime.mpi.ranks import Route
from smplcp.runtime.mpi.row_share import RowShare


class RankDivision(Division):
    """Each rank has one block. Its window on a vector holds the block's unknowns, rising."""

    matrix: RowShare

    def __init__(self, matrix: RowShare, blocks: Sequence[Block]) -> None:
        super().__init__(matrix, blocks)
        (block,), self.ranks = blocks, matrix.ranks
        held = range(matrix.first, matrix.last)
        is_held = isinstance(block.indices, range) and block.indices == held and not len(block.halo)
        self._is_plain = not matrix.largest(not is_held)
        self._own: Any = block.own
        self._halo = block.halo
        if self._is_plain:  # the window is the rank's part of the vector
            return
        unknowns, rows = np.sort(block.unknowns()), listed(block.indices)
        self._size, self._halo = len(unknowns), np.searchsorted(unknowns, block.halo)
        self._inward = Route(self.ranks, matrix.owned, unknowns)
        self._outward = Route(self.ranks, matrix.owned, np.sort(rows))
        self._rising: Any = self._own
        if not isinstance(block.indices, range):
            self._own, self._rising = (np.searchsorted(unknowns, x) for x in (rows, np.sort(rows)))

    def in_window(self, block: Block) -> tuple[Any, Integers]:
        return self._own, self._halo

    def window(self, vector: Vector) -> Vector:
        return vector if self._is_plain else self._inward.fetch(vector)

    def blank_window(self, vector: Vector) -> Vector:
        return vector if self._is_plain else np.empty(self._size)

    def write_back(self, window: Vector, vector: Vector) -> None:
        if not self._is_plain:
            self._outward.give_back(window[self._rising], vector)

    def _wanted(self, targets: Sequence[Integers]) -> Any:
        matrix = self.matrix
        self._asked = Route(self.ranks, matrix.owned, targets[0]).asked
        wanted = np.zeros(matrix.last - matrix.first)
        for rows in self._asked.values():
            wanted[rows] = 1.0
        return self.window(wanted)

    def _delivered(self, posts: Sequence[Posts]) -> Posts:
        own, swap = Posts.joined(posts), self.ranks.swap
        edges = np.searchsorted(own.rows, self.matrix.cuts)
        held = Posts.joined(swap([own.take(slice(a, b)) for a, b in itertools.pairwise(edges)]))
        rows = held.rows - self.matrix.first
        ranks = range(self.ranks.size)
        return Posts.joined(swap([held.take(np.isin(rows, self._asked.get(k, []))) for k in ranks]))
