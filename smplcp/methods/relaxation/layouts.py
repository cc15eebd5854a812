"""Laying a block's rows out in memory for the sweep kernels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Integers, as_csr, as_scipy
from smplcp.jit.lanes import LANES
from smplcp.methods.relaxation import row_kernels, slice_kernels
from smplcp.runtime.partition import Block

ORDERINGS = ("natural", "color")

_MOST_OFFSETS = 32
_MOST_STENCIL_COLORS = 64
_SORT_WINDOW = 512  # rows are sorted by length only this far, to keep neighbours near in memory


class Layout(NamedTuple):
    """A block, ready to sweep. The kernel counts in units: rows, slices or diagonal blocks."""

    rows: Any
    size: int  # of x
    places: Integers | None  # of the local unknowns in x; None if they keep their order
    unit_starts: Any  # the place in x of each unit's first row, rising; an array or a range
    work: int  # the time of a sweep, in multiply-adds of a plain sparse product


Arrange = Callable[[Block], Layout]


def arrangement(matrix: Matrix, ordering: str, is_sor: bool) -> Arrange:
    """The fastest layout for SOR or AOR with one omega and gamma for each worker."""
    if matrix.is_dense:  # its rows each need a colour of their own
        return lambda block: general_rows(block, is_sor=is_sor)
    if ordering == "color":
        return lambda block: _stencil(matrix, block, in_order=False) or _sliced(matrix, block)
    if is_sor:
        return lambda block: _stencil(matrix, block, in_order=True) or sor_rows(block)
    return general_rows


def _in_order(block: Block, rows: Any, work: int) -> Layout:
    units = range(block.offset, block.offset + block.stop - block.start)
    return Layout(rows, block.size, None, units, work)


def scaled_rows(block: Block, near: Vector | None = None) -> Csr:
    """The block's rows over their diagonal entries, less those and any that go to `near`."""
    rows = block.rows
    scaled = Csr(
        np.zeros_like(rows.starts), np.empty_like(rows.columns), np.empty_like(rows.values)
    )
    row_kernels.scale_rows(rows, block.offset, scaled, np.zeros(0) if near is None else near)
    kept = scaled.starts[-1]
    return Csr(scaled.starts, scaled.columns[:kept], scaled.values[:kept])


def sor_rows(block: Block) -> Layout:
    """One row after another, with x in the block's own order."""
    if isinstance(block.rows, np.ndarray):
        return general_rows(block, is_sor=True)
    near = np.zeros(block.stop - block.start)
    rows = row_kernels.SorRows(scaled_rows(block, near), near, block.offset)
    return _in_order(block, rows, len(block.rows.values))


def general_rows(
    block: Block,
    omega: Vector | None = None,
    gamma: Vector | None = None,
    directions: int = row_kernels.FORWARD,
    fresh: Any = None,
    is_sor: bool = False,
) -> Layout:
    """Rows with factors of their own. `fresh` replaces them in the gamma term, and is unscaled."""
    own = block.stop - block.start
    omega, gamma = (np.ones(own) if each is None else each for each in (omega, gamma))
    each = row_kernels.RowFactors(omega, gamma, directions)
    passes = directions.bit_count() * (1 if is_sor else 2)
    if isinstance(block.rows, np.ndarray):
        diagonal = block.rows.diagonal(block.offset)[:, None]
        A = block.rows / diagonal
        A[np.arange(own), block.offset + np.arange(own)] = 0.0
        fresh = A if fresh is None else np.ascontiguousarray(fresh / diagonal)
        rows = row_kernels.DenseRows(A, fresh, each, block.offset, is_sor, np.zeros(block.size))
        return _in_order(block, rows, passes * A.size // 4 + own)
    scaled = scaled_rows(block)
    values = scaled.values
    if fresh is not None:
        # One complex sum puts both on the same pattern.
        inverse = sp.diags_array(1 / as_scipy(block.rows, block.size).diagonal(block.offset))
        both = (as_scipy(scaled, block.size) + 1j * (inverse @ fresh)).tocsr()
        scaled, values = as_csr(both)._replace(values=both.data.real.copy()), both.data.imag.copy()
    layout = row_kernels.AorRows(scaled, values, each, block.offset)
    return _in_order(block, layout, passes * (len(values) + own))


def _diagonals(matrix: Matrix) -> Integers | None:
    """The sorted j - i of the entries off the diagonal, if M is a stencil matrix."""
    found = np.zeros(_MOST_OFFSETS, np.int64)
    count = slice_kernels.find_offsets(matrix.rows, matrix.first, found)
    if matrix.largest(count < 0):
        return None
    offsets = np.unique(np.concatenate(matrix.gathered(found[:count])))
    return offsets if len(offsets) <= min(_MOST_OFFSETS, 2 * matrix.stored / matrix.n) else None


def _stencil(matrix: Matrix, block: Block, in_order: bool) -> Layout | None:
    """Row i gets the colour i mod c, for the least c that divides no offset; 1 if `in_order`."""
    offsets = matrix.cached("diagonals", lambda: _diagonals(matrix))
    start, stop, reach = block.start, block.stop, matrix.bandwidth
    if offsets is None or reach > 4 * (stop - start):
        return None
    if in_order:
        period = int(offsets[(offsets < 0) & (offsets > -LANES)].tolist() == [-1])
    else:
        period = next((c for c in range(1, _MOST_STENCIL_COLORS) if (offsets % c).all()), 0)
    if not period:
        return None
    base = (start - reach) // period
    stride = (stop + reach) // period - base + 2 * LANES

    def place(rows: Any) -> Any:
        rank, color = np.divmod(rows, period)
        return color * stride + (rank - base)

    # The rows start + r, start + r + period, ... form one colour, and the first is its leader.
    by_color = np.argsort((start + np.arange(period)) % period)
    leaders = start + by_color
    color, rank, sizes = _cut_slices(-(-(stop - leaders) // period))
    first_slices = np.searchsorted(color, np.argsort(by_color))
    is_chained = (offsets == -1) & in_order
    places = place(leaders)[color] + rank
    columns = place(leaders[:, None] + offsets[~is_chained])[color] + rank[:, None]

    unknowns = block.unknowns()
    if matrix.is_whole:
        named = matrix.rows.columns[matrix.rows.starts[start] : matrix.rows.starts[stop]]
    else:
        named = unknowns.astype(np.uint32)[block.rows.columns]
    values = _aligned_zeros(len(places) * len(offsets) * LANES)
    slots = np.argsort(np.argsort(is_chained, kind="stable"))
    rows = block.rows._replace(columns=named)
    slice_kernels.fill_stencil(rows, start, offsets, slots, first_slices, values)
    work = len(values) * (3 if in_order else 2) // 4 + 1  # as measured beside `sor_rows`
    values, copies = _share_repeats(values, len(places))
    tables = places, sizes, np.r_[copies, 0] * len(offsets), columns
    packed = (table.astype(np.uint32).ravel() for table in tables)
    layout = slice_kernels.Slices._make((*packed, values, columns.shape[1], in_order))
    return Layout(layout, period * stride, place(unknowns), places, work)


def _share_repeats(values: Vector, count: int) -> tuple[Vector, Integers]:
    """Keep one copy of each run of equal slices, which a sweep then need not fetch from memory."""
    by_slice = values.reshape(count, -1)
    is_new = np.r_[True, (by_slice[1:] != by_slice[:-1]).any(axis=1)]
    if is_new.mean() > 0.5:
        return values, np.arange(count)
    kept = _aligned_zeros(int(is_new.sum()) * by_slice.shape[1])
    kept[:] = by_slice[is_new].ravel()
    return kept, np.cumsum(is_new) - 1


def _greedy_colors(matrix: Matrix) -> Any:
    pattern = abs(matrix.csr)
    links = pattern if matrix.pattern_is_symmetric else pattern + pattern.T
    earlier = sp.tril(links, -1, format="csr")
    found = np.zeros(matrix.n, np.uint32)
    slice_kernels.greedy_colors(as_csr(earlier), found, np.full(matrix.n + 1, -1))
    return found


def _sliced(matrix: Matrix, block: Block) -> Layout:
    scaled, own = scaled_rows(block), block.stop - block.start
    if matrix.is_whole:
        color = matrix.cached("colors", lambda: _greedy_colors(matrix))[block.start : block.stop]
    else:  # greedy colouring is sequential, so an MPI rank colours its block alone
        square = as_scipy(block.rows, block.size)[:, block.offset : block.offset + own]
        color = _greedy_colors(Matrix(square))
    lengths = np.diff(scaled.starts).astype(np.int64)
    order = np.lexsort((lengths, np.arange(own) // _SORT_WINDOW, color))
    places = np.empty(block.size, np.int64)
    places[block.offset + order] = np.arange(own)
    places[np.r_[: block.offset, block.offset + own : block.size]] = np.arange(own, block.size)
    sizes = _cut_slices(np.bincount(color))[2]
    firsts = np.cumsum(sizes) - sizes
    starts = np.r_[0, np.cumsum(np.maximum.reduceat(lengths[order], firsts))]
    # Padding multiplies 0 by the spare last entry of x, which stays 0.
    size = block.size + LANES
    columns = np.full(starts[-1] * LANES, size - 1, np.uint32)
    tables = (each.astype(np.uint32) for each in (firsts, sizes, starts))
    layout = slice_kernels.Slices._make((*tables, columns, _aligned_zeros(len(columns)), 0, False))
    slice_kernels.fill_slices(scaled, order, places.astype(np.uint32), layout)
    return Layout(layout, size, places, firsts, len(columns) + own)


def _cut_slices(counts: Integers) -> tuple[Integers, Integers, Integers]:
    """For colours of `counts` rows: each slice's colour, its first row in that, and its size."""
    pieces = -(-counts // LANES)
    color = np.repeat(np.arange(len(counts)), pieces)
    rank = (np.arange(len(color)) - (np.cumsum(pieces) - pieces)[color]) * LANES
    return color, rank, np.minimum(counts[color] - rank, LANES)


def _aligned_zeros(size: int) -> Vector:
    """Zeros that start on a cache line, so that no load of eight straddles two."""
    spare = np.zeros(size + LANES)
    skip = -spare.ctypes.data % (8 * LANES) // 8
    return spare[skip : skip + size]
