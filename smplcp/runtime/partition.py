"""Which rows go to each worker: consecutive ones, or compact pieces of the matrix's graph."""

import bisect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.matrix import Matrix
from smplcp.core.sparse import Integers
from smplcp.runtime.partition_kernels import search_piece

Shares = Sequence[float] | None  # of the work, one for each worker; None if they are equal


def balanced_ranges(
    matrix: Matrix, workers: int, overlap: int = 0, unit: int = 1, shares: Shares = None
) -> list[range]:
    """Ranges with their shares of the nonzeros, cut at multiples of `unit` rows.

    Each reaches `overlap` rows past its cuts. There are fewer than `workers` if rows run out.
    """
    n, units = matrix.n, -(-matrix.n // unit)
    workers, overlap = min(workers, units), -(-overlap // unit)
    if workers == 1:
        return [range(n)]
    whole = matrix.whole
    if matrix.is_whole or shares is not None:

        def work_before(edge: int) -> int:
            row = min(edge * unit, n)
            return row if whole is None or whole.is_dense else int(whole.rows.starts[row]) + row

        works = portions(work_before(units), workers, shares).tolist()
        cuts = np.array([bisect.bisect_left(range(units), x, key=work_before) for x in works])
    else:  # MPI ranks work on the rows that they hold
        cuts = -(-np.array([*matrix.gathered(matrix.first)[:workers], n]) // unit)
    cuts = none_empty(cuts, units)
    starts, stops = np.maximum(cuts[:-1] - overlap, 0), np.minimum(cuts[1:] + overlap, units)
    return list(map(range, (starts * unit).tolist(), np.minimum(stops * unit, n).tolist()))


def portions(total: int, workers: int, shares: Shares) -> Integers:
    """How much of `total` lies before each worker's share, and at the end all of it."""
    if shares is None:
        return np.arange(workers + 1) * total // workers
    before = np.cumsum([0, *shares[:workers]])
    return np.rint(before / before[-1] * total).astype(np.int64)


def none_empty(cuts: Integers, total: int) -> Integers:
    """The cuts from 0 to `total`, moved so that something lies between each two."""
    order = np.arange(len(cuts))
    return order + np.minimum(np.maximum.accumulate(cuts - order), total - order[-1])


def line_length(matrix: Matrix) -> int:
    """How far from the diagonal most rows reach: one line of a grid, periodic ones included."""
    if matrix.is_dense:
        return matrix.n
    starts, columns, _ = matrix.rows
    rows = np.linspace(0, matrix.n - 1, min(matrix.n, 499)).astype(np.int64)
    rows = rows[(rows >= matrix.first) & (rows < matrix.first + len(starts) - 1)]
    rows = rows[starts[rows - matrix.first] < starts[rows - matrix.first + 1]]
    held = rows - matrix.first
    reach = np.maximum(rows - columns[starts[held]], columns[starts[held + 1] - 1] - rows)
    reach = np.concatenate(matrix.gathered(reach))
    return max(int(np.sort(reach)[len(reach) * 4 // 5]), 1) if len(reach) else 1


def compact_sets(
    matrix: Matrix, workers: int, each: Callable[..., list[Any]], shares: Shares = None
) -> list[Integers]:
    """Index sets with their shares of the nonzeros and few links between them, for a whole M.

    Each piece is cut across its longest extent, along a level of a breadth-first search, until
    there are enough. Rows that lie close in the graph then lie close in a set too.
    """
    labels, starts = np.zeros(matrix.n, np.uint32), matrix.rows.starts
    pieces = [(breadth_first_order(matrix), list(shares or [1] * workers)[:workers])]

    def halve(rows: Integers, owed: list[float]) -> list[tuple[Integers, list[float]]]:
        if len(owed) == 1:
            return [(rows, owed)]
        if len(owed) < workers:
            rows = _from_far_end(matrix, rows, labels)
        work, left = np.cumsum(starts[rows + 1] - starts[rows] + 1), len(owed) // 2
        cut = 1 + np.searchsorted(work, int(work[-1]) * sum(owed[:left]) // sum(owed))
        cut = np.clip(cut, left, len(rows) - (len(owed) - left))
        return [(rows[:cut], owed[:left]), (rows[cut:], owed[left:])]

    while len(pieces) < workers:
        for k, (rows, _) in enumerate(pieces):
            labels[rows] = 3 * k  # each search adds 1
        pieces = [half for halves in each(halve, *zip(*pieces, strict=True)) for half in halves]
    return [rows for rows, _ in pieces]


def breadth_first_order(matrix: Matrix) -> Integers:
    """All rows, from one end of the graph to the other."""
    n = matrix.n
    return matrix.cached(
        "breadth first", lambda: _from_far_end(matrix, np.arange(n), np.zeros(n, np.uint32))
    )


def _from_far_end(matrix: Matrix, rows: Integers, labels: Any) -> Integers:
    """The first search finds an end of the piece, and the second starts there."""
    hub = 100 + 20 * matrix.stored // matrix.n
    for _ in range(2):
        check_time()
        seeds, rows = rows, np.empty_like(rows)
        search_piece(matrix.links, hub, labels, seeds, rows)
    return rows
