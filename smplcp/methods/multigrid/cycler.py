"""A team of multigrid workers, as the method sees it."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.methods.base import Run
from smplcp.methods.multigrid import cycle_task
from smplcp.methods.multigrid.cycle_task import CycleTask
from smplcp.methods.multigrid.hierarchy import Hierarchy, Part, Shape
from smplcp.methods.multigrid.levels import Level
from smplcp.methods.multigrid.programs import Programs
from smplcp.methods.relaxation.per_worker import Planner
from smplcp.runtime.base import Schedule
from smplcp.runtime.exchange import REPEATS, STAGE, new_signals
from smplcp.runtime.task_table import task_table

_AT_A_CUT = 0.75
_CYCLE_WORK = 20  # over a worker's nonzeros on the finest level


def _finest(task: Any) -> Level:
    return task.levels.items[0]


class Cycler:
    """`plan` gives each worker's sweeps in the phases of a chaotic run."""

    def __init__(
        self, run: Run, hierarchy: Hierarchy, mode: str, sweeps: int, plan: Planner | None
    ) -> None:
        self.run, self.hierarchy, self.strips = run, hierarchy, hierarchy.strips
        self._sweeps, self._plan, self._phases = sweeps, plan, 0
        self._plain = Schedule.lockstep(self.strips.workers)._replace(free=mode == "async")
        matrix = run.matrix
        self._is_uniform = all(map(matrix.is_constant, (run.lower, run.upper)))
        self._is_symmetric = matrix.symmetric and matrix.diagonal_is_positive
        key: Hashable = hierarchy, mode, sweeps
        self.programs = matrix.cached(
            key,
            lambda: Programs(
                hierarchy.shapes, mode, sweeps, self._is_symmetric, hierarchy.has_flow
            ),
        )
        self.team = run.runtime.team((key, self._is_uniform), self._build)
        self.tasks = self.team.tasks
        self._set_own_sweeps()

    def _build(self) -> tuple[list[Any], int]:
        hierarchy = self.hierarchy

        def with_bounds(level: Level) -> Level:
            lower, upper = np.zeros((2, len(level.b)))
            return level._replace(lower=lower, upper=upper)

        def damped_at_cuts(level: Level, shape: Shape) -> Level:
            """Both sides of a cut sweep at once, and overshoot."""
            omegas, end = level.omegas.copy(), level.first_piece + len(level.omegas)
            is_at_cut = np.array([level.first_piece > 0, end < shape.pieces]) & bool(len(omegas))
            np.minimum.at(omegas, np.array([0, -1])[is_at_cut], _AT_A_CUT)
            return level._replace(omegas=omegas)

        def build(part: Part) -> CycleTask:
            levels = part.levels if self._is_uniform else list(map(with_bounds, part.levels))
            if self._plan is not None:
                levels = list(map(damped_at_cuts, levels, hierarchy.shapes))
            part_work = np.zeros(len(part.mail.sent_cuts), np.int64)
            part_work[-1] = _CYCLE_WORK * len(levels[0].A.values)
            head = new_signals(), part.mail, part_work, self.programs.table
            state = np.zeros(cycle_task.STATES, np.int64)
            sums = np.zeros((2, max(len(level.cuts) for level in levels)))
            rest = hierarchy.is_mirrored, sums, np.zeros(1), part.is_torn
            return CycleTask(*head, state, task_table(levels), part.scratch, *rest)

        return list(map(build, hierarchy.parts)), hierarchy.board_size

    def _load(self, z: Vector) -> None:
        """The problem, and the iterate z."""

        def take(task: CycleTask, z: Vector, q: Vector, diagonal: Vector, *box: Vector) -> None:
            level, own = _finest(task), slice(len(z))
            level.x[own] = z
            np.divide(q, diagonal, out=level.b[own])
            for local, bound in zip((level.lower, level.upper), box, strict=True):
                local[own] = bound[: len(local)] if len(bound) else 0.0

        run = self.run
        self.strips.hand_out(take, self.tasks, z, run.q, run.matrix.diagonal, run.lower, run.upper)
        run.runtime.charge_test(3 * run.matrix.n)
        self._run(self.programs.load)

    def gather(self) -> Vector:
        return self.strips.gather(lambda task: _finest(task).x, self.tasks)

    def warm_start(self, z: Vector) -> None:
        self._load(z)
        if self.run.matrix.largest(self.tasks[0].is_torn[0]):
            self._untruncate()
        self._smooth(self.programs.smooth, 1)

    def nested_start(self, origin: Vector) -> None:
        """Solve roughly for the step away from the box's point nearest 0, coarsest level first."""
        self._load(origin)
        self._untruncate()
        for program in self.programs.start:
            self._run(program)
        self._smooth(self.programs.smooth, 1)

    def cycle(self, was_yielded: bool) -> int:
        """Improve the iterate. Returns how many rows have changed sides."""

        def take(task: CycleTask, w: Vector, diagonal: Vector) -> None:
            np.divide(w, diagonal, out=_finest(task).w[: len(w)])

        matrix, runtime = self.run.matrix, self.run.runtime
        self.strips.hand_out(
            take, self.tasks, self.run.w_at(self.gather, was_yielded), matrix.diagonal
        )
        self._run(self.programs.correct)
        # By pieces, which don't depend on the workers.
        sums = np.zeros((3, self.hierarchy.shapes[0].pieces + 1))
        for task in self.tasks:
            first, count = _finest(task).first_piece, len(_finest(task).omegas)
            sums[:2, first : first + count] = task.sums[:, :count]
            sums[2, 0] += task.state[cycle_task.CHANGES]
        slope, curvature, changes = map(sum, runtime.total(sums).tolist())
        runtime.charge_test(2 * matrix.n)
        step = float(len(self.hierarchy.shapes) > 1)
        if self._is_symmetric and 0 < curvature < np.inf:
            step = min(max(-slope / curvature, 0.0), 1.0)
        self._smooth(self.programs.move_and_smooth, 2, step)
        return int(changes)

    def _untruncate(self) -> None:
        if self.run.matrix.largest(self.tasks[0].is_torn[0]):
            for task in self.tasks:
                _finest(task).was_free[:] = False
        self._run(self.programs.untruncate)

    def _set_own_sweeps(self) -> None:
        """A chaotic worker takes as many on the coarse levels as it next will on the finest."""
        if self._plan is not None:
            counts = self._plan(self._phases, 1)[0].counts
            for k, task in zip(self.strips.members, self.tasks, strict=True):
                task.state[cycle_task.SWEEPS] = counts[k, 0]

    def _smooth(self, program: range, times: int, step: float = 0.0) -> None:
        if self._plan is None:
            self._run(program, times * self._sweeps, step)
            return
        self._begin(program, 1, step)
        last = self._phases + times
        while self._phases < last:
            schedule, wanted = self._plan(self._phases, last - self._phases)
            self._phases += self.team.advance(wanted, schedule)
        self._set_own_sweeps()

    def _run(self, program: range, sweeps: int = 0, step: float = 1.0) -> None:
        """A program with this many `sweeps` of the finest level."""
        is_free, was_torn = self._plain.free, self.tasks[0].is_torn[0]
        self._begin(program, sweeps if is_free else min(sweeps, 1), step)
        self.tasks[0].is_torn[0] = True
        while self.tasks[0].state[cycle_task.CURSOR] < program.stop or is_free:
            if self.team.advance(1 if is_free else max(sweeps, 1), self._plain) and is_free:
                break
            for task in self.tasks:
                task.state[cycle_task.IS_REPORTED] = 0
        self.tasks[0].is_torn[0] = was_torn and program is not self.programs.untruncate

    def _begin(self, program: range, repeats: int, step: float) -> None:
        base = self.tasks[0].state[cycle_task.BASE] + len(self.programs.table) + 1
        state = program.start, program.stop, base, self._plain.free, -1, 0
        for task in self.tasks:
            task.state[: len(state)] = state
            task.signals[REPEATS], task.signals[STAGE], task.step[0] = repeats, 0, step
