"""The steps of a multigrid cycle for x + Ax + b = 0, or for its box form. Each returns its work.

Bounds of length 1 hold for all rows.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags, Indices, Integers, clip, entries, span
from smplcp.jit import FUSED, kernel
from smplcp.jit.lanes import (
    LANES,
    add,
    broadcast,
    clip_lanes,
    load,
    multiply_add,
    store,
    store_even,
    subtract,
)
from smplcp.methods.multigrid.row_products import Repeats, row_product, stencil_product

_STRETCH = 64
_2, _LANES = np.uint64(2), np.uint64(LANES)


@kernel(inline=True)
def _length(A: Csr, i: int) -> int:
    return int64(A.starts[uint64(i) + uint64(1)]) - int64(A.starts[i])


@kernel(inline=True)
def bound_mask(bound: Vector) -> int:
    return uint64(-1 if len(bound) > 1 else 0)


@kernel(inline=True)
def _half_stretch(first: int, last: int, turn: int, backward: bool) -> tuple[int, int]:
    """The even rows of a stretch go before its odd ones, so that a row seldom waits for another."""
    turns = 2 * ((last - first + _STRETCH - 1) // _STRETCH)
    turn = turns - 1 - turn if backward else turn
    start = first + turn // 2 * _STRETCH
    return uint64(start + turn % 2), uint64(min(start + _STRETCH, last))


@kernel(math=FUSED, inline=True)
def _relaxed(A: Csr, i: int, x: Vector, b: Vector, omega: float) -> float:
    return multiply_add(-omega, row_product(A, i, x, b[i]) + x[i], x[i])


@kernel(math=FUSED)
def sweep_live(
    A: Csr, x: Vector, b: Vector, live: Flags, first: int, last: int, omega: float, backward: bool
) -> int:
    """SOR on the `live` rows."""
    work = 0
    for turn in range(2 * ((last - first + _STRETCH - 1) // _STRETCH)):
        i, stop = _half_stretch(first, last, turn, backward)
        while i < stop:
            if live[i]:
                x[i] = _relaxed(A, i, x, b, omega)
                work += _length(A, i)
            i += _2
    return work


@kernel(math=FUSED)
def sweep_projected(
    A: Csr,
    x: Vector,
    b: Vector,
    repeats: Repeats,
    lower: Vector,
    upper: Vector,
    first: int,
    last: int,
    omega: float,
    backward: bool,
) -> int:
    mask, least, most = bound_mask(lower), broadcast(lower[0]), broadcast(upper[0])
    for turn in range(2 * ((last - first + _STRETCH - 1) // _STRETCH)):
        i, stop = _half_stretch(first, last, turn, backward)
        while i < stop:
            if repeats[i] and i + _LANES - _2 < stop:
                old, sums = load(x, i), stencil_product(A, i, uint64(repeats[i]), x, load(b, i))
                new = multiply_add(broadcast(-omega), add(sums, old), old)
                if mask:
                    least, most = load(lower, i), load(upper, i)
                store_even(x, i, clip_lanes(new, least, most))
                i += _LANES
            else:
                x[i] = clip(_relaxed(A, i, x, b, omega), lower[i & mask], upper[i & mask])
                i += _2
    return int64(A.starts[last] - A.starts[first])


@kernel(math=FUSED)
def sweep_in_order(
    A: Csr,
    x: Vector,
    b: Vector,
    live: Flags,
    lower: Vector,
    upper: Vector,
    first: int,
    last: int,
    omega: float,
    backward: bool,
) -> int:
    """Row after row, to follow a flow: projected, or on the `live` rows if the bounds are empty."""
    work, mask = 0, bound_mask(lower)
    for count in range(last - first):
        i = uint64(last - 1 - count if backward else first + count)
        if len(lower) or live[i]:
            value = -row_product(A, i, x, b[i]) if omega == 1.0 else _relaxed(A, i, x, b, omega)
            x[i] = clip(value, lower[i & mask], upper[i & mask]) if len(lower) else value
            work += _length(A, i)
    return work


@kernel
def find_clashes(
    A: Csr, diagonal: Vector, cuts: Integers, parity: Any, is_clash: Flags, omegas: Vector
) -> None:
    """Find the entries that read another of the worker's pieces of the same parity.

    Such entries, of any worker, act as in Jacobi's method. A piece is damped so far that a sweep
    still lowers the objective of a symmetric definite matrix.
    """
    for piece in range(len(omegas)):
        first, last, most = cuts[piece], cuts[piece + 1], 0.0
        for i in span(first, last):
            total = 0.0
            for k in entries(A.starts, i):
                j = int64(A.columns[k])
                if not first <= j < last and parity[j] == parity[i]:
                    is_clash[k] = j < cuts[-1]
                    if diagonal[j] > 0.0:  # scaled on both sides, so that units don't matter
                        total += abs(A.values[k]) * np.sqrt(diagonal[i] / diagonal[j])
            most = max(most, total)
        omegas[piece] = min(omegas[piece], 1.7 / (1.0 + most))


@kernel(math=FUSED)
def defect(A: Csr, diagonal: Vector, live: Flags, x: Vector, b: Vector, w: Vector) -> int:
    """w = D (x + Ax + b) on the `live` rows, and 0 on the others."""
    work = len(w)
    for i in span(0, len(w)):
        w[i] = 0.0
        if live[i]:
            w[i] = diagonal[i] * row_product(A, i, x, x[i] + b[i])
            work += _length(A, i)
    return work


@kernel(math=FUSED)
def adopt_defect(
    A: Csr, repeats: Repeats, diagonal: Vector, free: Flags, x: Vector, b: Vector, w: Vector
) -> int:
    """`defect`, given the exact one over D. It moves b to make up for the rounding in A."""
    i = uint64(0)
    while i < uint64(len(w)):
        if repeats[i]:
            sums = stencil_product(A, i, uint64(repeats[i]), x, load(x, i))
            store(b, i, subtract(load(w, i), sums))
            i += _LANES
        else:
            b[i] = w[i] - row_product(A, i, x, x[i])
            i += uint64(1)
    for i in span(0, len(w)):
        w[i] = diagonal[i] * w[i] if free[i] else 0.0
    return len(w) + int64(A.starts[len(w)])


@kernel
def find_free(x: Vector, lower: Vector, upper: Vector, free: Flags) -> int:
    """Those strictly between their bounds. Returns how many have changed sides."""
    changes, mask = 0, bound_mask(lower)
    for i in span(0, len(free)):
        is_free = (lower[i & mask] < x[i]) & (x[i] < upper[i & mask])
        changes += is_free != free[i]
        free[i] = is_free
    return changes


@kernel(math=FUSED)
def restrict(R: Csr, made: Indices, w: Vector, diagonal: Vector, b: Vector) -> int:
    work = len(made)
    for c in span(0, len(made)):
        i = made[c]
        b[i] = 0.0
        if diagonal[i] > 0.0:
            b[i] = row_product(R, c, w, 0.0) / diagonal[i]
            work += _length(R, c)
    return work


@kernel
def inject_bounds(
    coarse: Flags, made: Indices, lower: Vector, upper: Vector, low: Vector, high: Vector
) -> int:
    """Those of the coarse points, less the box's point nearest 0."""
    c, mask, coarse_mask = 0, bound_mask(lower), bound_mask(low)
    for i in span(0, len(coarse) if len(made) else 0):
        if coarse[i]:
            origin, at = clip(0.0, lower[i & mask], upper[i & mask]), made[c] & coarse_mask
            low[at], high[at] = lower[i & mask] - origin, upper[i & mask] - origin
            c += 1
    return len(coarse)


@kernel(math=FUSED)
def prolong(P: Csr, live: Flags, coarse: Vector, x: Vector) -> int:
    work = len(x)
    for i in span(0, len(x)):
        if live[i]:
            x[i] = row_product(P, i, coarse, x[i])
            work += _length(P, i)
    return work


@kernel(math=FUSED)
def clip_correction(
    P: Csr,
    free: Flags,
    coarse: Vector,
    x: Vector,
    lower: Vector,
    upper: Vector,
    w: Vector,
    boost: float,
    cuts: Integers,
    slopes: Vector,
) -> int:
    """Replace the defect w by the correction, and sum their product for each piece."""
    work, mask = cuts[-1], bound_mask(lower)
    for piece in range(len(cuts) - 1):
        slope = 0.0
        for i in span(cuts[piece], cuts[piece + 1]):
            if free[i]:
                d = boost * row_product(P, i, coarse, 0.0)
                d = clip(d, lower[i & mask] - x[i], upper[i & mask] - x[i])
                slope, w[i] = slope + d * w[i], d
                work += 1 + _length(P, i)
        slopes[piece] = slope
    return work


@kernel(math=FUSED)
def measure_curvature(A: Csr, diagonal: Vector, d: Vector, cuts: Integers, sums: Vector) -> int:
    work = cuts[-1]
    for piece in range(len(cuts) - 1):
        curvature = 0.0
        for i in span(cuts[piece], cuts[piece + 1]):
            if d[i] != 0.0:
                curvature += d[i] * diagonal[i] * row_product(A, i, d, d[i])
                work += _length(A, i)
        sums[piece] = curvature
    return work


@kernel(math=FUSED)
def move(step: float, d: Vector, x: Vector) -> int:
    for i in span(0, len(d)):
        x[i] += step * d[i]
    return len(d)
