"""Bai's blocks and weights, as the caller gives them."""

from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, check_count
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Rows, listed, selector
from smplcp.runtime.partition import line_length

OVERLAP_LINES = 4


class IndexSet(tuple[int, ...]):
    """A block's rows one by one, where a plain pair would be its start and stop."""

    mask_length: int | None = None  # if it came as a mask


def check_blocks(blocks: Any) -> tuple[tuple[int, ...], ...]:
    """Two numbers are a start and a stop if they are a tuple, or if every block has two."""
    try:
        given = [(block, len(block)) for block in blocks]
    except TypeError:
        given = []
    if not given or any(isinstance(block, str) for block, _ in given):
        raise InputError(
            f"blocks must be a list of (start, stop) pairs or of index sets, not {blocks!r}."
        )
    all_pairs = all(length == 2 for _, length in given)

    def checked(k: int, block: Any, length: int) -> tuple[int, ...]:
        if isinstance(block, IndexSet):
            return block
        is_set = isinstance(block, range | Set) or np.asarray(block).dtype == bool
        if is_set or not (length == 2 and (all_pairs or isinstance(block, tuple))):
            return _index_set(k, block)
        start = check_count(f"The start of blocks[{k}]", block[0], 0)
        return start, check_count(f"The stop of blocks[{k}]", block[1], start + 1)

    try:
        return tuple(checked(k, *each) for k, each in enumerate(given))
    except InputError:
        raise
    except (TypeError, ValueError, KeyError):
        raise InputError("Each of blocks must be a (start, stop) pair or list its rows.") from None


def _index_set(k: int, block: Any) -> IndexSet:
    rows = np.array(sorted(block) if isinstance(block, Set) else block)
    if rows.ndim != 1:
        raise InputError(f"blocks[{k}] must be a flat list of rows, but its shape is {rows.shape}.")
    mask_length = len(rows) if rows.dtype == bool else None
    rows = rows if mask_length is None else np.flatnonzero(rows)
    if not rows.size:
        raise InputError(f"blocks[{k}] has no rows.")
    is_whole = rows.dtype.kind in "iu" or (rows.dtype.kind == "f" and (abs(rows) < 2**53).all())
    if not is_whole or (rows % 1).any() or rows.min() < 0:
        raise InputError(f"blocks[{k}] must list its rows as whole numbers from 0.")
    rising = np.sort(rows)
    if (twice := rising[1:][np.diff(rising) == 0]).size:
        raise InputError(f"blocks[{k}] lists row {twice[0]:.0f} twice.")
    found = IndexSet(rows.astype(np.int64).tolist())
    found.mask_length = mask_length
    return found


def rows_of(blocks: Sequence[tuple[int, ...]], n: int) -> list[Rows]:
    """What `check_blocks` gave, checked against a matrix of n rows."""
    found: list[Rows] = []
    covered = np.zeros(n, bool)
    for k, block in enumerate(blocks):
        if isinstance(block, IndexSet):
            if block.mask_length not in (None, n):
                raise InputError(f"blocks[{k}] is a mask of {block.mask_length} rows, not of {n}.")
            rows: Any = np.array(block)
            if rows.max() >= n:
                raise InputError(f"blocks[{k}] lists row {rows.max()}, past the {n} rows of M.")
            if (np.diff(rows) == 1).all():
                rows = range(block[0], block[-1] + 1)
        elif (rows := range(*block)).stop > n:
            raise InputError(f"blocks[{k}] = {block} goes past the {n} rows of M.")
        covered[selector(rows)] = True
        found.append(rows)
    if not covered.all():
        raise InputError(f"blocks must cover every row, but none holds row {np.argmin(covered)}.")
    return found


def check_weights(weights: Any) -> tuple[Any, ...]:
    try:
        arrays = [np.asarray(weight, dtype=float) for weight in weights]
    except (TypeError, ValueError):
        arrays = []
    if not arrays:
        raise InputError(f"weights must list a number or a vector for each block, not {weights!r}.")
    for k, array in enumerate(arrays):
        if array.ndim > 1 or not (np.isfinite(array) & (array >= 0)).all():
            raise InputError(f"weights[{k}] must be a number or a vector, finite and at least 0.")
    return tuple(tuple(array.tolist()) if array.ndim else float(array) for array in arrays)


def row_weights(blocks: Sequence[Rows], weights: Sequence[Any] | None, n: int) -> list[Vector]:
    """Each block's weights on its own rows. Numbers are relative shares; vectors must add to 1."""
    given = [1.0] * len(blocks) if weights is None else weights[: len(blocks)]
    vectors, total = [], np.zeros(n)
    for k, (rows, weight) in enumerate(zip(blocks, given, strict=True)):
        vector = np.full(len(rows), weight) if np.ndim(weight) == 0 else np.array(weight)
        if len(vector) == n != len(rows) and not np.delete(vector, selector(rows)).any():
            vector = vector[selector(rows)]
        if len(vector) != len(rows):
            raise InputError(
                f"weights[{k}] must be a number, or one for each of its block's {len(rows)} "
                "rows, or one for each row of M with zeros outside the block."
            )
        vectors.append(vector)
        total[selector(rows)] += vector
    shares = all(np.ndim(weight) == 0 for weight in given)
    wrong = np.flatnonzero(total == 0 if shares else np.abs(total - 1) > 1e-9)
    if len(wrong):
        row = wrong[0]
        rule = "more than 0" if shares else "1"
        raise InputError(
            f"weights must add up to {rule} in each row, but give {total[row]:g} in row {row}."
        )
    return [each / total[selector(rows)] for each, rows in zip(vectors, blocks, strict=True)]


def equal_weights(ranges: Sequence[range], own: range) -> Vector:
    """`row_weights` of one among rising ranges, without a vector of length n."""
    starts, stops = np.array([(each.start, each.stop) for each in ranges]).T
    rows = listed(own)
    return 1 / (np.searchsorted(starts, rows, "right") - np.searchsorted(stops, rows, "right"))


def default_overlap(matrix: Matrix, workers: int) -> int:
    """A few grid lines, which let an omega near 2 work across a cut; none if M isn't banded."""
    line, rows = line_length(matrix), matrix.n // workers
    if 2 * line > rows:
        return 0
    return max(line * min(max(rows // (4 * line), 1), OVERLAP_LINES), rows // 100)


def taken_over(blocks: Sequence[tuple[int, ...]], lost: int, n: int) -> list[IndexSet]:
    """The other blocks, each with a share of the rows that only the lost one had."""
    rows = list(map(listed, rows_of(blocks, n)))
    orphans = rows.pop(lost)
    orphans = orphans[~np.isin(orphans, np.concatenate(rows))]
    pairs = zip(rows, np.array_split(orphans, len(rows)), strict=True)
    return [IndexSet(np.concatenate(pair).tolist()) for pair in pairs]
