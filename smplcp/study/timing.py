"""A solve whose time is worth reporting."""

import dataclasses
from typing import Any

from smplcp.core.problem import Problem
from smplcp.core.result import Result, Status
from smplcp.methods.base import Method
from smplcp.methods.relaxation.base import Relaxation
from smplcp.solving.solver import solve

FINISHED = (Status.SOLVED, Status.STOPPED)

_WARM_SECONDS = 0.5
_STARTED_ONCE = ("processes", "mpi")


def timed_solve(problem: Problem, method: Method, keywords: dict[str, Any], cold: bool) -> Result:
    """Unlike `solve`, it lets Ctrl-C through.

    A `cold` run is done again if it was short: imports and fresh threads will have slowed it.
    """
    result = solve(problem, method=method, **keywords)
    if was_interrupted(result):
        raise KeyboardInterrupt
    # Processes start afresh each time, ranks might disagree on it, and a callback would see both.
    once = result.emulated or keywords.get("backend") in _STARTED_ONCE or keywords.get("callback")
    if cold and result.seconds < _WARM_SECONDS and not once:
        return timed_solve(problem, method, keywords, cold=False)
    return result


def for_repeat(keywords: dict[str, Any], repeat: int) -> dict[str, Any]:
    """A machine gets its next seed for each repeat, or all would be the same run."""
    if repeat == 1 or (machine := keywords.get("machine")) is None:
        return keywords
    return keywords | {"machine": dataclasses.replace(machine, seed=machine.seed + repeat - 1)}


def reseeded(method: Method, repeat: int) -> Method:
    """The same for a random order."""
    changes: dict[str, Any] = {}
    if getattr(method, "ordering", None) == "random":
        changes["seed"] = vars(method)["seed"] + repeat - 1
    return dataclasses.replace(method, **changes) if changes else method


def was_interrupted(result: Result) -> bool:
    """The status alone would miss a Ctrl-C that came when the best iterate already passed."""
    return result.status is Status.INTERRUPTED or bool(result.details.get("interrupted"))


def workers_used(method: Method, asked: int | None, result: Result) -> int:
    """A relaxation reports each of its workers. Other methods may share out loops unreported."""
    reported = len(result.workers)
    return reported if reported > 1 or isinstance(method, Relaxation) else asked or 1
