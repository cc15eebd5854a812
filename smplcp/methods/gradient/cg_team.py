"""A team of `active_cg` workers, as the method sees it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import row_facts
from smplcp.methods.base import Run
from smplcp.methods.gradient import cg_task
from smplcp.methods.gradient.cg_kernels import AFTER, BEFORE, BESIDE, Side, find_sides
from smplcp.methods.gradient.cg_task import CgTask
from smplcp.runtime.base import Schedule
from smplcp.runtime.collaboration import Peer
from smplcp.runtime.exchange import WORDS, new_signals
from smplcp.runtime.halo import Numbering, link, plan_mail, share
from smplcp.runtime.strips import Strips

_THICKNESS = 8  # thin pieces would weaken the preconditioner
_REDUCTION = 1e-3  # of the squared residual, in each solve


class CgTeam:
    def __init__(self, run: Run, workers: int, sweeps: int) -> None:
        self.run, matrix, runtime = run, run.matrix, run.runtime
        self.strips = strips = matrix.cached(
            ("cg strips", workers),
            lambda: Strips(matrix, runtime, workers, runtime.emulated, _THICKNESS),
        )
        self._table, programs = cg_task.write_programs(strips.pieces.turns, sweeps)
        self._sweeps, self._start, self._step, self._trial = programs
        self._team = runtime.team((strips, sweeps), self._build)
        self._tasks, self._schedule = self._team.tasks, Schedule.lockstep(strips.workers)

    def _build(self) -> tuple[Sequence[Any], int]:
        matrix, workers = self.run.matrix, self.strips.workers
        tasks, sizes = zip(
            *self.run.runtime.collaborate(matrix.stored, workers, self._task), strict=True
        )
        return tasks, max(sizes[0] * matrix.is_whole, workers * len(tasks[0].sums))

    async def _task(self, peer: Peer) -> tuple[CgTask, int]:
        pieces, k = self.strips.pieces, peer.worker
        A, numbering, cuts = self.strips.rows(k), Numbering(pieces.rows(k)), pieces.own_cuts(k)
        A = A._replace(columns=numbering.places(A.columns))
        count, size, turns = numbering.count, numbering.size, pieces.turn_of(k, numbering.ghosts)
        sides, box = np.empty(len(A.values), np.int8), np.zeros((cg_task.AWAKE + 1, count))
        ghosts = await link(peer, numbering, numbering.ghost_places(), pieces.edges)
        diagonal, inverse = np.empty(size), box[cg_task.INVERSE]
        row_facts(0, count, A, 0, diagonal, inverse)
        await share(peer, ghosts, diagonal)
        box[cg_task.DIAGONAL] = diagonal[:count]
        find_sides(A, cuts, turns, sides, diagonal, inverse)
        np.divide(1.0, inverse, out=inverse, where=inverse != 0)
        peer.work += 5 * len(A.values)
        by_turn = [ghosts.where(turns == turn) for turn in range(pieces.turns)]
        mail, board_size = await plan_mail(peer, [*by_turn, ghosts])

        own_turns = np.arange(*pieces.firsts[k : k + 2]) % pieces.turns
        order = np.argsort(own_turns, kind="stable")
        signals, part_work = new_signals(), np.zeros(pieces.turns + 2, np.int64)
        signals[WORDS], part_work[-1] = 2 * np.diff(pieces.firsts).max(), 4 * len(A.values)
        L, U, E = (Side.blank(count, np.count_nonzero(sides == x)) for x in (BEFORE, AFTER, BESIDE))
        return CgTask(
            signals=signals,
            mail=mail,
            part_work=part_work,
            program=self._table,
            state=np.array([0, 0, 0, k, peer.workers]),
            A=A,
            sides=sides,
            pieces=np.c_[cuts[order], cuts[order + 1], 0 * order, 0 * order, order].copy(),
            turn_cuts=np.searchsorted(own_turns[order], np.arange(pieces.turns + 1)),
            box=box,
            z=np.zeros(size),
            scale=np.zeros(size),
            places=np.zeros(size, np.uint32),
            free_rows=np.zeros(count + 1, np.uint32),
            L=L,
            U=U,
            E=E,
            vectors=np.zeros((cg_task.U + 1, size + 1)),
            sums=np.zeros(signals[WORDS]),
            numbers=np.zeros(cg_task.LENGTH + 1),
        ), board_size

    def load(self, z: Vector) -> None:
        def take(task: CgTask, z: Vector, *problem: Vector) -> None:
            task.z[: len(z)], task.numbers[:] = z, 0.0
            task.box[cg_task.AWAKE] = task.box[cg_task.INVERSE]
            for row, vector in zip(task.box, problem, strict=False):
                row[:] = vector

        self.strips.hand_out(take, self._tasks, z, self.run.q, self.run.lower, self.run.upper)

    def sweep(self) -> Vector:
        """Take the last step that was tried, unless it was refused; sweep; return the iterate."""
        self._run(self._sweeps)
        return self.strips.gather(lambda task: task.z, self._tasks)

    def solve_free_rows(self, w: Vector, shift: float, held: float, most: int) -> int:
        """Solve (M + shift D) x = -w roughly, and return the steps that it took."""
        self.strips.hand_out(lambda task, w: np.copyto(task.box[cg_task.W], w), self._tasks, w)
        self._set({cg_task.SHIFT: shift, cg_task.HELD: held, cg_task.SIZE: 1.0, cg_task.GOAL: 0.0})
        self._run(self._start)
        self._set(
            {cg_task.GOAL: _REDUCTION * self._tasks[0].numbers[cg_task.SIZE], cg_task.RATIO: 0}
        )
        used = 0
        while used < most and not self._team.finished:
            used += self._run(self._step, most - used)
        return used

    def try_step(self, length: float) -> tuple[float, float]:
        """The slope and the curvature toward the projection of a step along x."""
        self._set({cg_task.LENGTH: length})
        self._run(self._trial)
        slope, curvature = self._tasks[0].numbers[cg_task.TOTALS :][:2]
        return slope, curvature

    def refuse_step(self) -> None:
        self._set({cg_task.LENGTH: 0.0})

    def _set(self, numbers: dict[int, float]) -> None:
        for task in self._tasks:
            task.numbers[list(numbers)] = list(numbers.values())

    def _run(self, program: range, phases: int = 1) -> int:
        for task in self._tasks:
            task.state[: cg_task.WORKER] = program.start, program.start, program.stop
        return self._team.advance(phases, self._schedule)
