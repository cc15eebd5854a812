"""A team of workers that sweep blocks of rows, as a relaxation method sees it."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, Rows, listed
from smplcp.jit.lanes import LANES
from smplcp.methods.base import Run
from smplcp.methods.relaxation.balancing import uneven_speeds
from smplcp.methods.relaxation.free_parts import parts_with_turns, plain_parts
from smplcp.methods.relaxation.free_task import FreeTask
from smplcp.methods.relaxation.layouts import Arrange, Keeper, Layout
from smplcp.methods.relaxation.row_kernels import Unknowns
from smplcp.methods.relaxation.sweep_task import Holds, SweepTask
from smplcp.runtime.base import Schedule
from smplcp.runtime.blocks import Block, cut_block
from smplcp.runtime.division import Division, Share
from smplcp.runtime.exchange import STAGE, Mail, new_signals

_SET_UP_SWEEPS = 40  # what building the tasks costs


class Pace(NamedTuple):
    """For each row of a block: its colour, and how many sweeps its owner takes in a phase."""

    colors: Integers
    counts: Integers
    own_count: int


class Splitting(NamedTuple):
    """Who sweeps which rows, and when they exchange. Its stages must follow the layout's order."""

    shares: Sequence[Share]  # of the workers in this process
    arrange: Arrange
    schedule: Schedule
    stages: int = 1
    details: Mapping[str, Any] = {}
    serial_ordering: str = ""  # that of the serial SOR that it follows, if it is one of `schemes`
    paces: Sequence[Pace] | None = None  # of each share, if the owners' counts differ
    # Turns worker k's SweepTask into a task with a combine stage of its own.
    extend: Callable[[SweepTask, int], Any] | None = None
    least_board: int = 0
    reweighed: Sequence[Rows] = ()  # all the blocks' rows, if their weights will change

    @classmethod
    def serial(cls, matrix: Matrix, arrange: Arrange) -> "Splitting":
        return cls([Share(cut_block(matrix, range(matrix.n)))], arrange, Schedule.lockstep(1))


def cut_blocks(run: Run, rows: Sequence[Rows]) -> list[Block]:
    """Given the rows of all workers, the blocks of those in this process."""
    matrix = run.matrix
    if not matrix.is_whole and len(rows) != matrix.holders:
        raise InputError(f"The rows make only {len(rows)} blocks for {matrix.holders} MPI ranks.")
    held = [rows[k] for k in run.runtime.members(len(rows))[0]]
    return run.runtime.each(matrix.stored, functools.partial(cut_block, matrix), held)


class _Places(NamedTuple):
    """Where a block's own rows and its halo lie in a window on z, and in the worker's x."""

    rows: Any
    own: Any
    halo_rows: Any
    halo: Any
    keeper: Keeper | None = None
    sources: Any = None  # for each entry of its mail: the worker that it comes from, and the row


class _Kept(NamedTuple):
    """What outlasts the building of a team."""

    division: Division
    places: Sequence[_Places]
    splitting: Splitting  # without its shares
    shares: tuple[float, ...] | None


class Sweepers:
    """Built once for each `key` and kept by the runtime; `load` readies them for a solve."""

    def __init__(self, run: Run, key: Hashable, split: Callable[[Run], Splitting]) -> None:
        self.run = run
        kept: list[_Kept] = run.matrix.cached(("sweepers", key), list)
        if kept and kept[-1].shares != run.shares:
            run.runtime.dismiss(key)
        self.team = run.runtime.team(key, lambda: self._build(split(run), kept))
        self._division, self._places, splitting, _ = kept[-1]
        self._keepers = [each.keeper for each in self._places if each.keeper]  # all or none
        self.reweighed = splitting.reweighed
        self.schedule, self.serial_ordering = splitting.schedule, splitting.serial_ordering
        run.details.update(splitting.details)
        self.workers = len(self.schedule.counts)
        self._load_problem()
        self.load(run.z0)

    def _build(self, splitting: Splitting, kept: list[_Kept]) -> tuple[list[Any], int]:
        matrix, runtime, shares = self.run.matrix, self.run.runtime, splitting.shares
        each, workers = (
            functools.partial(runtime.each, matrix.stored),
            len(splitting.schedule.counts),
        )
        division = runtime.divide(matrix, [share.block for share in shares])
        takes_turns = splitting.schedule.free and splitting.stages > 1
        header = splitting.stages * takes_turns
        mails, board_size = division.plan_mail(shares, each, splitting.stages, header)
        first_slots = np.array([mail.first_slot for mail in mails])
        common = [np.zeros(matrix.n) for _ in range(3 * matrix.is_dense)]
        vector, speeds = runtime.prices(workers).vector, uneven_speeds(self.run, workers)
        all_slots = np.concatenate(matrix.gathered(first_slots)) if splitting.reweighed else ()
        held = runtime.members(workers)[0]

        def build(share: Share, mail: Mail, pace: Pace | None, k: int) -> tuple[Any, _Places]:
            layout = splitting.arrange(share.block)
            places = _find_places(division, share.block, layout)._replace(keeper=layout.keeper)
            if splitting.reweighed:
                rows = np.repeat(share.block.unknowns()[mail.targets], np.diff(mail.starts))
                senders = np.searchsorted(all_slots, mail.slots, "right") - 1
                places = places._replace(sources=(senders, rows))
            in_order = layout.places is None and share.block.table is None
            unknowns = _unknowns(layout.size, common if in_order else [])
            mail = mail._replace(sent=layout.place(mail.sent), targets=layout.place(mail.targets))
            cuts = _stage_cuts(share.stages, layout, places, splitting.stages)
            work = _work_before(share.block, layout, places, vector)
            if not splitting.schedule.free:
                part_work = np.maximum(np.diff(work(cuts)), 1)
                holds = _holds(share.block, layout, pace)
                if pace is not None and len(holds.places):
                    cuts = _stage_cuts(pace.colors, layout, places, int(pace.colors.max()) + 1)
                task = SweepTask(new_signals(), mail, part_work, cuts, layout.rows, unknowns, holds)
                return task, places
            if takes_turns:
                parts = parts_with_turns(share, layout, mail, cuts, first_slots)
                parts = parts._replace(runs_ahead=speeds[k] > 1.2 * min(speeds))
                if runtime.staleness is not None:
                    parts = parts._replace(staleness=min(runtime.staleness, parts.staleness))
            else:
                parts = plain_parts(layout, mail)
            before = np.r_[0, np.cumsum(np.diff(work(parts.pieces)))]
            part_work = np.maximum(np.diff(before[parts.starts]), np.diff(parts.starts) > 0)
            return FreeTask(new_signals(), mail, part_work, parts, layout.rows, unknowns), places

        built = each(build, shares, mails, splitting.paces or [None] * len(shares), held)
        tasks, places = map(list, zip(*built, strict=True))
        if splitting.extend is not None:
            tasks = list(map(splitting.extend, tasks, held))
        runtime.charge_set_up(_SET_UP_SWEEPS * sum(int(task.part_work.sum()) for task in tasks))
        kept[:] = [
            _Kept(division, places, splitting._replace(shares=(), paces=None), self.run.shares)
        ]
        return tasks, max(board_size, splitting.least_board)

    def _on_each(self, function: Callable[[Any, _Places], None]) -> None:
        self.run.runtime.each(2 * self.run.matrix.n, function, self.team.tasks, self._places)

    def _load_problem(self) -> None:
        run = self.run
        vectors = run.q, run.matrix.diagonal, run.lower, run.upper
        q, diagonal, *bounds = map(self._division.window, vectors)
        uniform = all(bound.min() == bound.max() for bound in bounds)

        def load(task: Any, places: _Places) -> None:
            unknowns = task.unknowns
            unknowns.b[places.own] = -q[places.rows] / diagonal[places.rows]
            unknowns.bound_mask[0] = 0 if uniform else -1
            for local, bound in zip((unknowns.lower, unknowns.upper), bounds, strict=True):
                if uniform:
                    local[:LANES] = bound[0]
                else:
                    local[places.own] = bound[places.rows]
                    local[places.halo] = bound[places.halo_rows]

        self._on_each(load)

    def load(self, z: Vector) -> None:
        window = self._division.window(z)

        def load(task: Any, places: _Places) -> None:
            task.unknowns.x[places.own] = window[places.rows]
            task.unknowns.x[places.halo] = window[places.halo_rows]
            task.signals[STAGE] = 0
            if isinstance(task, FreeTask):
                task.parts.start_afresh()
            else:
                task.holds.sweeps[0] = 0

        self._on_each(load)

    def start_at_phase(self, phase: int) -> None:
        if not self._keepers:
            return
        run, held = self.run, self.run.runtime.members(self.workers)[0]
        vectors = [self._division.window(each) for each in (run.q, run.lower, run.upper)]
        members = zip(held, self.team.tasks, self._places, self._keepers, strict=True)
        for k, task, places, keeper in members:
            own = (vector[places.rows] for vector in vectors)
            keeper.start(task, run.runtime.first_number(k), phase, *own)

    def advance(self, phases: int, schedule: Schedule) -> int:
        done = self.team.advance(phases, schedule)
        for keeper in self._keepers:
            if keeper.error:
                raise keeper.error
        return done

    def reweigh(self, weights: Sequence[Vector]) -> None:
        """Each block's, on its own rows."""
        starts = np.cumsum([0, *map(len, weights)])
        rows = np.concatenate(list(map(listed, self.reweighed)))
        table = sp.csr_array((np.concatenate(weights), rows, starts))
        table.sort_indices()
        for task, places in zip(self.team.tasks, self._places, strict=True):
            if len(task.mail.weights):
                task.mail.weights[:] = table[places.sources]

    def set_factors(self, omega: Any, gamma: Any) -> None:
        """Each is a number, or has one for each worker."""
        held = self.run.runtime.members(self.workers)[0]
        for k, task in zip(held, self.team.tasks, strict=True):
            task.unknowns.factors[:] = [
                each[k] if isinstance(each, tuple) else each for each in (omega, gamma)
            ]

    def gather(self, z: Vector) -> Vector:
        window = self._division.blank_window(z)

        def gather(task: Any, places: _Places) -> None:
            if isinstance(places.rows, slice) and not isinstance(places.own, slice):
                np.take(task.unknowns.x, places.own, out=window[places.rows], mode="clip")
            else:
                window[places.rows] = task.unknowns.x[places.own]

        self._on_each(gather)
        self._division.write_back(window, z)
        return z


def _find_places(division: Division, block: Block, layout: Layout) -> _Places:
    rows, halo_rows = division.in_window(block)
    if layout.places is not None:
        own: Any = layout.places[block.own]
        if own[-1] - own[0] == len(own) - 1 and (np.diff(own) == 1).all():
            own = slice(own[0], own[-1] + 1)
        return _Places(rows, own, halo_rows, layout.places[block.local(block.halo)])
    if block.size == division.matrix.n and block.table is None and len(block.halo):
        return _Places(rows, block.own, slice(None), slice(block.size))  # spares a dense M's lists
    return _Places(rows, block.own, halo_rows, block.local(block.halo))


def _unknowns(size: int, given: list[Vector]) -> Unknowns:
    """`given` may have room for b and the bounds that the blocks of a dense M can share."""
    b, lower, upper = given or np.zeros((3, size))
    return Unknowns(
        np.zeros(size), np.zeros(size), b, lower, upper, np.zeros(1, np.int64), np.ones(2)
    )


def _holds(block: Block, layout: Layout, pace: Pace | None) -> Holds:
    counts = np.zeros(0, np.int64) if pace is None else pace.counts
    rows = np.flatnonzero(counts < (0 if pace is None else pace.own_count))
    places = layout.place(block.offset + rows).astype(np.uint32)
    return Holds(places, counts[rows], np.zeros(len(rows)), np.zeros(1, np.int64))


def _stage_cuts(stages: Any, layout: Layout, places: _Places, count: int) -> Integers:
    """The first unit of each stage, given that of each row."""
    if stages is None:
        return np.array([0, len(layout.unit_starts)])
    by_place = np.zeros(layout.size, stages.dtype)
    by_place[places.own] = stages
    return np.searchsorted(by_place[layout.unit_starts], np.arange(count + 1))


def _work_before(block: Block, layout: Layout, places: _Places, vector: float) -> Any:
    """A function that gives the work of the units before some, by their share of the nonzeros."""
    total = layout.work / vector**layout.in_lanes

    def work(units: Integers) -> Integers:
        if units.size == 2:
            return np.rint(total * (units > 0)).astype(np.int64)
        by_place = np.zeros(layout.size, np.uint32)
        by_place[places.own] = block.row_lengths()
        before = np.r_[0, np.cumsum(np.add.reduceat(by_place, layout.unit_starts), dtype=np.int64)]
        return np.rint(before[units] * (total / before[-1])).astype(np.int64)

    return work
