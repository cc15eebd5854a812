"""A = L D U without pivoting, a panel at a time, and solves with the factors.

L and U' have unit diagonals and the same panels. For a symmetric matrix they are one array. A panel
takes its updates from the earlier ones in a fixed order, so the workers' number changes no bit.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags, Indices, Integers, entries, span
from smplcp.jit import REORDERED, kernel
from smplcp.jit.native import atomic_add, atomic_load, atomic_store, yield_core
from smplcp.linalg.fortran import call_at
from smplcp.linalg.supernodal.structure import WIDEST, Panels

STOP, NEXT_TASK, DONE = range(3)  # places on the board; from DONE on, one for each panel

_CHUNK = 384  # rows of an update at a time, which then stays in the cache
_FOR_BLAS = 600  # multiply-adds from which a call pays
_NOISE = 2.0**-51  # of the terms that a pivot is the sum of
_ONE = np.uint64(1)
_N, _T, _L, _U = map(ord, "NTLU")
SCRATCH = WIDEST * (WIDEST + _CHUNK)


class System(NamedTuple):
    """diag(signs) (A + diag(shift)), in the rows and columns of `keep`.

    Each other column is eliminated with an infinite pivot, which is then stored as 0. That leaves
    the columns before it as they would be anyway.
    """

    rows: Csr
    columns: Csr
    order: Indices
    position: Indices
    signs: Vector
    shift: Vector
    keep: Flags


class Factors(NamedTuple):
    lower: Vector
    upper: Vector
    pivots: Vector
    is_symmetric: bool


class Desk(NamedTuple):
    """One worker's own."""

    place: Indices  # of each row, in the values of the panel at hand
    mass: Vector  # the magnitudes that have gone into each of its pivots
    scratch: Vector
    gemm: int
    trsm: int


@kernel
def factor_panels(
    board: Integers, tasks: Integers, system: System, p: Panels, f: Factors, desk: Desk
) -> None:
    """Take runs of panels from `tasks` until there are none, or the board says stop."""
    while not atomic_load(board, STOP):
        task = atomic_add(board, NEXT_TASK, 1)
        if task >= len(tasks):
            return
        for panel in span(tasks[task, 0], tasks[task, 1]):
            _load(system, p, f, desk, panel)
            for u in span(p.update_starts[panel], p.update_starts[panel + _ONE]):
                while True:
                    if atomic_load(board, STOP):
                        return
                    if atomic_load(board, DONE + p.updates[u, 0]):
                        break
                    yield_core()
                for side in range(2 - f.is_symmetric):
                    X, Y = (f.upper, f.lower) if side else (f.lower, f.upper)
                    _subtract(p, X, Y, f.pivots, desk, panel, u)
            _eliminate(system, p, f, desk, panel)
            atomic_store(board, uint64(DONE) + panel, 1)


@kernel(inline=True)
def _shape(p: Panels, panel: int) -> tuple[int, int, int, int, int]:
    """Its first column, its width, where its rows start, its height, where its values start."""
    first, start = uint64(p.firsts[panel]), p.row_starts[panel]
    width, height = p.firsts[panel + _ONE] - first, p.row_starts[panel + _ONE] - start
    return first, width, start, height, p.offsets[panel]


@kernel(inline=True, math=REORDERED)
def _dot(x: Vector, i: int, y: Vector, j: int, length: int) -> float:
    total = 0.0
    for k in span(0, length):
        total += x[i + k] * y[j + k]
    return total


@kernel(inline=True)
def _load(s: System, p: Panels, f: Factors, desk: Desk, panel: int) -> None:
    first, width, start, height, offset = _shape(p, panel)
    for i in span(0, height):
        desk.place[p.rows[start + i]] = i * width
    for side in range(2 - f.is_symmetric):
        X, A = (f.upper, s.rows) if side else (f.lower, s.columns)
        for k in span(offset, offset + height * width):
            X[k] = 0.0
        for j in span(0, width):
            row, diagonal = s.order[first + j], offset + j * width + j
            for k in entries(A.starts, row):
                i = s.position[A.columns[k]]
                if i >= first + j:
                    X[offset + desk.place[i] + j] = s.signs[row] * A.values[k]
            X[diagonal] += s.signs[row] * s.shift[row]
            desk.mass[j] = abs(X[diagonal])


@kernel(inline=True, math=REORDERED)
def _subtract(p: Panels, X: Vector, Y: Vector, D: Vector, desk: Desk, panel: int, u: int) -> None:
    """Take X D Y' of the source of update u from this panel of X."""
    first, _, _, _, target = _shape(p, panel)
    column, width, start, height, source = _shape(p, uint64(p.updates[u, 0]))
    top, bottom = uint64(p.updates[u, 1]), uint64(p.updates[u, 2])
    rows, place, work, count = p.rows, desk.place, desk.scratch, bottom - top
    if width == 1:
        for j in span(top, bottom):
            own, factor = rows[start + j] - first, Y[source + j] * D[column]
            desk.mass[own] += abs(factor * X[source + j])
            for i in span(j, height):
                X[target + own + place[rows[start + i]]] -= X[source + i] * factor
        return
    is_small = (height - top) * count * width < _FOR_BLAS
    for j in span(top, bottom):
        own, into, row = rows[start + j] - first, (j - top) * width, source + j * width
        mass = 0.0
        for k in span(0, width):
            work[into + k] = Y[row + k] * D[column + k]
            mass += abs(work[into + k] * X[row + k])
        desk.mass[own] += mass
        for i in span(j, height if is_small else j):
            value = _dot(X, source + i * width, work, into, width)
            X[target + own + place[rows[start + i]]] -= value
    if not is_small:
        _subtract_by_blas(p, X, desk, panel, u)


@kernel(math=REORDERED)
def _subtract_by_blas(p: Panels, X: Vector, desk: Desk, panel: int, u: int) -> None:
    first, stride, _, _, target = _shape(p, panel)
    _, width, start, height, source = _shape(p, uint64(p.updates[u, 0]))
    top, bottom = uint64(p.updates[u, 1]), uint64(p.updates[u, 2])
    rows, work, count = p.rows, desk.scratch, bottom - top
    left, product = rows[start + top] - first, count * width
    is_solid = rows[start + bottom - _ONE] - rows[start + top] == count - _ONE
    while top < height:
        end = min(top + uint64(_CHUNK), height)
        begin, last = desk.place[rows[start + top]], desk.place[rows[start + end - _ONE]]
        is_direct = is_solid and last - begin == (end - top - _ONE) * stride
        into = (X, target + begin + left) if is_direct else (work, product)
        shape = _T, _N, count, end - top, width
        terms = -1.0, (work, 0), width, (X, source + top * width), width, 1.0 * is_direct
        result = into, stride if is_direct else count
        call_at(desk.gemm, shape + terms + result)
        for i in span(top, top if is_direct else end):
            row, found = target + desk.place[rows[start + i]], product + (i - top) * count
            if is_solid:
                for j in span(0, count):
                    X[row + left + j] += work[found + j]
            else:
                for j in span(0, count):
                    X[row + rows[start + p.updates[u, 1] + j] - first] += work[found + j]
        top = end


@kernel(inline=True)
def trusted_pivot(pivot: float, mass: float, sign: float) -> float:
    """One that rounding has drowned gets the sign that it has in a monotone matrix."""
    return sign * _NOISE * mass if abs(pivot) < _NOISE * mass else pivot


@kernel(inline=True, math=REORDERED)
def _eliminate(s: System, p: Panels, f: Factors, desk: Desk, panel: int) -> None:
    """Factor the panel's diagonal block, and solve for the rows below it."""
    first, width, _, height, offset = _shape(p, panel)
    D, work = f.pivots, desk.scratch
    by_hand = height if width < 6 or (height - width) * width * width < 2 * _FOR_BLAS else width
    for i in span(0, by_hand):
        row, before = offset + i * width, min(i, width)
        for side in range(2 - f.is_symmetric):
            X, Y = (f.upper, f.lower) if side else (f.lower, f.upper)
            for j in span(0, before):
                work[j] = X[row + j] - _dot(work, uint64(0), Y, offset + j * width, j)
                X[row + j] = work[j] / D[first + j]
        if i < width:
            pivot, mass = f.lower[row + i], desk.mass[i]
            for j in span(0, i):
                term = work[j] * f.lower[row + j]
                pivot, mass = pivot - term, mass + abs(term)
            pivot = trusted_pivot(pivot, mass, s.signs[s.order[first + i]])
            D[first + i] = pivot if s.keep[s.order[first + i]] else np.inf
    for side in range((2 - f.is_symmetric) * (by_hand < height)):
        X, Y = (f.upper, f.lower) if side else (f.lower, f.upper)
        shape = _L, _U, _T, _U, width, height - width
        terms = 1.0, (Y, offset), width, (X, offset + width * width), width
        call_at(desk.trsm, shape + terms)
        for i in span(width, height):
            for j in span(0, width):
                X[offset + i * width + j] /= D[first + j]
    for j in span(first, first + width):
        D[j] = D[j] if s.keep[s.order[j]] else 0.0


@kernel(math=REORDERED)
def solve(s: System, p: Panels, f: Factors, b: Vector, y: Vector, x: Vector) -> None:
    """`y` is scratch."""
    count, rows, L, U = uint64(len(p.firsts) - 1), p.rows, f.lower, f.upper
    for j in span(0, len(y)):
        y[j] = s.signs[s.order[j]] * b[s.order[j]] if s.keep[s.order[j]] else 0.0
    for panel in span(0, count):
        first, width, start, height, offset = _shape(p, panel)
        if width == 1:
            value = y[first]
            for i in span(1, height):
                y[rows[start + i]] -= L[offset + i] * value
        else:
            for i in span(1, height):
                y[rows[start + i]] -= _dot(L, offset + i * width, y, first, min(i, width))
    for back in span(0, count):
        first, width, start, height, offset = _shape(p, count - _ONE - back)
        if width == 1:
            value = y[first] / f.pivots[first] if f.pivots[first] else 0.0
            for i in span(1, height):
                value -= U[offset + i] * y[rows[start + i]]
            y[first] = value
            continue
        for j in span(first, first + width):
            y[j] = y[j] / f.pivots[j] if f.pivots[j] else 0.0
        for up in span(1, height):
            i = height - up
            value = y[rows[start + i]]
            for j in span(0, min(i, width)):
                y[first + j] -= U[offset + i * width + j] * value
    for j in span(0, len(y)):
        x[s.order[j]] = y[j]
