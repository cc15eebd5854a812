"""A solve whose time is worth reporting."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from smplcp.driver import solve
from smplcp.methods.base import Method
from smplcp.methods.relaxation import Relaxation
from smplcp.problem import Problem
from smplcp.result import Result, Status

FINISHED = (Status.SOLVED, Status.STOPPED)

_WARM_SECONDS = 0.5
_STARTED_ONCE = ("processes", "mpi")


def timed_solve(problem: Problem, method: Method, keywords: dict[str, Any], cold: bool) -> Result:
    """Unlike `solve`, it lets Ctrl-C through.

    A `cold` run is done again if it was short: imports and fresh threads will have slowed it.
    """
    with _noting_interrupts() as interrupts:
        result = solve(problem, method=method, **keywords)
    if interrupts or result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    # Processes start afresh each time, ranks might disagree on it, and a callback would see both.
    once = result.emulated or keywords.get("backend") in _STARTED_ONCE or keywords.get("callback")
    if cold and result.seconds < _WARM_SECONDS and not once:
        return timed_solve(problem, method, keywords, cold=False)
    return result


def workers_used(method: Method, asked: int | None, result: Result) -> int:
    """A relaxation reports each of its workers. Other methods may share out loops unreported."""
    reported = len(result.workers)
    return reported if reported > 1 or isinstance(method, Relaxation) else asked or 1


@contextlib.contextmanager
def _noting_interrupts() -> Iterator[list[int]]:
    """The status alone would miss a Ctrl-C that came when the best iterate already passed."""
    noted: list[int] = []

    def note(number: int, _: Any) -> None:
        noted.append(number)
        raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        in_charge = threading.current_thread() is threading.main_thread()
        if in_charge and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, note))
        yield noted
