"""The steps of a multigrid cycle for x + Ax + b = 0, or for its box form. Each returns its work.

Bounds of length 1 hold for all rows.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags, Indices, Integers, clip, entries, span
from smplcp.jit import FUSED, kernel

_STRETCH = 64
_1, _2, _3, _4 = np.arange(1, 5, dtype=np.uint64)


@kernel(math=FUSED, inline=True)
def _row(A: Csr, i: int, x: Vector, total: float) -> float:
    """total + (Ax)_i. The compiler's own unrolling is made for long rows, and slower on these."""
    k, end, values, columns = uint64(A.starts[i]), uint64(A.starts[i + _1]), A.values, A.columns
    other = 0.0
    while k + _4 <= end:
        total += values[k] * x[columns[k]]
        other += values[k + _1] * x[columns[k + _1]]
        total += values[k + _2] * x[columns[k + _2]]
        other += values[k + _3] * x[columns[k + _3]]
        k += _4
    if k < end:
        total += values[k] * x[columns[k]]
        if k + _1 < end:
            other += values[k + _1] * x[columns[k + _1]]
            if k + _2 < end:
                total += values[k + _2] * x[columns[k + _2]]
    return total + other


@kernel(inline=True)
def _length(A: Csr, i: int) -> int:
    return int64(A.starts[uint64(i) + uint64(1)]) - int64(A.starts[i])


@kernel(inline=True)
def bound_mask(bound: Vector) -> int:
    return uint64(-1 if len(bound) > 1 else 0)


@kernel(math=FUSED)
def sweep_piece(
    A: Csr,
    x: Vector,
    b: Vector,
    live: Flags,
    lower: Vector,
    upper: Vector,
    first: int,
    last: int,
    damping: float,
    backward: bool,
    in_order: bool,
) -> int:
    """Gauss-Seidel: projected, or on the `live` rows if the bounds are empty.

    Unless it goes `in_order`, the even rows go before the odd ones, a stretch at a time: a row then
    seldom has to wait for the one before it.
    """
    work, mask, is_plain = 0, bound_mask(lower), damping == 1.0
    for turn in range(1 if in_order else 2 * ((last - first + _STRETCH - 1) // _STRETCH)):
        start = first + turn // 2 * _STRETCH
        count = (min(last - start, _STRETCH) + 1 - turn % 2) // 2
        i = uint64(last - 1 - (start - first) - turn % 2 if backward else start + turn % 2)
        count, step = (last - first, 1) if in_order else (count, 2)
        stride = uint64(-step if backward else step)
        if is_plain and not len(lower):
            for _ in range(count):
                if live[i]:
                    x[i] = -_row(A, i, x, b[i])
                    work += _length(A, i)
                i += stride
        elif is_plain and len(lower) == 1:
            least, most = lower[0], upper[0]
            for _ in range(count):
                x[i] = clip(-_row(A, i, x, b[i]), least, most)
                i += stride
        else:
            for _ in range(count):
                if len(lower) or live[i]:
                    value = -_row(A, i, x, b[i])
                    value = value if is_plain else x[i] + damping * (value - x[i])
                    x[i] = clip(value, lower[i & mask], upper[i & mask]) if len(lower) else value
                    work += _length(A, i)
                i += stride
    return int64(A.starts[last] - A.starts[first]) if len(lower) else work


@kernel
def find_clashes(
    A: Csr, diagonal: Vector, cuts: Integers, parity: Any, is_clash: Flags, damping: Vector
) -> None:
    """Find the entries that read another of the worker's pieces of the same parity.

    Such entries, of any worker, act as in Jacobi's method. A piece is damped so far that a sweep
    still lowers the objective of a symmetric definite matrix.
    """
    for piece in range(len(damping)):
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
        damping[piece] = min(1.0, 1.7 / (1.0 + most))


@kernel(math=FUSED)
def defect(A: Csr, diagonal: Vector, live: Flags, x: Vector, b: Vector, w: Vector) -> int:
    """w = D (x + Ax + b) on the `live` rows, and 0 on the others."""
    work = len(w)
    for i in span(0, len(w)):
        w[i] = 0.0
        if live[i]:
            w[i] = diagonal[i] * _row(A, i, x, x[i] + b[i])
            work += _length(A, i)
    return work


@kernel(math=FUSED)
def adopt_defect(A: Csr, diagonal: Vector, free: Flags, x: Vector, b: Vector, w: Vector) -> int:
    """`defect`, given the exact one over D. It moves b to make up for the rounding in A."""
    for i in span(0, len(w)):
        b[i] = w[i] - _row(A, i, x, x[i])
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
            b[i] = _row(R, c, w, 0.0) / diagonal[i]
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
            x[i] = _row(P, i, coarse, x[i])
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
                d = boost * _row(P, i, coarse, 0.0)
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
                curvature += d[i] * diagonal[i] * _row(A, i, d, d[i])
                work += _length(A, i)
        sums[piece] = curvature
    return work


@kernel(math=FUSED)
def move(step: float, d: Vector, x: Vector) -> int:
    for i in span(0, len(d)):
        x[i] += step * d[i]
    return len(d)
