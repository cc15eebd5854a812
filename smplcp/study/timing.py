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


def for_repeat(
    method: Method, keywords: dict[str, Any], repeat: int
) -> tuple[Method, dict[str, Any]]:
    """A machine or a random order gets its next seed, or all repeats would be the same run."""

    def reseeded(owner: Any) -> Any:
        return dataclasses.replace(owner, seed=owner.seed + repeat - 1) if repeat > 1 else owner

    if getattr(method, "ordering", None) == "random":
        method = reseeded(method)
    if (machine := keywords.get("machine")) is not None:
        keywords = keywords | {"machine": reseeded(machine)}
    return method, keywords


def was_interrupted(result: Result) -> bool:
    """The status alone would miss a Ctrl-C that came when the best iterate already passed."""
    return result.status is Status.INTERRUPTED or bool(result.details.get("interrupted"))


def workers_used(method: Method, asked: int | None, result: Result) -> int:
    """A relaxation reports each of its workers. Other methods may share out loops unreported."""
    reported = len(result.workers)
    return reported if reported > 1 or isinstance(method, Relaxation) else asked or 1
