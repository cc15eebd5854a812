"""A team of workers that sweep blocks of rows, as a relaxation method sees it."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.jit.lanes import LANES
from smplcp.methods.base import Run
from smplcp.methods.relaxation.layouts import Arrange, Layout
from smplcp.methods.relaxation.row_kernels import Unknowns
from smplcp.methods.relaxation.sweep_task import SweepTask
from smplcp.runtime.exchange import Mail, new_signals
from smplcp.runtime.partition import Block, Division, Range

_CHUNKS = 256
_MOST_PARTS = 32


class Splitting(NamedTuple):
    ranges: Sequence[Range]
    arrange: Arrange
    weights: Sequence[Any] | None = None
    in_parts: bool = False  # whether workers swap mail within a sweep, as in async mode
    # Turns worker k's SweepTask into a task with a combine stage of its own.
    extend: Callable[[SweepTask, int], Any] | None = None
    least_board: int = 0


class _Places(NamedTuple):
    """Where a block's own rows and its halo lie in a window on z, and in the worker's x."""

    rows: slice
    own: Any
    halo_rows: Any
    halo: Any


class Sweepers:
    """Built once for each `key` and kept by the runtime; `load` readies them for a solve."""

    def __init__(self, run: Run, key: Hashable, splitting: Splitting) -> None:
        self.run, matrix, runtime = run, run.matrix, run.runtime
        self._division = matrix.cached(
            ("division", key), lambda: runtime.divide(matrix, splitting.ranges)
        )
        self._places: list[_Places] = matrix.cached(("places", key), list)
        self.team = runtime.team(key, lambda: self._build(splitting))
        self.workers = len(splitting.ranges)
        self.step_work = max(int(task.part_work.sum()) for task in self.team.tasks)
        self.mail_words = max(len(task.mail.slots) for task in self.team.tasks)
        self._load_problem()
        self.load(run.z0)

    def _build(self, splitting: Splitting) -> tuple[list[Any], int]:
        division = self._division
        blocks = division.cut()
        mails, board_size = division.plan_mail(blocks, splitting.weights)
        tasks: list[Any] = []
        self._places.clear()
        common = None
        for k, block, mail in zip(division.held, blocks, mails, strict=True):
            layout = splitting.arrange(block)
            self._places.append(_find_places(division, block, layout))
            if layout.places is None and layout.size == division.matrix.n:
                given = common = common or _zeros(layout.size)  # as the blocks of a dense M can
            else:
                given = _zeros(layout.size)
            task = _task(layout, mail, given, splitting.in_parts)
            tasks.append(task if splitting.extend is None else splitting.extend(task, k))
        return tasks, max(board_size, splitting.least_board)

    def _load_problem(self) -> None:
        run, window = self.run, self._division.window
        b, bounds = window(-run.q / run.matrix.diagonal), (window(run.lower), window(run.upper))
        uniform = all(bound.min() == bound.max() for bound in bounds)
        for task, places in zip(self.team.tasks, self._places, strict=True):
            unknowns = task.unknowns
            unknowns.b[places.own] = b[places.rows]
            unknowns.bound_mask[0] = 0 if uniform else -1
            for local, bound in zip((unknowns.lower, unknowns.upper), bounds, strict=True):
                if uniform:
                    local[:LANES] = bound[0]
                else:
                    local[places.own] = bound[places.rows]

    def load(self, z: Vector) -> None:
        window = self._division.window(z)
        for task, places in zip(self.team.tasks, self._places, strict=True):
            task.unknowns.x[places.own] = window[places.rows]
            task.unknowns.x[places.halo] = window[places.halo_rows]

    def set_factors(self, omega: Any, gamma: Any) -> None:
        """Each is a number, or has one for each worker."""
        for k, task in zip(self._division.held, self.team.tasks, strict=True):
            task.unknowns.factors[:] = [
                each[k] if np.ndim(each) else each for each in (omega, gamma)
            ]

    def gather(self, z: Vector) -> Vector:
        window = self._division.blank_window(z)
        for task, places in zip(self.team.tasks, self._places, strict=True):
            if isinstance(places.own, slice):
                window[places.rows] = task.unknowns.x[places.own]
            else:
                np.take(task.unknowns.x, places.own, out=window[places.rows], mode="clip")
        self._division.write_back(window, z)
        return z


def _find_places(division: Division, block: Block, layout: Layout) -> _Places:
    own = slice(block.offset, block.offset + block.stop - block.start)
    rows, halo_rows = division.in_window(block)
    if layout.places is not None:
        mine: Any = layout.places[own]
        if (np.diff(mine) == 1).all():
            mine = slice(mine[0], mine[-1] + 1)
        return _Places(rows, mine, halo_rows, layout.places[block.local(block.halo)])
    if block.size == division.matrix.n and len(block.halo):  # spares a dense M's long lists
        return _Places(rows, own, slice(None), slice(block.size))
    return _Places(rows, own, halo_rows, block.local(block.halo))


def _zeros(size: int) -> list[Vector]:
    """Room for b and the two bounds."""
    return [np.zeros(size) for _ in range(3)]


def _task(layout: Layout, mail: Mail, given: list[Vector], in_parts: bool) -> SweepTask:
    if layout.places is not None:
        sent, targets = (
            layout.places[each].astype(np.uint32) for each in (mail.sent, mail.targets)
        )
        mail = mail._replace(sent=sent, targets=targets)
    units = len(layout.unit_starts)
    cuts = _cut_parts(layout, mail) if in_parts and len(mail.sent) else np.array([0, units])
    x, old, (b, lower, upper) = np.zeros(layout.size), np.zeros(layout.size), given
    unknowns = Unknowns(x, old, b, lower, upper, np.zeros(1, np.int64), np.ones(2))
    part_work = np.maximum(np.diff(cuts) * layout.work // units, 1)
    return SweepTask(new_signals(), mail, part_work, cuts, layout.rows, unknowns)


def _cut_parts(layout: Layout, mail: Mail) -> Integers:
    """Cut a sweep around the rows that others read.

    Those rows then start from the newest mail and are published at once, so the two sides of a cut
    take turns as in serial SOR. If they overlap in time, an omega near 2 diverges.
    """
    units = len(layout.unit_starts)
    chunks = min(_CHUNKS, units)
    edges = np.arange(chunks + 1) * units // chunks
    chunk_starts = [layout.unit_starts[edge] for edge in edges[:-1]]
    is_read = np.zeros(chunks, bool)
    is_read[np.searchsorted(chunk_starts, mail.sent, side="right") - 1] = True
    changes = 1 + np.flatnonzero(np.diff(is_read))
    if len(changes) > _MOST_PARTS or is_read.mean() > 0.5:
        return np.unique(np.arange(5) * units // 4)
    return edges[np.r_[0, changes, chunks]]
