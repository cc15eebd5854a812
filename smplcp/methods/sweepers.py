"""A team of workers that sweep blocks of rows, as a relaxation method sees it."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from smplcp.kernels.exchange import Mail, new_signals
from smplcp.kernels.lanes import LANES
from smplcp.kernels.multisplitting import SweepTask
from smplcp.kernels.sparse import Integers
from smplcp.kernels.sweeps import Unknowns
from smplcp.methods.base import Run
from smplcp.methods.layouts import Arrange, Layout
from smplcp.problem import Vector
from smplcp.runtime.partition import Block, Range, cut_block, plan_mail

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
    """Where a block's own rows and its halo lie in z and in the worker's x."""

    rows: slice
    own: Any
    halo_rows: Integers
    halo: Integers


class Sweepers:
    """Built once for each `key` and kept by the runtime; `load` readies them for a solve."""

    def __init__(self, run: Run, key: Hashable, splitting: Splitting) -> None:
        self.run = run
        self._places: list[_Places] = run.matrix.cached(("places", key), list)
        self.team = run.runtime.team(key, lambda: self._build(splitting))
        self.workers = len(splitting.ranges)
        self.step_work = max(int(task.part_work.sum()) for task in self.team.tasks)
        self.mail_words = max(len(task.mail.slots) for task in self.team.tasks)
        self._load_problem()
        self.load(run.z0)

    def _build(self, splitting: Splitting) -> tuple[list[Any], int]:
        matrix = self.run.matrix
        blocks = [cut_block(matrix, start, stop) for start, stop in splitting.ranges]
        mails, board_size = plan_mail(blocks, splitting.weights, matrix.n)
        layouts = [splitting.arrange(block) for block in blocks]
        self._places[:] = map(_find_places, blocks, layouts)
        tasks: list[Any] = [
            _task(layout, mail, splitting.in_parts)
            for layout, mail in zip(layouts, mails, strict=True)
        ]
        if splitting.extend is not None:
            tasks = [splitting.extend(task, k) for k, task in enumerate(tasks)]
        return tasks, max(board_size, splitting.least_board)

    def _load_problem(self) -> None:
        run = self.run
        b = -run.q / run.matrix.diagonal
        uniform = all(bound.min() == bound.max() for bound in (run.lower, run.upper))
        for task, places in zip(self.team.tasks, self._places, strict=True):
            unknowns = task.unknowns
            unknowns.b[places.own] = b[places.rows]
            unknowns.bound_mask[0] = 0 if uniform else -1
            for local, bound in ((unknowns.lower, run.lower), (unknowns.upper, run.upper)):
                if uniform:
                    local[:LANES] = bound[0]
                else:
                    local[places.own] = bound[places.rows]

    def load(self, z: Vector) -> None:
        for task, places in zip(self.team.tasks, self._places, strict=True):
            task.unknowns.x[places.own] = z[places.rows]
            task.unknowns.x[places.halo] = z[places.halo_rows]

    def set_factors(self, omega: Any, gamma: Any) -> None:
        """Each is a number, or has one for each worker."""
        for k, task in enumerate(self.team.tasks):
            task.unknowns.factors[:] = [
                each[k] if np.ndim(each) else each for each in (omega, gamma)
            ]

    def gather(self, z: Vector) -> Vector:
        for task, places in zip(self.team.tasks, self._places, strict=True):
            if isinstance(places.own, slice):
                z[places.rows] = task.unknowns.x[places.own]
            else:
                np.take(task.unknowns.x, places.own, out=z[places.rows], mode="clip")
        return z


def _find_places(block: Block, layout: Layout) -> _Places:
    own = slice(block.offset, block.offset + block.stop - block.start)
    halo = block.local(block.halo)
    rows = slice(block.start, block.stop)
    if layout.places is None:
        return _Places(rows, own, block.halo, halo)
    return _Places(rows, layout.places[own], block.halo, layout.places[halo])


def _task(layout: Layout, mail: Mail, in_parts: bool) -> SweepTask:
    if layout.places is not None:
        sent, targets = (
            layout.places[each].astype(np.uint32) for each in (mail.sent, mail.targets)
        )
        mail = mail._replace(sent=sent, targets=targets)
    units = len(layout.unit_starts)
    cuts = _cut_parts(layout, mail) if in_parts and len(mail.sent) else np.array([0, units])
    x, old, b, lower, upper = (np.zeros(layout.size) for _ in range(5))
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
