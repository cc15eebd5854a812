"""An algebraic multigrid hierarchy whose coarse matrices follow a truncation of the finest."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from smplcp.core import sparse
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr
from smplcp.methods.multigrid import coarsening_kernels, cycle_kernels
from smplcp.methods.multigrid.coarsening_kernels import Accumulator, Flags, Galerkin

Split = Callable[..., list[Any]]

_STRENGTH = 0.25
_TOLERATED_GAP = 0.15
_COARSEST_ROWS = 12
_COARSEST_SWEEPS = 20
_MOST_LEVELS = 30
_MOST_GROWTH = 8  # all coarse matrices together, over M
_SERIAL_WORK = 500_000  # nonzeros up to which half a sweep is too short to share
_LEAST_BAND = 8192
_WEIGHT: Any = np.float32  # any weights give a sound Galerkin product, and these halve the memory
_NONE = np.zeros(0)


class Level:
    """A matrix and its work vectors; and the transfers to the next level, unless it is the last."""

    P: Csr
    R: Csr
    coarse: Flags
    coarse_q: Vector
    longest_sum: int  # a bound on the entries in a row of R A or R A P
    readers: Csr  # has the pattern of A'

    def __init__(self, A: Csr, diagonal: Vector, reach: int) -> None:
        self.A, self.n, self.work = A, len(diagonal), len(A.values)
        self.inverse = np.divide(1.0, diagonal, out=np.zeros(self.n), where=diagonal > 0)
        self.band = max(reach, _LEAST_BAND, self.n // 64) if self.work > _SERIAL_WORK else self.n
        self.x, self.w = np.empty(self.n), np.empty(self.n)
        self.free = np.ones(self.n, bool)  # the truncation that the next level now reflects


class Hierarchy:
    def __init__(self, matrix: Matrix, split: Split) -> None:
        self.split = split
        self.levels = [Level(matrix.rows, matrix.diagonal, matrix.bandwidth)]
        self._scratch, self._is_consistent = threading.local(), True
        self._mirrored = matrix.pattern_is_symmetric  # and then so is that of each P'AP
        while self.levels[-1].n > _COARSEST_ROWS and len(self.levels) < _MOST_LEVELS:
            if not self._coarsen(self.levels[-1]):
                break

    @property
    def complexity(self) -> float:
        """The nonzeros of all levels over those of the finest."""
        return sum(level.work for level in self.levels) / self.levels[0].work

    def _coarsen(self, level: Level) -> bool:
        A, n, split = level.A, level.n, self.split
        strong = np.empty(level.work, bool)
        split(coarsening_kernels.find_strong, n, level.work, A, _STRENGTH, strong)
        level.coarse = coarse = _choose_coarse(A, strong)
        size = int(np.count_nonzero(coarse))
        if not 0 < size < 0.9 * n:
            return False

        starts = np.zeros(n + 1, np.uint32)
        split(coarsening_kernels.count_sources, n, level.work, A, strong, coarse, starts[1:])
        np.cumsum(starts, out=starts)
        level.P = Csr(starts, np.empty(starts[-1], np.uint32), np.empty(starts[-1], _WEIGHT))
        number = np.cumsum(coarse, dtype=np.uint32) - np.uint32(1)
        split(coarsening_kernels.interpolate, n, 3 * level.work, A, strong, coarse, number, level.P)
        del strong, number
        level.R = _transposed(level.P, size, with_values=True)
        level.coarse_q = np.empty(size)
        level.longest_sum = min(n, math.prod(map(_longest_row, (level.R, A, level.P))))
        room = _MOST_GROWTH * self.levels[0].work - sum(each.work for each in self.levels[1:])
        product = self._galerkin(level, size, room + 100_000)
        if product is None:
            return False
        level.readers = A if self._mirrored else _transposed(A, n)
        diagonal = np.empty(size)
        work = len(product.values)
        reach = split(sparse.row_facts, size, work, product, diagonal, np.empty(size))
        self.levels.append(Level(product, diagonal, max(reach)))
        return True

    def _accumulators(self, level: Level) -> tuple[Accumulator, ...]:
        """This thread's own two, with room for any row of R A and of R A P on this level."""
        own = vars(self._scratch)
        if own.get("room", -1) < level.longest_sum:
            room = own["room"] = level.longest_sum
            places = [row.place for row in own.get("rows", ())] or [
                np.full(width, -1, np.int32)
                for width in (self.levels[0].n, len(self.levels[0].coarse_q))
            ]
            own["rows"] = tuple(
                Accumulator(place, np.empty(room, np.uint32), np.empty(room)) for place in places
            )
        return own["rows"]

    def _galerkin(self, level: Level, size: int, room: int) -> Csr | None:
        """R A P, or None if it has over `room` entries."""
        factors = Galerkin(level.R, level.A, level.P, level.free)
        made: list[int] = []
        # One allocation for all the pieces gets huge pages, which spares most of the page faults.
        a_row = 2 * level.work // level.n + 2
        whole = _blank_rows(size, size * a_row)

        def rows(start: int, stop: int) -> list[Csr]:
            pieces, own = [], slice(start * a_row, stop * a_row)
            out = Csr(whole.starts[start:stop], whole.columns[own], whole.values[own])
            while sum(made) <= room:
                done = coarsening_kernels.galerkin_rows(
                    start, stop, factors, *self._accumulators(level), out
                )
                made.append(used := int(out.starts[:done].sum()))
                pieces.append(Csr(out.starts[:done], out.columns[:used], out.values[:used]))
                if (start := start + done) == stop:
                    break
                out = _blank_rows(stop - start, len(out.values) * (1 if done else 2))
            return pieces

        pieces = [piece for part in self.split(rows, size, 8 * level.work) for piece in part]
        if sum(made) > room:
            return None
        lengths, columns, values = (np.concatenate(each) for each in zip(*pieces, strict=True))
        starts = np.zeros(size + 1, np.uint32)
        np.cumsum(lengths, out=starts[1:])
        return Csr(starts, columns, values)

    def truncate(self, top: int, free: Flags) -> int:
        """Make the levels below `top` those of its matrix with only the `free` rows and columns.

        Only coarse rows that a change reaches are recomputed. Returns how many rows changed sides.
        """
        stale, changes = np.zeros(len(free), bool), 0
        if not self._is_consistent:  # Ctrl-C cut the last update short
            self._is_consistent = True
            self.levels[0].free[:] = False
            self.truncate(0, np.ones(self.levels[0].n, bool))
        self._is_consistent = False
        for level, coarser in zip(self.levels[top:], self.levels[top + 1 :], strict=False):
            is_top = level is self.levels[top]
            flipped = level.free != free if is_top else ~level.free
            level.free[:] = free if is_top else True
            changes += int(np.count_nonzero(flipped)) if is_top else 0
            reached = np.zeros(coarser.n, bool)
            if flipped.any() or stale.any():
                arguments = level.readers, level.P, flipped, stale, reached
                self.split(coarsening_kernels.spread_staleness, level.n, level.n, *arguments)
                self._refresh(level, coarser, reached)
            stale = reached
        self._is_consistent = True
        return changes

    def _refresh(self, level: Level, coarser: Level, stale: Flags) -> None:
        factors = Galerkin(level.R, level.A, level.P, level.free)

        def rows(start: int, stop: int) -> None:
            scratch = self._accumulators(level)
            coarsening_kernels.refresh_rows(
                start, stop, factors, *scratch, coarser.A, stale, coarser.inverse
            )

        self.split(rows, coarser.n, 8 * level.work * int(np.count_nonzero(stale)) // coarser.n)

    def smooth(
        self,
        level: Level,
        sweeps: int,
        x: Vector,
        q: Vector,
        lower: Vector = _NONE,
        upper: Vector = _NONE,
        backward: bool = False,
    ) -> None:
        bands = -(-level.n // level.band)
        arrays = level.A, level.inverse, x, q, lower, upper, backward
        if bands == 1:  # then all the sweeps fit in one call
            cycle_kernels.smooth(0, 1, 0, level.n, *arrays, sweeps)
            return
        for _ in range(sweeps):
            for parity in (1, 0) if backward else (0, 1):
                pairs, work = (bands + 1 - parity) // 2, level.work // 2
                self.split(cycle_kernels.smooth, pairs, work, parity, level.band, *arrays, 1)

    def restrict(self, level: Level, coarser: Level, w: Vector, q: Vector) -> None:
        """q = R w, and coarser.x = 0"""
        arrays = level.R, coarser.inverse, w, q, coarser.x
        self.split(cycle_kernels.restrict, coarser.n, len(level.R.values), *arrays)

    def prolong(self, level: Level, coarse: Vector, x: Vector) -> None:
        """x += P coarse"""
        self.split(
            cycle_kernels.prolong, level.n, len(level.P.values), level.P, level.inverse, coarse, x
        )

    def correction(self, depth: int, w: Vector, sweeps: int) -> Vector:
        """The next level's answer to the defect `w` of level `depth`, by one V-cycle."""
        finer, level = self.levels[depth : depth + 2]
        x, q = level.x, finer.coarse_q
        self.restrict(finer, level, w, q)
        if level is self.levels[-1]:
            self.smooth(level, _COARSEST_SWEEPS if level.n < 1000 else 2 * sweeps, x, q)
            return x
        self.smooth(level, sweeps, x, q)
        self.split(cycle_kernels.defect, level.n, level.work, level.A, level.inverse, x, q, level.w)
        self.prolong(level, self.correction(depth + 1, level.w, sweeps), x)
        self.smooth(level, sweeps, x, q, backward=True)
        return x


def _blank_rows(rows: int, entries: int) -> Csr:
    """With each row's length in place of its start."""
    return Csr(np.empty(rows, np.uint32), np.empty(entries, np.uint32), np.empty(entries))


def _longest_row(A: Csr) -> int:
    return int(np.diff(A.starts).max())


def _transposed(A: Csr, width: int, keep: Flags | None = None, with_values: bool = False) -> Csr:
    count = len(A.columns) if keep is None else int(np.count_nonzero(keep))
    values = np.empty(count if with_values else 0, _WEIGHT)
    T = Csr(np.zeros(width + 2, np.uint32), np.empty(count, np.uint32), values)
    coarsening_kernels.transpose(A, np.zeros(0, bool) if keep is None else keep, T)
    return T._replace(starts=T.starts[:-1])


def _choose_coarse(A: Csr, strong: Flags) -> Flags:
    n = len(A.starts) - 1
    dependents = _transposed(A, n, strong)
    links = np.empty((n + 2 * _longest_row(dependents) + 2, 3), np.int32)
    kind = np.zeros(n, np.int8)
    coarsening_kernels.split_points(A, strong, dependents, links, kind)
    coarse = kind == coarsening_kernels.COARSE
    coarsening_kernels.mend_gaps(A, strong, _TOLERATED_GAP, coarse, np.full(n, -1, np.int32))
    return coarse
