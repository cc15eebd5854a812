"""Following one of Lemke's paths, alone or on a team, and refining the point where it ends."""

import functools
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from smplcp.core.memory import require_memory
from smplcp.core.problem import Vector
from smplcp.jit.lanes import LANES
from smplcp.methods.base import Run, Step
from smplcp.methods.pivoting import pivot_task, tableau_kernels
from smplcp.methods.pivoting.pivot_task import PivotTask
from smplcp.methods.pivoting.tableau_kernels import Box, Form
from smplcp.runtime.base import Schedule, Team
from smplcp.runtime.exchange import new_signals, no_mail

DEFAULT_COVERING = np.zeros(0)

_ENTRIES_FOR_A_WORKER = 40_000
_ALONE_SIZE = 280  # below this a second worker does not pay, and neither does a team's loop
_WORK_BETWEEN_STEPS = 10**8
_MOST_PHASES = 10**6  # a team pauses by itself, for limits and Ctrl-C
_REFINEMENTS = 3
_NO_MAIL = no_mail()


class Tolerances(NamedTuple):
    """For a problem scaled to about 1, in the order of `PivotTask.tolerances`."""

    least_pivot: float = 1e-12  # a smaller entry of the entering column counts as zero
    slack: float = 1e-14  # rows that block within this of the first are tied
    negligible: float = 1e-12  # an artificial variable this small ends the path

    @classmethod
    def for_tol(cls, tol: float) -> "Tolerances":
        return cls(negligible=min(1e-12, tol / 100))

    def widened(self) -> list["Tolerances"]:
        """These, and wider ones to start again with if rounding hides ties and causes a cycle."""
        return [self._replace(least_pivot=k * self[0], slack=k * self[1]) for k in (1.0, 1e2, 1e4)]


def scaled_box(run: Run) -> Box:
    matrix = run.matrix

    def scale_columns() -> Vector:
        scale = np.empty(matrix.n)
        tableau_kernels.scale_columns(matrix.dense, matrix.row_scale, scale)
        return scale

    column_scale = matrix.cached("column_scale", scale_columns)
    return Box(matrix.dense, run.q, run.lower, run.upper, matrix.row_scale, column_scale)


def new_form(n: int) -> Form:
    floats = np.empty((4, 4 * n))
    counts, source = np.empty(2, np.int64), np.empty(4 * n, np.int64)
    return Form(counts, source, floats[0], floats[1], floats[2], floats[3], np.empty(n))


def new_task(size: int, worker: int = 0, workers: int = 1) -> PivotTask:
    count = (size + 1) * (worker + 1) // workers - (size + 1) * worker // workers
    padded = -(-size // LANES) * LANES
    floats = np.empty((count + 2) * padded + LANES)
    if size > _ALONE_SIZE:  # start on a cache line, so that no vector straddles two
        floats = floats[-floats.ctypes.data // 8 % LANES :]
    rows = floats[: (count + 2) * padded].reshape(count + 2, padded)
    integers = np.zeros((3, size + 1), np.int64)
    return PivotTask(
        new_signals(),
        _NO_MAIL,
        np.array([count * size + 1]),
        rows[:count],
        rows[count],
        rows[count + 1],
        integers[0],
        integers[1],
        np.empty(2 * size + 1, np.int64),
        integers[2],
        np.zeros(pivot_task.STATE_LENGTH, np.int64),
        np.empty(3),
        worker,
        workers,
    )


def require_tableau_memory(size: int, n: int) -> None:
    require_memory(8.0 * (size * size + n * n), f"Lemke's tableau ({size:,} rows, dense)")


class LemkePath:
    """The almost complementary path of one covering vector.

    Without `on_team`, a small problem is pivoted by direct calls, which cost less. `refines` needs
    a box with the run's own unknowns.
    """

    def __init__(
        self,
        run: Run,
        box: Box,
        covering: Vector,
        tolerances: Tolerances,
        *,
        on_team: bool = False,
        refines: bool = True,
    ) -> None:
        self.run, self.box, n = run, box, len(box.q)
        self._refines = refines
        self.form, self.z = new_form(n), np.empty(n)
        self.size = size = tableau_kernels.plan_form(box, self.form, covering, self.z)
        self.team: Team | None = None
        self.tasks: Sequence[PivotTask]
        if on_team or size > _ALONE_SIZE:
            require_tableau_memory(size, n)
            workers = min(run.runtime.worker_count(size**2 // _ENTRIES_FOR_A_WORKER), size + 1)
            build = functools.partial(_team_tasks, size, *run.runtime.members(workers))
            self.team = run.runtime.team(("lemke", size, workers), build)
            self.tasks = self.team.tasks
            run.runtime.split(self._load, size + 1, size**2)
        else:
            self.tasks = [new_task(size)]
            self._load(0, size + 1)
        for task in self.tasks:
            task.tolerances[:] = tolerances
            tableau_kernels.start_path(task, self.form)
        self._state = self.tasks[0].state

    def _load(self, start: int, stop: int) -> None:
        for task in self.tasks:
            tableau_kernels.load_columns(start, stop, task, self.box.M, self.form)

    @property
    def pivots(self) -> int:
        return int(self._state[pivot_task.PIVOTS])

    def multiply_adds(self) -> int:
        """Of the pivots so far, as one worker would make them. Every MPI rank must ask at once."""
        updates = sum(int(task.state[pivot_task.UPDATES]) for task in self.tasks)
        if self.team is not None:
            updates = int(self.run.runtime.total(np.array([float(updates)]))[0])
        return self.size * (updates + 3 * self.pivots)  # with the values and the ratio test

    @property
    def on_ray(self) -> bool:
        return bool(self._state[pivot_task.STAGE] == pivot_task.ON_RAY)

    @property
    def in_cycle(self) -> bool:
        return bool(self._state[pivot_task.STAGE] == pivot_task.IN_CYCLE)

    @property
    def ended(self) -> bool:
        return bool(self._state[pivot_task.STAGE] != pivot_task.PIVOTING)

    def follow(self, most: float = np.inf) -> Generator[Step, None, None]:
        """Pivot to the path's end, or `most` times. The last step is measured by the supervisor."""
        monitor = self.run.monitor
        while True:
            if self.team is None:
                count = min(monitor.allowance(), _WORK_BETWEEN_STEPS // (self.size**2 + 500))
                count = int(min(count, most - self.pivots))
                done = pivot_task.pivot_alone(self.tasks[0], np.empty(self.size + 1), count)
            elif self.ended:
                done = 0
            else:
                count = int(min(monitor.allowance(), most - self.pivots, _MOST_PHASES))
                done = self.team.advance(count, Schedule.lockstep(len(self.tasks)))
            values = self.tasks[0].values.copy()
            tableau_kernels.read_point(self.tasks[0], self.box, self.form, values, self.z)
            if self.ended or self.pivots >= most:
                break
            yield Step(self.z, done)
        monitor.restart_pace()
        # A large tableau gathers rounding errors, and there a refinement costs next to nothing.
        if self.team is not None and self._refines and not self.on_ray:
            self.refine()
        yield Step(self.z, done)

    def refine(self) -> Vector:
        """Improve the last point from the caller's data; the tableau holds the basis's inverse."""
        judge, task = self.run.monitor.judge, self.tasks[0]
        values, defects = task.values.copy(), np.empty(self.size)
        best = point = judge.measure(self.z)
        for _ in range(_REFINEMENTS):
            tableau_kernels.find_defects(task, self.form, values, point.w, defects)
            correction = np.zeros_like(values)
            for each in self.tasks:
                tableau_kernels.correct_values(each, defects, correction)
            values += self.run.runtime.total(correction)
            tableau_kernels.read_point(task, self.box, self.form, values, self.z)
            point = judge.measure(self.z)
            gained = point.residual < best.residual / 2
            best = min(best, point, key=lambda each: each.residual)
            if not gained or best.residual < 1e-14:
                break
        self.z[:] = best.z
        return self.z

    def ray(self) -> Vector:
        """The direction in z of the ray on which the path ended."""
        task, form, pieces = self.tasks[0], self.form, self.form.counts[0]
        rates = np.zeros(2 * self.size + 1)
        rates[task.basic[: self.size]] = np.maximum(-task.column[: self.size], 0.0)
        rates[self._state[pivot_task.ENTERING]] = 1.0
        moves = rates[self.size : self.size + pieces] * form.column_factor[:pieces]
        return np.bincount(form.source[:pieces], moves, len(self.z)).astype(float)


def _team_tasks(size: int, held: Sequence[int], workers: int) -> tuple[list[PivotTask], int]:
    return [new_task(size, worker, workers) for worker in held], workers * (size + 1)
