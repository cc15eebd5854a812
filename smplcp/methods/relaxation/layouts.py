"""Laying a block's rows out in memory for the sweep kernels."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Integers, as_csr, as_scipy
from smplcp.jit.lanes import LANES
from smplcp.methods.relaxation import row_kernels, slice_kernels
from smplcp.methods.relaxation.coloring import (
    Coloring,
    greedy_coloring,
    periodic_coloring,
    stencil_offsets,
)
from smplcp.runtime.blocks import Block

ORDERINGS = ("natural", "color", "auto")  # the last is natural, unless a scheme chooses

GATHERED = 0.5  # `in_lanes` where the unknowns are fetched one by one
_SORT_WINDOW = 512  # rows are sorted by length only this far, to keep neighbours near in memory


class Keeper(Protocol):
    """The part of a layout that lives in Python, and starts afresh with each run."""

    error: BaseException | None  # raised within a sweep

    def start(self, task: Any, worker: int, phase: int, *q_and_bounds: Vector) -> None: ...


class Layout(NamedTuple):
    """A block, ready to sweep. The kernel counts in units: rows, slices or diagonal blocks."""

    rows: Any
    size: int  # of x
    places: Integers | None  # of the local unknowns in x; None if they keep their order
    unit_starts: Integers  # the place in x of each unit's first row, rising
    work: int  # the multiply-adds of a sweep: one for each nonzero, whichever kernel runs it
    in_lanes: float = 0.0  # how much vector instructions help: the power of the machine's gain
    keeper: Keeper | None = None

    def place(self, local: Any) -> Any:
        return local if self.places is None else self.places[local].astype(local.dtype)

    def unit_of(self, places: Any) -> Integers:
        return np.searchsorted(self.unit_starts, places, "right") - 1


# Workers call it at the same time, so it must ask nothing new of the matrix.
Arrange = Callable[[Block], Layout]


def natural_arrangement(matrix: Matrix, is_sor: bool, blocks: Sequence[Block]) -> Arrange:
    """The fastest layout for SOR or AOR in each block's own order, with one omega and gamma.

    All get the same kind, as one compiled loop may have to run them all.
    """
    offsets = stencil_offsets(matrix)
    is_chain = offsets is not None and offsets[(offsets < 0) & (offsets > -LANES)].tolist() == [-1]
    are_strips = _are_strips(matrix, blocks)

    def arrange(block: Block) -> Layout:
        if not (is_chain and are_strips):
            return sor_rows(block) if is_sor else general_rows(block)
        if is_sor:
            return _stencil(matrix, block, 1, True)
        return general_rows(block)._replace(in_lanes=1.0)  # a price follows M, not the kernel

    return arrange


def color_arrangement(matrix: Matrix, coloring: Coloring) -> Arrange:
    def arrange(block: Block) -> Layout:
        if coloring.is_periodic and _is_strip(matrix, block):
            return _stencil(matrix, block, coloring.colors, False)
        # Lanes gain nothing while they wait for scattered memory.
        is_local = block.table is not None or matrix.bandwidth <= block.height // 4
        in_lanes = GATHERED * (is_local and 2 * len(block.halo) <= block.height)
        return _sliced(block, coloring.of(block.indices))._replace(in_lanes=in_lanes)

    return arrange


def arrangement(matrix: Matrix, ordering: str, is_sor: bool, blocks: Sequence[Block]) -> Arrange:
    """For blocks that each have an order of their own."""
    if matrix.is_dense or ordering != "color":  # dense rows each need a colour of their own
        return natural_arrangement(matrix, is_sor, blocks)
    periodic = periodic_coloring(matrix)
    if periodic and _are_strips(matrix, blocks):
        return color_arrangement(matrix, periodic)
    return color_arrangement(matrix, greedy_coloring(matrix))


def _are_strips(matrix: Matrix, blocks: Sequence[Block]) -> bool:
    if stencil_offsets(matrix) is None:
        return False
    return not matrix.largest(not all(_is_strip(matrix, block) for block in blocks))


def _is_strip(matrix: Matrix, block: Block) -> bool:
    """Whether a stencil's layout would suit the block."""
    return isinstance(block.indices, range) and matrix.bandwidth <= 4 * block.height


def _in_order(block: Block, rows: Any, work: int) -> Layout:
    units = np.arange(block.offset, block.offset + block.height)
    return Layout(rows, block.size, None, units, work, isinstance(block.rows, np.ndarray))


def sparse_rows(block: Block) -> Csr:
    return as_csr(sp.csr_array(block.rows)) if isinstance(block.rows, np.ndarray) else block.rows


def scaled_rows(block: Block, near: Vector | None = None) -> Csr:
    """The block's rows over their diagonal entries, less those and any that go to `near`."""
    rows = sparse_rows(block)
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
    near = np.zeros(block.height)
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
    own = block.height
    omega, gamma = (np.ones(own) if each is None else each for each in (omega, gamma))
    each = row_kernels.RowFactors(omega, gamma, directions)
    passes = directions.bit_count()
    if isinstance(block.rows, np.ndarray):
        diagonal = block.rows.diagonal(block.offset)[:, None]
        A = block.rows / diagonal
        A[np.arange(own), block.offset + np.arange(own)] = 0.0
        fresh = A if fresh is None else np.ascontiguousarray(fresh / diagonal)
        rows = row_kernels.DenseRows(A, fresh, each, block.offset, is_sor, np.zeros(block.size))
        return _in_order(block, rows, passes * A.size)
    scaled = scaled_rows(block)
    values = scaled.values
    if fresh is not None:
        # One complex sum puts both on the same pattern.
        inverse = sp.diags_array(1 / as_scipy(block.rows, block.size).diagonal(block.offset))
        both = (as_scipy(scaled, block.size) + 1j * (inverse @ fresh)).tocsr()
        scaled, values = as_csr(both)._replace(values=both.data.real.copy()), both.data.imag.copy()
    layout = row_kernels.AorRows(scaled, values, each, block.offset)
    return _in_order(block, layout, passes * (len(values) + own))


def _stencil(matrix: Matrix, block: Block, period: int, in_order: bool) -> Layout:
    """Row i gets the colour i mod `period`, which is 1 if `in_order`."""
    offsets: Any = stencil_offsets(matrix)
    start, reach = int(block.indices[0]), matrix.bandwidth
    stop = start + block.height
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
    values, copies = _share_repeats(values, len(places))
    tables = places, sizes, np.r_[copies, 0] * len(offsets), columns
    packed = (table.astype(np.uint32).ravel() for table in tables)
    layout = slice_kernels.Slices._make((*packed, values, columns.shape[1], in_order))
    return Layout(layout, period * stride, place(unknowns), places, len(named), 1.0)


def _share_repeats(values: Vector, count: int) -> tuple[Vector, Integers]:
    """Keep one copy of each run of equal slices, which a sweep then need not fetch from memory."""
    by_slice = values.reshape(count, -1)
    is_new = np.r_[True, (by_slice[1:] != by_slice[:-1]).any(axis=1)]
    if is_new.mean() > 0.5:
        return values, np.arange(count)
    kept = _aligned_zeros(int(is_new.sum()) * by_slice.shape[1])
    kept[:] = by_slice[is_new].ravel()
    return kept, np.cumsum(is_new) - 1


def _sliced(block: Block, color: Integers) -> Layout:
    """Within a colour, the rows that read the halo come first, so that async can put them off."""
    scaled, own = scaled_rows(block), block.height
    is_inner = np.ones(own, bool)
    is_inner[block.border()[0]] = False
    lengths = np.diff(scaled.starts).astype(np.int64)
    order = np.lexsort((lengths, np.arange(own) // _SORT_WINDOW, is_inner, color))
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
    return Layout(layout, size, places, firsts, len(block.rows.values))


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
