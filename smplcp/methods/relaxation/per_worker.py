"""Options that have an entry for each worker, or are functions of the worker and the phase."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from smplcp.core.errors import InputError, check_choice, check_count
from smplcp.methods.base import Method, Run
from smplcp.methods.relaxation import given_blocks
from smplcp.runtime.base import Schedule

# Given the phases done and those wanted: the schedule, and for how many phases it holds.
Planner = Callable[[int, int], tuple[Schedule, int]]
AnyMethod = TypeVar("AnyMethod", bound=Method)

_PHASES_PLANNED = 256


def worker_count(method: Method, run: Run, work_for_one: int) -> int:
    """Options with one entry for each worker must agree with `workers`, or else set it."""
    source = "the number of MPI ranks" if run.runtime.name == "mpi" else "workers"
    count = run.runtime.workers
    for name, value in vars(method).items():
        if isinstance(value, tuple):
            if count is None:
                source, count = name, len(value)
            elif len(value) != count:
                raise InputError(
                    f"{name} needs one entry for each of the {count} workers (set by "
                    f"{source}), but has {len(value)}."
                )
    return count or run.runtime.worker_count(run.matrix.stored // work_for_one)


def check_sweeps(sweeps: Any) -> Any:
    if isinstance(sweeps, str):
        return check_choice("sweeps", sweeps, ["dynamic"])
    if isinstance(sweeps, list | tuple | np.ndarray) and np.ndim(sweeps) and len(sweeps):
        return tuple(check_count(f"sweeps[{k}]", count) for k, count in enumerate(sweeps))
    return sweeps if callable(sweeps) else check_count("sweeps", sweeps)


def ask_for_counts(sweeps: Callable[[int, int], int], run: Run, workers: int) -> Planner:
    """Call `sweeps` once for each worker and phase, in order, so that it may draw at random."""
    ahead: list[list[int]] = []
    numbers = list(map(run.runtime.first_number, range(workers)))
    first = 0  # the phase of ahead[0]

    def plan(done: int, wanted: int) -> tuple[Schedule, int]:
        nonlocal first
        del ahead[: done - first]
        first, wanted = done, min(wanted, _PHASES_PLANNED)
        for phase in range(done + len(ahead), done + wanted):
            ahead.append([check_count(f"sweeps({k}, {phase})", sweeps(k, phase)) for k in numbers])
        return Schedule(np.array(ahead, np.int64).T.copy()), wanted

    return plan


def without(method: AnyMethod, lost: list[int], n: int) -> AnyMethod:
    """For the workers that are left. Given blocks take over rows, and then have equal weights."""
    for worker in lost:
        options = vars(method)
        changes: dict[str, Any] = {
            name: value[:worker] + value[worker + 1 :]
            for name, value in options.items()
            if isinstance(value, tuple)
        }
        if options.get("blocks"):
            changes["blocks"] = given_blocks.taken_over(options["blocks"], worker, n)
        if options.get("weights"):
            changes |= {"weights": None}
        method = dataclasses.replace(method, **changes) if changes else method
    return method
