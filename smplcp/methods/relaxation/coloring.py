"""Colours for the rows, such that no row reads another of its own colour."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.matrix import Matrix
from smplcp.core.sparse import Integers, Rows
from smplcp.methods.relaxation import slice_kernels
from smplcp.runtime.blocks import cut_block
from smplcp.runtime.partition import breadth_first_order

_MOST_OFFSETS = 32
_MOST_STENCIL_COLORS = 64
_NONE = -1


class Coloring(NamedTuple):
    colors: int
    of: Callable[[Rows], Integers]  # on MPI, all ranks must call it together
    is_periodic: bool = False  # row i has the colour i mod `colors`


def stencil_offsets(matrix: Matrix) -> Integers | None:
    """The sorted j - i of the entries off the diagonal, if M is a stencil matrix."""

    def in_rows(start: int, stop: int) -> Integers | None:
        found = np.zeros(_MOST_OFFSETS, np.int64)
        count = slice_kernels.find_offsets(start, stop, matrix.rows, matrix.first, found)
        return None if count < 0 else found[:count]

    def find() -> Integers | None:
        pieces = matrix.split(in_rows, len(matrix.diagonal), 2 * matrix.stored)
        found: list[Any] = [piece for held in matrix.gathered(pieces) for piece in held]
        if any(piece is None for piece in found):
            return None
        offsets = np.unique(np.concatenate(found))
        return offsets if len(offsets) <= min(_MOST_OFFSETS, 2 * matrix.stored / matrix.n) else None

    return None if matrix.is_dense else matrix.cached("stencil offsets", find)


def periodic_coloring(matrix: Matrix) -> Coloring | None:
    """For a stencil, with the least period that divides no offset."""
    if (offsets := stencil_offsets(matrix)) is None:
        return None
    period = next((c for c in range(1, _MOST_STENCIL_COLORS) if (offsets % c).all()), 0)
    return Coloring(period, lambda rows: _remainders(rows, period), True) if period else None


def _remainders(rows: Rows, period: int) -> Any:
    if not isinstance(rows, range):
        return rows % period
    pattern = ((rows.start + np.arange(period)) % period).astype(np.int8)
    return np.tile(pattern, len(rows) // period + 1)[: len(rows)]


def greedy_coloring(matrix: Matrix, *, by_graph: bool = False) -> Coloring:
    """Each row in turn takes the first colour that it can.

    `by_graph` goes through the rows breadth first, so that a grid gets two in any order of rows.
    """

    def color() -> Integers:
        if (whole := matrix.whole) is None:
            return _color_in_turns(matrix)
        order = breadth_first_order(whole) if by_graph else np.arange(whole.n)
        check_time()
        found = np.full(whole.n, _NONE, np.int32)
        slice_kernels.greedy_colors(whole.links, 0, order, found, np.full(whole.n + 1, _NONE))
        return matrix.held_part(found)

    colors = matrix.cached(("colors", by_graph), color)
    return Coloring(
        1 + int(matrix.largest(colors.max())), lambda rows: matrix.entries_at(colors, rows)
    )


def _color_in_turns(matrix: Matrix) -> Any:
    """Each MPI rank colours its rows after those of the ranks before it."""
    height = len(matrix.diagonal)
    block = cut_block(matrix, range(matrix.first, matrix.first + height))
    colors, halo = np.full(block.size, _NONE, np.int32), block.local(block.halo)
    for turn in range(matrix.holders):
        is_own_turn = turn == matrix.holder
        heard = matrix.entries_at(colors[block.own], block.halo if is_own_turn else range(0))
        if is_own_turn:
            colors[halo] = heard
            taken_by = np.full(max(block.size, colors.max() + 1) + 1, _NONE)
            slice_kernels.greedy_colors(
                block.rows, block.offset, np.arange(height), colors, taken_by
            )
    return colors[block.own]
