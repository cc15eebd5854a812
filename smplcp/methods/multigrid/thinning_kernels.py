"""Aggressive coarsening, after Stueben: two coarsenings at once, with no level between them."""

from typing import Any

import numpy as np
from numba import int64, uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags, Indices, Signed, entries, span
from smplcp.jit import FUSED, kernel

_LEAST_WEIGHT = 0.2  # of the row's largest


@kernel
def count_fine_links(needs: Csr, is_coarse: Flags) -> int:
    count = 0
    for i in span(0, len(is_coarse)):
        for k in span(0, 0) if is_coarse[i] else entries(needs.starts, i):
            count += not is_coarse[needs.columns[k]]
    return count


@kernel
def link_through_fine(
    needs: Csr, points: Indices, numbers: Signed, paths: Indices, to: Csr
) -> None:
    """Link each of the coarse `points` to those that it reaches by two paths of two links.

    On a line there is only one path, and that will do. `numbers` has each point's place among them,
    or -1. `paths` comes zeroed, and `to` has room for all the paths.
    """
    at = uint64(0)
    for c in span(0, len(points)):
        end, most = at, np.uint32(0)
        for k in entries(needs.starts, points[c]):
            for m in entries(needs.starts, needs.columns[k]):
                j = numbers[needs.columns[m]]
                if j >= 0 and j != int64(c):
                    to.columns[end], end = j, end + uint64(not paths[uint64(j)])
                    paths[uint64(j)] += 1
                    most = max(most, paths[uint64(j)])
        for k in span(at, end):
            to.columns[at] = reached = to.columns[k]
            at += uint64(paths[reached] >= min(most, 2))
            paths[reached] = 0
        to.starts[c + uint64(1)] = at


@kernel(inline=True)
def _is_source(A: Csr, limit: float, k: int, old: Csr) -> bool:
    j = uint64(A.columns[k])
    return A.values[k] <= limit and old.starts[j] < old.starts[j + uint64(1)]


@kernel(math=FUSED, inline=True)
def _add_row(old: Csr, j: int, factor: float, sums: Vector, columns: Indices, at: int) -> int:
    for m in entries(old.starts, j):
        column = old.columns[m]
        columns[at], at = column, at + uint64(sums[column] == 0.0)
        sums[column] += factor * old.values[m]
    return at


@kernel(math=FUSED)
def extend_weights(
    A: Csr, limits: Any, chosen: Flags, old: Csr, injection: Csr, start: int, sums: Vector, P: Csr
) -> int:
    """Each `chosen` row of P solves its equation from the `old` rows of its strong neighbours.

    A strong neighbour without one is solved for from its own strong coarse points, which have rows
    in `injection`. Any other unknown counts as that of the equation. Small weights are dropped, and
    the others make up for them. `sums` comes zeroed. It goes on from the row `start` while P has
    room, and returns the next.
    """
    at, one = uint64(P.starts[start]), uint64(1)
    for i in span(start, len(chosen)):
        if at + uint64(len(sums)) > uint64(len(P.columns)):
            return int64(i)
        first, diagonal = at, 1.0
        for k in span(0, 0) if chosen[i] else entries(old.starts, i):
            P.columns[at], P.values[at], at = old.columns[k], old.values[k], at + one
        for k in entries(A.starts, i) if chosen[i] else span(0, 0):
            j, entry = uint64(A.columns[k]), np.float64(A.values[k])
            if _is_source(A, limits[i], k, old):
                at = _add_row(old, j, -entry, sums, P.columns, at)
            elif entry > limits[i]:
                diagonal += entry
            else:
                pivot, back = 1.0, 0.0
                for m in entries(A.starts, j):
                    if A.columns[m] == i:
                        back = A.values[m]
                    elif not _is_source(A, limits[j], m, injection):
                        pivot += A.values[m]
                entry /= max(pivot, 1e-6)
                diagonal -= entry * back
                for m in entries(A.starts, j):
                    if _is_source(A, limits[j], m, injection):
                        at = _add_row(old, A.columns[m], entry * A.values[m], sums, P.columns, at)
        if chosen[i]:
            at = _keep_large(sums, max(diagonal, 1e-6), P, first, at)
        P.starts[i + one] = at
    return len(chosen)


@kernel(math=FUSED, inline=True)
def _keep_large(sums: Vector, diagonal: float, P: Csr, first: int, end: int) -> int:
    total, largest, kept, at = 0.0, 0.0, 0.0, first
    for k in span(first, end):
        total, largest = total + sums[P.columns[k]], max(largest, sums[P.columns[k]])
    for k in span(first, end):
        column = P.columns[k]
        weight, sums[column] = sums[column] / largest, 0.0
        if weight > _LEAST_WEIGHT:
            P.columns[at], P.values[at], at = column, weight, at + uint64(1)
            kept += weight
    for k in span(first, at):
        P.values[k] *= total / (kept * max(diagonal, total))
    return at
