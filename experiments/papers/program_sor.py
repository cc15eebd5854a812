"""GPSOR and ASOR as we read Thompson to have run them on her linear programs."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.papers.program_task import SCALARS, ProgramTask
from smplcp.core.sparse import as_csr
from smplcp.methods.base import Method, Run, Step, Steps
from smplcp.runtime.base import Schedule
from smplcp.runtime.exchange import REPEATS, new_signals, no_mail


@dataclass(frozen=True, eq=False)
class ProgramSOR(Method):
    """Solves `least_norm_problem(c, A, b, epsilon)` without reading M, which only judges it.

    Thompson (1987), Algorithms 2.2 and 2.3 on u alone, with a sweep on v after each line search.

    Args:
        A: The program's constraints, as a CSR array with no empty row.
        omega: For both u and v.
        sweeps, ratio: As for `asor`. One sweep gives GPSOR.
    """

    name = "program_sor"
    parallel = True

    A: Any
    omega: float
    sweeps: int = 1
    ratio: float = 0.25

    def steps(self, run: Run) -> Steps:
        (m, n), workers = self.A.shape, run.runtime.worker_count(1)
        cuts = [m * k // workers for k in range(workers + 1)]
        blocks = list(itertools.starmap(slice, itertools.pairwise(cuts)))
        team = run.runtime.team(
            (self.name, workers),
            lambda: (
                [self._task(rows, k, workers) for k, rows in enumerate(blocks)],
                workers * (n + SCALARS),
            ),
        )
        c, u, v = -run.q[m:], run.z0[:m], run.z0[m:]
        b, r = -run.q[:m] - self.A @ c, self.A.T @ u + v - c
        for task, rows in zip(team.tasks, blocks, strict=True):
            task.b[:], task.v[:] = b[rows], v
            task.u[:] = task.swept_u[:] = u[rows]
            task.r[:] = task.swept_r[:] = r
            task.last_move[0], task.signals[REPEATS] = np.inf, self.sweeps
        while True:
            count = team.advance(run.monitor.burst(), Schedule.lockstep(workers))
            yield Step(np.concatenate([*(task.u for task in team.tasks), team.tasks[0].v]), count)

    def _task(self, rows: slice, worker: int, workers: int) -> ProgramTask:
        A = self.A[rows]
        m, n = A.shape
        return ProgramTask(
            new_signals(),
            no_mail(),
            np.array([A.nnz + 2 * m]),  # a row that moves costs its nonzeros again
            as_csr(A),
            diagonal=A.power(2).sum(axis=1),
            b=np.empty(m),
            u=np.empty(m),
            swept_u=np.empty(m),
            v=np.empty(n),
            r=np.empty(n),
            swept_r=np.empty(n),
            last_move=np.empty(1),
            omega=float(self.omega),
            sweeps=self.sweeps,
            ratio=float(self.ratio),
            worker=worker,
            workers=workers,
        )
