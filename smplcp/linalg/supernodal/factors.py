"""One analysis of a sparse matrix, and its factorisations with any shift and any rows dropped."""

import contextlib
import functools
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from smplcp.core.deadline import check_time, run_abortably
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.processors import core_count
from smplcp.core.sparse import Csr, Flags, Integers, as_csr, as_scipy
from smplcp.jit import kernel
from smplcp.linalg.blas import blas_threads
from smplcp.linalg.fortran import address
from smplcp.linalg.mirror import mirror_of
from smplcp.linalg.supernodal import panel_kernels
from smplcp.linalg.supernodal.panel_kernels import Desk, Factors, System
from smplcp.linalg.supernodal.structure import WIDEST, Panels, Tree, panels_of, tree_of

# In flops at LAPACK's speed; the first three are measured on grids and KKT systems.
_FOR_A_FLOP, _FOR_AN_ENTRY, _FOR_A_ROW = 1.2, 350, 2000
_FOR_AN_ANALYSIS = 4000  # of each entry of the matrix
_FOR_A_WORKER, _LONG = 2e7, 4e9
_WORTH_SHARING, _FOR_A_TASK = 8000, 1e5  # a row, and a task


def sparse_flops(n: int, flops: float, entries: float) -> float:
    """The time of a symmetric factorisation, in flops at LAPACK's speed."""
    return _FOR_A_FLOP * flops + _FOR_AN_ENTRY * entries + _FOR_A_ROW * n


def graph_of(matrix: Matrix) -> Csr:
    """An entry wherever the matrix or its transpose stores one, be it a zero."""

    def join() -> Csr:
        ones = as_scipy(matrix.rows._replace(values=np.ones(len(matrix.rows.values))), matrix.n)
        return as_csr(ones + ones.T)

    return matrix.rows if matrix.pattern_is_symmetric else matrix.cached("graph", join)


class Solution:
    """Called with a right-hand side, it solves."""

    def __init__(self, system: System, panels: Panels, factors: Factors) -> None:
        self._parts, self._scratch = (system, panels, factors), np.empty(len(system.order))
        self.is_definite = factors.is_symmetric and bool(factors.pivots.min() >= 0)

    def __call__(self, b: Vector) -> Vector:
        x = np.empty(len(b))
        panel_kernels.solve(*self._parts, b, self._scratch, x)
        return x


class Supernodal:
    """Half the work is saved if there are `signs` that make diag(signs) A symmetric."""

    def __init__(self, matrix: Matrix, signs: Vector | None, tree: Tree) -> None:
        self.matrix, self.tree, self.is_symmetric = matrix, tree, signs is not None
        self._rows, self._signs = matrix.rows, np.ones(matrix.n) if signs is None else signs
        self._columns, sides = (self._rows, 1) if self.is_symmetric else (mirror_of(matrix), 2)
        flops, filled = float(np.square(tree.counts, dtype=float).sum()), float(tree.counts.sum())
        self.multiply_adds, self.entries = sides * flops / 2, 2 * filled
        self._flops = sides * sparse_flops(matrix.n, flops, filled)
        self._last: tuple[Any, Factors, Vector, Flags] | None = None
        self._desks: list[Desk] = []
        self._part: tuple[Flags, Supernodal] | None = None

    @functools.cached_property
    def panels(self) -> Panels:
        check_time()
        return panels_of(graph_of(self.matrix), self.tree)

    def suited_to(self, keep: Flags) -> "Supernodal":
        """Where much work is at stake, an analysis in the same order without the dropped rows."""
        if self._flops < _FOR_AN_ANALYSIS * self.matrix.stored or keep.mean() > 0.85:
            return self
        if self._part is None or not np.array_equal(keep, self._part[0]):
            self._part = None
            A = self.matrix.csr.copy()
            A.data *= np.repeat(keep, np.diff(A.indptr)) & keep[A.indices]
            A.eliminate_zeros()
            part, signs = Matrix(A), self._signs if self.is_symmetric else None
            tree = tree_of(graph_of(part), self.tree.position.astype(np.int32))
            self._part = keep.copy(), Supernodal(part, signs, tree)
        return self._part[1]

    def factor(self, shift: Vector, keep: Flags, hire: Callable[[int], int]) -> Solution | None:
        """None if a pivot is zero or overflows. `hire` is told how many workers would be useful."""
        tree, panels, n = self.tree, self.panels, len(shift)
        system = System(self._rows, self._columns, *tree[:2], self._signs, shift, keep)
        factors, done = self._reuse(shift, keep)
        useful = int(self._flops / _FOR_A_WORKER) if self._flops > _WORTH_SHARING * n else 1
        workers = min(hire(useful), useful, core_count()) if useful > 1 else 1
        if workers > 1 and len(self._shared_tasks) * _FOR_A_TASK > self._flops:
            workers = 1  # the tree is a long chain of small panels
        while len(self._desks) < workers:
            scratch = np.empty(n, np.uint32), np.empty(WIDEST), np.empty(panel_kernels.SCRATCH)
            self._desks.append(Desk(*scratch, address("dgemm"), address("dtrsm")))
        board = np.zeros(panel_kernels.DONE + len(panels.firsts), np.int64)
        tasks = self._shared_tasks if workers > 1 else np.array([[0, len(panels.firsts) - 1]])
        board[panel_kernels.DONE : panel_kernels.DONE + done] = 1
        arguments = board, np.maximum(tasks, done), system, panels, factors
        calls = [
            functools.partial(panel_kernels.factor_panels, *arguments, desk)
            for desk in self._desks[:workers]
        ]
        with blas_threads(1) if self.multiply_adds > 1e6 else contextlib.nullcontext():
            run_abortably(calls, board, is_long=self._flops > _LONG)
        pivots = factors.pivots
        if np.count_nonzero(pivots) < np.count_nonzero(keep) or not np.isfinite(pivots).all():
            return None
        solution = Solution(system, panels, factors)
        self._last = weakref.ref(solution), factors, shift.copy(), keep.copy()
        return solution

    def _reuse(self, shift: Vector, keep: Flags) -> tuple[Factors, int]:
        """The last factors if nobody holds them, and how many of their panels still stand."""
        last, self._last = self._last, None
        if last is None or last[0]() is not None:
            values = np.empty((1 if self.is_symmetric else 2, self.panels.offsets[-1]))
            return Factors(values[0], values[-1], np.empty(len(keep)), self.is_symmetric), 0
        _, factors, old_shift, old_keep = last
        if shift[self.tree.order[0]] != old_shift[self.tree.order[0]]:
            return factors, 0
        first = self.tree.position[(shift != old_shift) | (keep != old_keep)].min(initial=len(keep))
        return factors, int(np.searchsorted(self.panels.firsts, first, "right")) - 1

    @functools.cached_property
    def _shared_tasks(self) -> Integers:
        """Small subtrees, and then the panels above them, each after all that it waits for."""
        firsts, counts = self.panels.firsts.astype(np.int64), self.tree.counts.astype(float)
        work = np.add.reduceat(counts * (counts + _FOR_AN_ENTRY), firsts[:-1])
        parent = np.searchsorted(firsts, self.tree.parent[firsts[1:] - 1], "right") - 1
        below, most = np.r_[work, 0.0], work.sum() / 512
        _sum_subtrees(parent, below)
        is_top = below[:-1] > most
        roots = np.flatnonzero(~is_top & np.r_[is_top, True][parent])
        tops, shares = np.flatnonzero(is_top), np.cumsum(work)[roots] // most
        cuts = roots[np.diff(shares, prepend=-1) > 0] + 1
        cuts = np.unique(np.r_[0, cuts, tops, tops + 1, len(work)])
        turn = np.argsort(np.where(is_top, below[:-1], 0.0)[cuts[:-1]], kind="stable")
        return np.c_[cuts[:-1], cuts[1:]][turn]


@kernel
def _sum_subtrees(parent: Integers, sums: Vector) -> None:
    for panel in range(len(parent)):
        sums[parent[panel]] += sums[panel]
