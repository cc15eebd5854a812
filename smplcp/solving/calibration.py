"""The costs of the preset "calibrated", from two seconds of real solves on this computer."""

import contextvars
import functools
import math
import operator
import statistics
import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Problem
from smplcp.core.processors import core_count
from smplcp.core.result import Result
from smplcp.methods.pivoting.lemke_path import new_task
from smplcp.methods.pivoting.pivot_task import update_columns
from smplcp.runtime.emulator.machine_model import MachineModel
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
    grid, counted = _timed_and_counted(_membrane(_GRID), _SWEEPS)
    in_lanes = _busy(grid) / _busy(counted)
    scattered = operator.truediv(*map(_busy, _timed_and_counted(_tangle(_GRID**2 // 2), 30)))
    operation = max(scattered, in_lanes)
    tiny = [_sweep(_membrane(_TINY_GRID), _BARRIERS, time_limit=0.02) for _ in range(_TRIALS)]
    barrier = min(_in_team(run) / max(run.iterations, 1) / _stages(run) for run in tiny)
    waiting = _in_team(grid) - _busy(grid) - barrier * grid.iterations * _stages(grid)
    # The emulator charges the workers' share of each test at `operation`, so only the rest is left.
    tests = _outside_team(_sweep(_membrane(_GRID), _SWEEPS, MachineModel(operation=1.0)))
    unshared = max(_outside_team(grid) - tests * operation, 0.0)
    return {
        "operation": operation,
        "vector": min(operation / in_lanes, 100.0),
        "pivot_operation": _pivot_operation(),
        "driver_operation": unshared / (_outside_team(counted) - tests),
        "barrier": barrier,
        "jitter": min(max(waiting, 0.0) / _busy(grid) / _WAIT_FOR_JITTER, 0.5),
    }


def _timed_and_counted(problem: Problem, sweeps: int) -> tuple[Result, Result]:
    """A real run, and one on a machine on which a second stands for a multiply-add."""
    trials = sorted((_sweep(problem, sweeps) for _ in range(_TRIALS)), key=lambda r: r.seconds)
    counted = _sweep(problem, sweeps, MachineModel(operation=1.0, driver_operation=1.0))
    return trials[_TRIALS // 3], counted  # the slowest were disturbed


def _stages(run: Result) -> int:
    return int(run.details.get("stages", 1))


def _tangle(n: int) -> Problem:
    """A Laplacian on a random graph."""
    rng = np.random.default_rng(0)
    links = sp.coo_array((np.ones(4 * n), rng.integers(n, size=(2, 4 * n))), shape=(n, n)).tocsr()
    links += links.T
    return Problem(sp.diags_array(links.sum(axis=1) + 1e-3) - links, rng.random(n) - 0.6)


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
    speeds = None if machine else (1.0,) * workers  # these keep the workers from giving way
    request = Request("sync", {"omega": omega}, limits, "threads", workers, machine, speeds, False)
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
