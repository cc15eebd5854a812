"""How far a block must reach into its neighbours' rows to take several sweeps without mail."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.sparse import Integers, Rows, listed
from smplcp.methods.relaxation.coloring import Coloring
from smplcp.runtime.blocks import Block

_MOST_GROWTH, _ALWAYS_ALLOWED = 9, 64  # times its own rows, and rows; so memory stays in bounds
_HULL = 1.5  # consecutive rows are swept faster, even if there are this many times more to add


class Reach(NamedTuple):
    rows: Rows  # the block's own, and those that it sweeps on top
    is_whole: bool  # False if it was cut short


def reach(
    matrix: Matrix,
    block: Block,
    sweeps: int,
    coloring: Coloring | None,
    count_of: Callable[[Integers], Integers] | None = None,
) -> Reach:
    """The rows whose updates reach the block's own within `sweeps` sweeps.

    In colour order, a worker that sweeps them too gets exactly the values of serial SOR on its own
    rows. In natural order every row depends on all before it, so it takes two layers a sweep.
    `count_of` gives the sweeps of each row's owner, where those differ.
    """
    readers, read = block.border()
    most = (_MOST_GROWTH - 1) * block.height + _ALWAYS_ALLOWED
    # A row's `need` is how many of its sweeps matter, in halves.
    rows, needs = np.zeros(0, np.int64), np.zeros(0, np.int64)
    front, front_needs, is_whole = listed(block.indices), np.full(block.height, 2 * sweeps), True
    while True:
        wanted = front_needs[readers] - 1
        if coloring is not None:
            colors = coloring.of(np.r_[front[readers], read])
            wanted += np.where(colors[len(read) :] < colors[: len(read)], 1, -1)
        if count_of is not None:
            wanted = np.minimum(wanted, 2 * count_of(read))
        keep = (wanted > 0) & (block.position(read) >= block.height)
        raised = _raised(rows, needs, read[keep], wanted[keep])
        if len(raised[0]) > most:
            front, is_whole = rows[:0], False
        else:
            rows, needs, is_front = raised
            front, front_needs = rows[is_front], needs[is_front]
        if not matrix.largest(len(front)):
            return Reach(_joined(block.indices, rows), is_whole)
        entries = matrix.rows_at(front)
        readers = np.repeat(np.arange(len(front)), np.diff(entries.starts))
        read = entries.columns.astype(np.int64)


def _raised(rows: Integers, needs: Integers, read: Integers, wanted: Integers) -> tuple[Any, ...]:
    """All the rows, rising, with the largest need of each; and which needs are new."""
    rows, needs, known = np.r_[rows, read], np.r_[needs, wanted], len(rows)
    order = np.lexsort((-needs, rows))  # it is stable, so a known need wins a tie
    order = order[np.diff(rows[order], prepend=-1) != 0]
    return rows[order], needs[order], order >= known


def _joined(own: Rows, added: Integers) -> Rows:
    if not len(added):
        return own
    if isinstance(own, range):
        hull = range(min(own.start, int(added[0])), max(own.stop, int(added[-1]) + 1))
        if len(hull) - len(own) <= max(_HULL * len(added), len(own) / 20):
            return hull
    return np.r_[listed(own), added]
