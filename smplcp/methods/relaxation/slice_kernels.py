"""The sweep of `row_kernels` with vector instructions, eight rows at a time.

In multicolour order, rows of one colour don't read each other and lie side by side in x. They are
cut into slices of eight, and an entry of a slice holds one coefficient for each of its rows. In a
stencil matrix the eight unknowns that an entry reads lie side by side too, and one load gets them.

A stencil can be sliced in natural order as well, if each row reads only its left neighbour among
the seven before it. That one term is then added row by row.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Indices, Integers, clip, entries, span
from smplcp.jit import FUSED, kernel
from smplcp.jit.lanes import (
    LANES,
    broadcast,
    clip_lanes,
    first_lanes,
    gather,
    load,
    multiply_add,
    store,
    subtract,
)
from smplcp.methods.relaxation.row_kernels import Unknowns, remember


class Slices(NamedTuple):
    places: Indices  # each slice's first row in x
    sizes: Indices  # its rows: eight, but at the end of a colour
    starts: Indices  # its first entry; a stencil's slices share entries where those are equal
    columns: Indices  # for a stencil, `width` for each slice; or else eight for each entry
    values: Vector  # eight for each entry, of -A
    width: int  # the diagonals of a stencil; 0 for any other matrix
    chained: bool  # natural order: one more entry follows, for the left neighbour


@kernel(inline=True)
def _add_products(rows: Slices, piece: int, x: Vector, total: Vector) -> Vector:
    if rows.width or rows.chained:
        first, named = uint64(rows.starts[piece]), piece * uint64(rows.width)
        for k in span(0, rows.width):
            coefficients = load(rows.values, (first + k) * uint64(LANES))
            total = multiply_add(coefficients, load(x, rows.columns[named + k]), total)
    else:
        for k in entries(rows.starts, piece):
            at = k * uint64(LANES)
            total = multiply_add(load(rows.values, at), gather(rows.columns, at, x), total)
    return total


@kernel(math=FUSED)
def sweep_slices(rows: Slices, unknowns: Unknowns, first: int, last: int, is_start: bool) -> None:
    x, lower, upper = unknowns.x, unknowns.lower, unknowns.upper
    omega, gamma, mask = unknowns.factors[0], unknowns.factors[1], uint64(unknowns.bound_mask[0])
    if is_start and gamma != omega:
        remember(unknowns)
    previous = x[rows.places[first] - 1] if rows.chained and first < last else 0.0
    least, most = lower[0], upper[0]
    for piece in span(first, last):
        i = uint64(rows.places[piece])
        own = load(x, i)
        gap = subtract(load(unknowns.b, i), own)
        value = multiply_add(broadcast(gamma), _add_products(rows, piece, x, gap), own)
        if gamma != omega:
            stale = _add_products(rows, piece, unknowns.old, gap)
            value = multiply_add(broadcast(omega - gamma), stale, value)
        if not rows.chained:
            value = clip_lanes(value, load(lower, i & mask), load(upper, i & mask))
        if rows.sizes[piece] < LANES:
            value = first_lanes(rows.sizes[piece], value, own)
        store(x, i, value)
        if rows.chained:
            near = rows.values[(rows.starts[piece] + rows.width) * LANES :]
            if mask == 0 and rows.sizes[piece] == LANES:  # the usual case, unrolled
                for lane in span(0, LANES):
                    unclipped = x[i + lane] + (omega * near[lane]) * previous
                    x[i + lane] = previous = clip(unclipped, least, most)
                continue
            for j in span(i, i + rows.sizes[piece]):
                unclipped = x[j] + (omega * near[j - i]) * previous
                x[j] = previous = clip(unclipped, lower[j & mask], upper[j & mask])


@kernel
def find_offsets(start: int, stop: int, A: Csr, first_row: int, offsets: Integers) -> int:
    """Collect the distinct j - i off the diagonal; return their number, or -1 if too many."""
    count = 0
    for i in span(start, stop):
        for k in entries(A.starts, i):
            offset, known = np.int64(A.columns[k]) - np.int64(i) - first_row, 0
            if offset == 0:
                continue
            while known < count and offsets[known] != offset:
                known += 1
            if known == count:
                if count == len(offsets):
                    return -1
                offsets[count] = offset
                count += 1
    return count


@kernel
def greedy_colors(
    links: Csr, offset: int, order: Integers, colors: Any, taken_by: Integers
) -> None:
    """Give each row, in `order`, the first colour that none of its neighbours has.

    Row i's is colors[offset + i], and -1 until then.
    """
    for i in order:
        for k in entries(links.starts, i):
            if colors[links.columns[k]] >= 0:
                taken_by[colors[links.columns[k]]] = i
        color = 0
        while taken_by[color] == i:
            color += 1
        colors[offset + i] = color


@kernel
def fill_stencil(
    A: Csr,
    first_row: int,
    offsets: Integers,
    slots: Integers,
    first_slices: Integers,
    values: Vector,
) -> None:
    """Row r has the colour r mod len(first_slices), and sorted offset k is entry slots[k]."""
    color, rank = 0, 0
    for row in range(len(A.starts) - 1):
        i, scale, slot = row + first_row, 0.0, 0
        at = (first_slices[color] + rank // LANES) * len(offsets) * LANES + rank % LANES
        for k in entries(A.starts, row):
            if A.columns[k] == i:
                scale = -1.0 / A.values[k]
        for k in entries(A.starts, row):
            if A.columns[k] != i:
                while offsets[slot] != A.columns[k] - i:
                    slot += 1
                values[at + slots[slot] * LANES] = A.values[k] * scale
        color += 1
        if color == len(first_slices):
            color, rank = 0, rank + 1


@kernel
def fill_slices(scaled: Csr, order: Integers, places: Indices, rows: Slices) -> None:
    """Copy the scaled rows, taken in `order`, into their slices."""
    visited = 0
    for piece in range(len(rows.places)):
        for lane in range(rows.sizes[piece]):
            at = np.int64(rows.starts[piece]) * LANES + lane
            for k in entries(scaled.starts, order[visited]):
                rows.columns[at], rows.values[at] = places[scaled.columns[k]], -scaled.values[k]
                at += LANES
            visited += 1
