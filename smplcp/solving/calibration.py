"""The costs of the preset "calibrated", from a second of real solves on this computer."""

import contextvars
import functools
import math
import statistics
import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.cores import core_count
from smplcp.core.problem import Problem
from smplcp.core.result import Result
from smplcp.methods.pivoting.lemke_path import new_task
from smplcp.methods.pivoting.pivot_task import update_columns
from smplcp.runtime.emulator.machine import MachineModel
from smplcp.solving.workspace import KEEP, Request, Workspace

_TRIALS = 5
_GRID, _SWEEPS = 300, 300  # too large for a core's own cache, as most problems worth timing are
_TINY_GRID, _BARRIERS = 4, 20_000
_WAIT_FOR_JITTER = 0.56  # the later of two normal times is this many deviations past their mean


@functools.cache
def measure_costs() -> dict[str, Any]:
    """Keywords of a `Machine`. They are measured once in a process."""
    return contextvars.Context().run(_measure)  # out of sight of any progress bar


def _measure() -> dict[str, Any]:
    problem = _membrane(_GRID)
    # On this machine, a second stands for one multiply-add.
    counted = _sweep(problem, _SWEEPS, machine=MachineModel(operation=1.0, driver_operation=1.0))
    trials = sorted((_sweep(problem, _SWEEPS) for _ in range(_TRIALS)), key=lambda r: r.seconds)
    timed = trials[_TRIALS // 3]  # the slowest were disturbed
    operation = _busy(timed) / _busy(counted)
    tiny = [_sweep(_membrane(_TINY_GRID), _BARRIERS, time_limit=0.02) for _ in range(_TRIALS)]
    barrier = min(_in_team(run) / max(run.iterations, 1) for run in tiny)
    return {
        "operation": operation,
        "pivot_operation": _pivot_operation(),
        "driver_operation": _outside_team(timed) / _outside_team(counted),
        "barrier": barrier,
        "jitter": min((_in_team(timed) / _busy(timed) - 1) / _WAIT_FOR_JITTER, 0.5),
    }


def _membrane(side: int) -> Problem:
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return Problem(sp.kronsum(line, line), np.sin(np.arange(side**2) * 9 / side**2) - 0.5)


def _sweep(
    problem: Problem,
    sweeps: int,
    machine: MachineModel | None = None,
    time_limit: float | None = None,
) -> Result:
    omega = 1.9 if problem.n > 100 else 1e-3  # either way, far from solved at the end
    workers = min(core_count(), 2)
    limits = 1e-8, sweeps, time_limit, None, None
    request = Request("sync", {"omega": omega}, limits, "threads", workers, machine, None, False)
    return Workspace(problem, 0, math.inf, request).solve(None, None, KEEP, KEEP)


def _busy(run: Result) -> float:
    return statistics.mean(worker.busy for worker in run.workers)


def _in_team(run: Result) -> float:
    return statistics.mean(worker.busy + worker.waiting for worker in run.workers)


def _outside_team(run: Result) -> float:
    return max(run.seconds - _in_team(run), 0.0)


def _pivot_operation() -> float:
    """On one worker's half of a tableau with 800 rows."""
    task, times = new_task(800, worker=0, workers=2), []
    task.columns[:], task.column[:] = 1.0, 1.0
    for _ in range(40):
        start = time.perf_counter()
        update_columns(task.columns, task.column)
        times.append(time.perf_counter() - start)
    return statistics.median(times) / (2 * task.columns.size)
