"""Classical algebraic coarsening (Ruge and Stueben), and Galerkin products R A P."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Indices, entries, span
from smplcp.jit import FUSED, kernel

Flags = NDArray[np.bool_]
Links = NDArray[np.int32]

UNDECIDED, FINE, COARSE = 0, 1, 2


@kernel
def find_strong(start: int, stop: int, A: Csr, threshold: float, strong: Flags) -> None:
    """Row i depends strongly on j if -a_ij is at least `threshold` times the largest such."""
    for i in span(start, stop):
        most, diagonal = 0.0, 0.0
        for k in entries(A.starts, i):
            if A.columns[k] == i:
                diagonal = A.values[k]
            else:
                most = min(most, A.values[k])
        # Smoothing alone settles a row whose neighbours hardly matter.
        limit = threshold * most if most < -1e-3 * abs(diagonal) else -np.inf
        for k in entries(A.starts, i):
            strong[k] = A.values[k] <= limit and A.columns[k] != i


@kernel
def transpose(A: Csr, keep: Flags, T: Csr) -> None:
    """T = A' on the entries in `keep`, or on all if that is empty. Values too, if T has room.

    T.starts comes zeroed, with one spare place at its end.
    """
    for k in span(0, len(A.columns)):
        if not len(keep) or keep[k]:
            T.starts[uint64(A.columns[k]) + uint64(2)] += 1
    for j in range(2, len(T.starts)):
        T.starts[j] += T.starts[j - 1]
    for i in span(0, len(A.starts) - 1):
        for k in entries(A.starts, i):
            if not len(keep) or keep[k]:
                cursor = uint64(A.columns[k]) + uint64(1)
                at = T.starts[cursor]
                T.columns[at], T.starts[cursor] = i, at + 1
                if len(T.values):
                    T.values[at] = A.values[k]


@kernel(inline=True)
def _unlink(links: Links, i: int) -> None:
    links[links[i, 0], 1], links[links[i, 1], 0] = links[i, 1], links[i, 0]


@kernel(inline=True)
def _append(links: Links, i: int, head: int) -> None:
    last = links[head, 0]
    links[i, 0], links[i, 1], links[i, 2] = last, head, head
    links[last, 1], links[head, 0] = i, i


@kernel
def split_points(
    A: Csr, strong: Flags, dependents: Csr, links: Links, kind: NDArray[np.int8]
) -> None:
    """Again and again, make coarse the point that most others need, and those others fine.

    The undecided points wait in a ring for each score. Row i of `links` is (previous, next, ring),
    and row n + s is the head of the ring for score s. First come, first served keeps grids regular.
    """
    n = len(kind)
    for head in range(n, len(links)):
        links[head, 0], links[head, 1] = head, head
    for i in range(n):
        _append(links, i, n + int64(dependents.starts[i + 1]) - int64(dependents.starts[i]))
    top = len(links) - 1
    while top > n:
        i = int64(links[top, 1])
        if i == top:
            top -= 1
            continue
        _unlink(links, i)
        kind[i] = COARSE
        for entry in entries(dependents.starts, i):
            j = int64(dependents.columns[entry])
            if kind[j] == UNDECIDED:
                _unlink(links, j)
                kind[j] = FINE
                for k in entries(A.starts, j):
                    needed = int64(A.columns[k])
                    if strong[k] and kind[needed] == UNDECIDED:
                        _unlink(links, needed)
                        _append(links, needed, links[needed, 2] + 1)
                        top = max(top, links[needed, 2])
        for k in entries(A.starts, i):
            j = int64(A.columns[k])
            if strong[k] and kind[j] == UNDECIDED:
                _unlink(links, j)
                _append(links, j, links[j, 2] - 1)


@kernel
def mend_gaps(A: Csr, strong: Flags, tolerated: float, coarse: Flags, source_of: Links) -> None:
    """Make coarse each fine point that its strong coarse neighbours can't speak for.

    That is so if more than the `tolerated` share of its strong links go to fine points that touch
    none of them. Smooth errors would be interpolated badly there.
    """
    for i in range(len(coarse)):
        if coarse[i]:
            continue
        total, unheard = 0.0, 0.0
        for k in entries(A.starts, i):
            if strong[k]:
                total -= A.values[k]
                if coarse[A.columns[k]]:
                    source_of[A.columns[k]] = i
        for k in entries(A.starts, i):
            if strong[k] and not coarse[A.columns[k]]:
                heard = False
                for m in entries(A.starts, A.columns[k]):
                    heard |= (source_of[A.columns[m]] == i) & strong[m]
                unheard -= 0.0 if heard else A.values[k]
        coarse[i] = unheard > tolerated * total


@kernel
def count_sources(
    start: int, stop: int, A: Csr, strong: Flags, coarse: Flags, counts: Indices
) -> None:
    for i in span(start, stop):
        count = 0
        for k in entries(A.starts, i):
            count += strong[k] & coarse[A.columns[k]]
        counts[i] = 1 if coarse[i] else count


@kernel(math=FUSED)
def interpolate(
    start: int, stop: int, A: Csr, strong: Flags, coarse: Flags, number: Indices, P: Csr
) -> None:
    """Classical interpolation: a fine row solves its own equation from its strong coarse points.

    A strong fine neighbour is shared out among those in proportion to its own links to them, and
    any other neighbour counts as the row's own unknown.
    """
    for i in span(start, stop):
        first = last = uint64(P.starts[i])
        if coarse[i]:
            P.columns[first], P.values[first] = number[i], 1.0
            continue
        for k in entries(A.starts, i):
            if strong[k] and coarse[A.columns[k]]:
                P.columns[last], P.values[last] = A.columns[k], A.values[k]
                last += uint64(1)
        diagonal, own = 0.0, 0.0
        for k in entries(A.starts, i):
            j, total = A.columns[k], 0.0
            if strong[k] and coarse[j]:
                continue
            if strong[k]:
                for m in entries(A.starts, j):
                    if coarse[A.columns[m]] and A.values[m] < 0.0:
                        for source in range(first, last):
                            total += A.values[m] * (P.columns[source] == A.columns[m])
            if total == 0.0:
                diagonal += A.values[k]
                own += A.values[k] * (j == i)
                continue
            share = A.values[k] / total
            for m in entries(A.starts, j):
                if coarse[A.columns[m]] and A.values[m] < 0.0:
                    for source in range(first, last):
                        P.values[source] += (
                            share * A.values[m] * (P.columns[source] == A.columns[m])
                        )
        scale = -1.0 / max(diagonal, 0.1 * own) if own > 0.0 else 0.0
        for source in range(first, last):
            P.columns[source], P.values[source] = (
                number[P.columns[source]],
                P.values[source] * scale,
            )


class Accumulator(NamedTuple):
    """A sparse row being summed. `place` is -1 for every column between uses."""

    place: Links
    columns: Indices
    values: Vector


class Galerkin(NamedTuple):
    """The factors of R T A T P, where T zeroes the rows that are not `free`."""

    R: Csr
    A: Csr
    P: Csr
    free: Flags


@kernel(math=FUSED, inline=True)
def _add_row(row: Accumulator, count: int, factor: float, B: Csr, i: int) -> int:
    for k in entries(B.starts, i):
        j = B.columns[k]
        at = row.place[j]
        if at < 0:
            row.place[j] = count
            row.columns[uint64(count)], row.values[uint64(count)] = j, factor * B.values[k]
            count += 1
        else:
            row.values[uint64(at)] += factor * B.values[k]
    return count


@kernel(inline=True)
def _galerkin_row(factors: Galerkin, i: int, fine: Accumulator, coarse: Accumulator) -> int:
    R, A, P, free = factors
    reached, count = int64(0), int64(0)
    for k in entries(R.starts, i):
        if free[R.columns[k]]:
            reached = _add_row(fine, reached, R.values[k], A, R.columns[k])
    for k in span(0, reached):
        j = fine.columns[k]
        fine.place[j] = -1
        if free[j]:
            count = _add_row(coarse, count, fine.values[k], P, j)
    return count


@kernel
def galerkin_rows(
    start: int, stop: int, factors: Galerkin, fine: Accumulator, coarse: Accumulator, out: Csr
) -> int:
    """Write rows from `start` on into `out`, lengths in its `starts`; return how many fitted."""
    used = 0
    for i in range(start, stop):
        count = _galerkin_row(factors, i, fine, coarse)
        fits = used + count <= len(out.columns)
        for k in span(0, count):
            coarse.place[coarse.columns[k]] = -1
            if fits:
                out.columns[uint64(used) + k] = coarse.columns[k]
                out.values[uint64(used) + k] = coarse.values[k]
        if not fits:
            return i - start
        out.starts[i - start] = count
        used += count
    return stop - start


@kernel
def refresh_rows(
    start: int,
    stop: int,
    factors: Galerkin,
    fine: Accumulator,
    coarse: Accumulator,
    out: Csr,
    stale: Flags,
    inverse: Vector,
) -> None:
    """Recompute the `stale` rows in place, from scratch so that no cancellation builds up."""
    for i in range(start, stop):
        if not stale[i]:
            continue
        _galerkin_row(factors, i, fine, coarse)
        inverse[i] = 0.0
        for k in entries(out.starts, i):
            j = out.columns[k]
            at = coarse.place[j]
            out.values[k] = coarse.values[uint64(at)] if at >= 0 else 0.0
            coarse.place[j] = -1
            if j == i and out.values[k] > 0.0:
                inverse[i] = 1.0 / out.values[k]


@kernel
def spread_staleness(
    start: int, stop: int, readers: Csr, P: Csr, flipped: Flags, stale: Flags, coarse_stale: Flags
) -> None:
    """Mark the coarse rows that sum a row that is stale, has flipped or reads one that has."""
    for i in span(start, stop):
        if stale[i] or flipped[i]:
            for k in entries(P.starts, i):
                coarse_stale[P.columns[k]] = True
        if flipped[i]:
            for reader in entries(readers.starts, i):
                for k in entries(P.starts, readers.columns[reader]):
                    coarse_stale[P.columns[k]] = True
