"""Rows cut into pieces that don't depend on the workers, so that the iterates needn't either.

Piece k has the turn k mod `turns`. The pieces of one turn are worked on at once, and never see each
other's changes. Where they are as thick as the matrix's band, they don't read each other at all.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Integers, Rows, selector
from smplcp.runtime.base import Runtime
from smplcp.runtime.blocks import Block
from smplcp.runtime.partition import Shares, breadth_first_order, line_length, none_empty, portions
from smplcp.runtime.partition_kernels import renamed_rows

_MOST_PIECES, _LEAST_ROWS = 512, 64
# A large matrix gets a few pieces even if they are thinner than its band.
_ASSURED_PIECES, _PIECE_WORK = 32, 50_000
_SCATTERED_TURNS, _SCATTERED_ROWS, _SCATTERED_WORK = 8, 256, 4_000_000
_PIECES_TO_DEAL = 8  # for each worker, if their number is to follow its share
_WORTH_AN_ORDER = 500  # rows
_PROBE_STEPS, _PROBE_ROWS = 12, 3000
_SEARCH_WORK = 6  # of ordering the rows, for each nonzero


class Pieces(NamedTuple):
    cuts: Integers  # piece k is the rows [cuts[k], cuts[k + 1])
    firsts: Integers  # worker k has the pieces [firsts[k], firsts[k + 1])
    turns: int

    @property
    def n(self) -> int:
        return int(self.cuts[-1])

    @property
    def edges(self) -> Integers:
        """Where each worker's rows start."""
        return self.cuts[self.firsts]

    @property
    def owners(self) -> int:
        return int(np.count_nonzero(np.diff(self.edges)))

    def rows(self, worker: int) -> range:
        return range(*self.cuts[self.firsts[worker : worker + 2]].tolist())

    def own_cuts(self, worker: int) -> Integers:
        """Counted from the worker's first row."""
        cuts = self.cuts[self.firsts[worker] : self.firsts[worker + 1] + 1]
        return cuts - cuts[0]

    def turn_of(self, worker: int, ghosts: Any) -> Any:
        """Of the worker's own rows, and then of the `ghosts`."""
        own = np.arange(*self.firsts[worker : worker + 2])
        of_ghosts = (np.searchsorted(self.cuts, ghosts, "right") - 1) % self.turns
        of_own = np.repeat((own % self.turns).astype(np.int8), np.diff(self.own_cuts(worker)))
        return np.concatenate([of_own, of_ghosts.astype(np.int8)])

    def merged(self, stored: int, reach: int, thickness: int, most_owners: int) -> "Pieces":
        """With no more pieces than suit a matrix of these rows, and no more than `most_owners`."""
        count, factor = len(self.cuts) - 1, 1
        while -(-count // factor) > max(_piece_count(self.n, stored, reach * 3 // 4, thickness), 2):
            factor *= 2
        cuts = np.append(self.cuts[:-1:factor], self.n)
        count = len(cuts) - 1
        firsts = np.minimum(2 * -(-self.firsts // (2 * factor)), count)
        starts = np.unique(firsts)[:-1]
        kept = np.append(starts[:: -(-len(starts) // max(most_owners, 1))], count)
        return Pieces(cuts, kept[np.searchsorted(kept, firsts)], _turns(self.n, count, reach))


def _piece_count(n: int, stored: int, reach: int, thickness: int) -> int:
    if 2 * reach > n:  # all read all, so that only a matrix far larger than the cache gains
        count = n // _SCATTERED_ROWS if stored > _SCATTERED_WORK else 1
    else:
        fitting = n // max(reach * thickness, _LEAST_ROWS)
        count = max(fitting, min(stored // _PIECE_WORK, _ASSURED_PIECES), 1)
    return 1 << max(min(count, _MOST_PIECES, n), 1).bit_length() - 1


def _turns(n: int, count: int, reach: int) -> int:
    return 2 if reach * count <= 8 * n else _SCATTERED_TURNS


def _spreads_too_fast(matrix: Matrix) -> bool:
    """Whether most of the first few thousand rows around one lie on the rim, as in no mesh."""
    ball = rim = np.array([matrix.n // 2])
    for step in range(_PROBE_STEPS):
        rim = np.setdiff1d(matrix.csr[rim].indices, ball)
        if len(ball := np.append(ball, rim)) > min(_PROBE_ROWS, matrix.n / 4):
            return len(rim) > max(0.5 * len(ball), 30 * matrix.stored / matrix.n) and step > 1
    return False


class Strips:
    """M's rows in pieces, in an order that gives it a band if it hides one.

    A piece is `thickness` bands thick. If there are too few for the `workers`, some go without,
    unless `for_all` is set. On MPI it always is.
    """

    def __init__(
        self,
        matrix: Matrix,
        runtime: Runtime,
        workers: int,
        for_all: bool,
        thickness: int = 1,
        shares: Shares = None,
    ) -> None:
        self.matrix, self.runtime, self._source = matrix, runtime, matrix.whole or matrix
        self.line = line_length(self._source)
        self._order: Any = None  # the caller's number of each row, if they differ
        self._names: Any = None  # the reverse
        if matrix.whole is not None:
            self._look_for_a_band(matrix.whole)
        n, band = matrix.n, 2 * self.line
        self.reach = min(matrix.bandwidth, band) if self._order is None else band
        self.thickness, count = thickness, _piece_count(n, matrix.stored, self.reach, thickness)
        least = _turns(n, 2 * workers, self.reach) if 2 * self.reach <= n else _SCATTERED_TURNS
        if matrix.whole is None:  # each rank keeps the rows that it holds
            each = least << max(count // (least * workers), 1).bit_length() - 1
            edges = np.array([*matrix.gathered(matrix.first), n])
            starts = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(each) // each
            cuts, firsts = np.append(starts, n), each * np.arange(workers + 1)
        else:
            wanted = min(workers, n) if for_all or not matrix.is_whole else 1
            count = count if wanted == 1 else max(count, least * wanted)
            workers, cuts = min(workers, max(count // 2, 1)), self._even_cuts(count)
            is_fine = count >= _PIECES_TO_DEAL * workers
            pairs = portions(count // 2, workers, shares if is_fine else None)
            firsts = np.append(2 * none_empty(pairs, max(count // 2, 1))[:-1], count)
            if shares is not None and not is_fine:  # the pieces grow or shrink instead
                rows = np.interp(np.arange(count + 1), firsts, portions(n, workers, shares))
                cuts = np.rint(rows).astype(np.int64)
        self.workers = workers
        self.pieces = Pieces(cuts, firsts, _turns(n, len(cuts) - 1, self.reach))
        self.members = runtime.members(workers)[0]
        blocks = [Block(self._given(k), np.zeros(0, np.int64), 0, None) for k in self.members]
        self._division = runtime.divide(matrix, blocks)
        self._in_window = [self._division.in_window(block)[0] for block in blocks]

    @property
    def bandwidth(self) -> int:
        """A bound on it, in the order of the pieces."""
        return self.matrix.bandwidth if self._order is None else self.matrix.n

    def rows(self, worker: int) -> Csr:
        """A worker's rows. Their columns follow the order of the pieces, and need not rise."""
        (starts, columns, values), given = self._source.rows, self._given(worker)
        if isinstance(given, range):
            starts = starts[given.start - self._source.first :][: len(given) + 1]
            own = slice(starts[0], starts[-1])
            return Csr(starts - starts[0], columns[own], values[own])
        own_starts = np.zeros(len(given) + 1, np.uint32)
        np.cumsum(starts[given + 1] - starts[given], out=own_starts[1:])
        rows = Csr(own_starts, np.empty(own_starts[-1], np.uint32), np.empty(own_starts[-1]))
        renamed_rows(self._source.rows, given, self._names, rows)
        return rows

    def hand_out(self, take: Callable[..., Any], tasks: Sequence[Any], *vectors: Vector) -> None:
        """Have each worker call `take` with its task and its part of each vector."""
        windows = [self._division.window(vector) for vector in vectors]

        def call(task: Any, rows: Any) -> None:
            take(task, *(window[rows] for window in windows))

        self.runtime.each(2 * self.matrix.n, call, tasks, self._in_window)

    def gather(self, part_of: Callable[[Any], Vector], tasks: Sequence[Any]) -> Vector:
        """A new vector, from the first entries of each task's part."""
        z = np.empty(len(self.matrix.diagonal))
        window = self._division.blank_window(z)

        def put(task: Any, rows: Any, worker: int) -> None:
            window[rows] = part_of(task)[: len(self.pieces.rows(worker))]

        self.runtime.each(2 * self.matrix.n, put, tasks, self._in_window, self.members)
        self._division.write_back(window, z)
        return z

    def _given(self, worker: int) -> Rows:
        """Its rows as the caller numbers them."""
        rows = self.pieces.rows(worker)
        return rows if self._order is None else self._order[selector(rows)]

    def _look_for_a_band(self, whole: Matrix) -> None:
        n = whole.n
        if n < _WORTH_AN_ORDER or whole.is_dense or self.line <= min(n / 8, 4 * n ** (2 / 3)):
            return
        if _spreads_too_fast(whole):
            return
        self.runtime.charge_alone(_SEARCH_WORK * whole.stored)
        order, names = breadth_first_order(whole), np.empty(n, np.uint32)
        names[order] = np.arange(n, dtype=np.uint32)
        sample = np.linspace(0, n - 1, 499).astype(np.int64)
        rows = whole.csr[order[sample]]
        distances = abs(names[rows.indices] - np.repeat(sample, np.diff(rows.indptr)))
        reaches = np.maximum.reduceat(np.append(distances, 0), rows.indptr[:-1])
        if (line := max(int(np.quantile(reaches, 0.8)), 1)) < self.line / 4:
            self.line, self._order, self._names = line, order, names

    def _even_cuts(self, count: int) -> Integers:
        """With equal shares of the nonzeros, if the rows keep their order."""
        n, starts = self.matrix.n, self._source.rows.starts
        if self._order is not None or n < _LEAST_ROWS * count:
            return np.arange(count + 1) * n // count
        shares = (np.arange(count) * int(starts[-1]) // count).astype(np.uint32)
        return np.append(np.searchsorted(starts, shares), n)
