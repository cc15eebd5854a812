"""Which rows each worker sweeps, and what it must hear from the others."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Integers, as_csr
from smplcp.runtime.exchange import Mail, no_mail

Range = tuple[int, int]

OVERLAP_LINES = 4


class Block(NamedTuple):
    """A worker's rows [start, stop), and the `halo` of other unknowns that they read.

    Its `size` local unknowns keep their global order, so its own start at `offset`. `rows` has
    local column numbers: a `Csr`, or a slice of a dense M.
    """

    start: int
    stop: int
    halo: Integers
    offset: int
    size: int
    rows: Any

    def local(self, indices: Integers) -> Integers:
        """The local numbers of unknowns that the block owns or reads."""
        own = np.clip(indices - self.start, 0, self.stop - self.start)
        return np.searchsorted(self.halo, indices) + own

    def unknowns(self) -> Integers:
        """The global numbers of its local unknowns."""
        return np.r_[self.halo[: self.offset], self.start : self.stop, self.halo[self.offset :]]


class Division:
    """A matrix's rows in blocks, of which this process builds those in `held`.

    Tasks are loaded from, and gathered into, a *window* on a vector. Here that is the vector.
    """

    def __init__(self, matrix: Matrix, ranges: Sequence[Range]) -> None:
        self.matrix, self.ranges = matrix, ranges
        self.held: Sequence[int] = range(len(ranges))

    def cut(self) -> list[Block]:
        return [cut_block(self.matrix, start, stop) for start, stop in self.ranges]

    def plan_mail(self, blocks: Sequence[Block], weights: Sequence[Any] | None) -> Any:
        return plan_mail(blocks, weights, self.matrix.n)

    def in_window(self, block: Block) -> tuple[slice, Integers]:
        """Where the block's rows and its halo lie."""
        return slice(block.start, block.stop), block.halo

    def window(self, vector: Vector) -> Vector:
        return vector

    def blank_window(self, vector: Vector) -> Vector:
        """One to fill, and then `write_back`."""
        return vector

    def write_back(self, window: Vector, vector: Vector) -> None:
        pass


def balanced_ranges(matrix: Matrix, workers: int, overlap: int = 0, unit: int = 1) -> list[Range]:
    """Ranges with equal shares of the nonzeros, cut at multiples of `unit` rows.

    Each reaches `overlap` rows past its cuts. There are fewer than `workers` if rows run out.
    """
    n, units = matrix.n, -(-matrix.n // unit)
    workers, overlap = min(workers, units), -(-overlap // unit)
    if workers == 1:
        return [(0, n)]
    order = np.arange(workers + 1)
    if matrix.is_whole:
        edges = np.minimum(np.arange(units + 1) * unit, n)
        work = edges if matrix.is_dense else matrix.rows.starts[edges] + edges
        cuts = np.searchsorted(work, order * work[-1] // workers)
    else:  # MPI ranks work on the rows that they hold
        cuts = -(-np.array([*matrix.gathered(matrix.first)[:workers], n]) // unit)
    cuts = order + np.minimum(np.maximum.accumulate(cuts - order), units - workers)  # none empty
    starts, stops = np.maximum(cuts[:-1] - overlap, 0), np.minimum(cuts[1:] + overlap, units)
    return list(zip((starts * unit).tolist(), np.minimum(stops * unit, n).tolist(), strict=True))


def line_length(matrix: Matrix) -> int:
    """How far from the diagonal most rows reach: one line of a grid, periodic ones included."""
    if matrix.is_dense:
        return matrix.n
    starts, columns, _ = matrix.rows
    rows = np.linspace(0, matrix.n - 1, min(matrix.n, 499)).astype(np.int64)
    rows = rows[(rows >= matrix.first) & (rows < matrix.first + len(starts) - 1)]
    held = rows - matrix.first
    reach = np.maximum(rows - columns[starts[held]], columns[starts[held + 1] - 1] - rows)
    reach = np.concatenate(matrix.gathered(reach))
    return max(int(np.sort(reach)[len(reach) * 4 // 5]), 1)


def default_overlap(matrix: Matrix, workers: int) -> int:
    """A few grid lines, which let an omega near 2 work across a cut; none if M isn't banded."""
    line, rows = line_length(matrix), matrix.n // workers
    if 2 * line > rows:
        return 0
    return max(line * min(max(rows // (4 * line), 1), OVERLAP_LINES), rows // 100)


def cut_block(matrix: Matrix, start: int, stop: int) -> Block:
    n, own = matrix.n, stop - start
    if matrix.is_dense:
        return block_of_rows(matrix.dense[start:stop], start)
    if own == n:
        return Block(0, n, np.zeros(0, np.int64), 0, n, matrix.rows)
    starts, columns, values = matrix.rows
    first, last = starts[start], starts[stop]
    rows = Csr(starts[start : stop + 1] - first, columns[first:last], values[first:last])
    return _renumber(rows, start, stop)


def block_of_rows(rows: Any, start: int) -> Block:
    """The block of a dense or a SciPy CSR matrix that holds M's rows from `start` on."""
    stop, n = start + rows.shape[0], rows.shape[1]
    if isinstance(rows, np.ndarray):
        return Block(start, stop, np.r_[:start, stop:n], start, n, rows)
    return _renumber(as_csr(rows), start, stop)


def _renumber(rows: Csr, start: int, stop: int) -> Block:
    """The block of the rows [start, stop), given with global column numbers."""
    local = rows.columns - np.uint32(start)  # wraps around below `start`
    outside = np.flatnonzero(local >= stop - start)
    foreign = rows.columns[outside].astype(np.int64)
    halo = np.unique(foreign)
    offset, size = int(np.searchsorted(halo, start)), stop - start + len(halo)
    block = Block(start, stop, halo, offset, size, rows._replace(columns=local))
    local += np.uint32(offset)
    local[outside] = block.local(foreign)
    return block


def count_cover(ranges: Sequence[Range], n: int) -> Integers:
    """How many of the ranges hold each row."""
    cover = np.zeros(n, np.int64)
    for k, (start, stop) in enumerate(ranges):
        if stop > n:
            raise InputError(f"blocks[{k}] = ({start}, {stop}) goes past the {n} rows of M.")
        cover[start:stop] += 1
    if not cover.all():
        raise InputError(f"blocks must cover every row, but none holds row {np.argmin(cover)}.")
    return cover


def row_weights(ranges: Sequence[Range], weights: Sequence[Any] | None, n: int) -> list[Vector]:
    """Each block's weights on its own rows. Numbers are relative shares; vectors must add to 1."""
    given = [1.0] * len(ranges) if weights is None else weights[: len(ranges)]
    vectors, total = [], np.zeros(n)
    for k, ((start, stop), weight) in enumerate(zip(ranges, given, strict=True)):
        vector = np.full(stop - start, weight) if np.ndim(weight) == 0 else np.array(weight)
        if len(vector) == n and not vector[:start].any() and not vector[stop:].any():
            vector = vector[start:stop]
        if len(vector) != stop - start:
            raise InputError(
                f"weights[{k}] must be a number, or one for each of its block's {stop - start} "
                f"rows, or one for each row of M with zeros outside [{start}, {stop})."
            )
        vectors.append(vector)
        total[start:stop] += vector
    shares = all(np.ndim(weight) == 0 for weight in given)
    wrong = np.flatnonzero(total == 0 if shares else np.abs(total - 1) > 1e-9)
    if len(wrong):
        row = wrong[0]
        raise InputError(f"weights must add up to 1 in each row, but give {total[row]:g} in {row}.")
    return [each / total[start:stop] for each, (start, stop) in zip(vectors, ranges, strict=True)]


def plan_mail(
    blocks: Sequence[Block], weights: Sequence[Any] | None, n: int
) -> tuple[list[Mail], int]:
    """Each block's mail, in its local numbers, and the size of the board that they share."""
    ranges = [(block.start, block.stop) for block in blocks]
    if ranges == [(0, n)] and weights is None:
        return [no_mail()], 0
    shared = count_cover(ranges, n) > 1
    wanted = shared.copy()
    for block in blocks:
        wanted[block.halo] = True
    sent = [start + np.flatnonzero(wanted[start:stop]) for start, stop in ranges]
    shares = zip(row_weights(ranges, weights, n), sent, blocks, strict=True)
    slot_weights = np.concatenate([each[rows - block.start] for each, rows, block in shares])
    slot_rows = np.concatenate(sent)
    by_row = np.argsort(slot_rows, kind="stable")  # so all add a row's shares in the same order
    sorted_rows = slot_rows[by_row]

    def sums_for(targets: Integers, places: Integers) -> tuple[Any, ...]:
        first, last = (np.searchsorted(sorted_rows, targets, side) for side in ("left", "right"))
        starts = np.r_[0, np.cumsum(last - first)]
        slots = by_row[np.repeat(first - starts[:-1], last - first) + np.arange(starts[-1])]
        return *(each.astype(np.uint32) for each in (places, starts, slots)), slot_weights[slots]

    mails, first_slot, for_all_rows = [], 0, None
    for block, rows in zip(blocks, sent, strict=True):
        if len(blocks) > 4 and len(block.halo) + len(rows) == n:
            # Many blocks of a dense M share one table, whose size would else be workers times n.
            sums = for_all_rows = for_all_rows or sums_for(np.arange(n), np.arange(n))
        else:
            targets = np.union1d(block.halo, rows[shared[rows]])
            sums = sums_for(targets, block.local(targets))
        mails.append(Mail(block.local(rows).astype(np.uint32), first_slot, *sums))
        first_slot += len(rows)
    return mails, first_slot
