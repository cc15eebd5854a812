"""The time limit and Ctrl-C, for work that is far below the supervisor of its solve."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, Self

from smplcp.core.side_process import SideProcess
from smplcp.core.thread_pool import run_together


class OutOfTime(BaseException):
    """Like Ctrl-C, it passes through all handlers up to the supervisor."""


class Deadline:
    """Within it, this thread has a time limit. At its end, nothing of its work is left running."""

    def __init__(self, seconds_left: Callable[[], float] | None) -> None:
        self.seconds_left = seconds_left
        self.side_process: SideProcess | None = None

    def __enter__(self) -> Self:
        self._token = _current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)
        if self.side_process is not None:
            self.side_process.kill()


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def check_time() -> None:
    if (deadline := _current.get()) and deadline.seconds_left and deadline.seconds_left() <= 0:
        raise OutOfTime


def run_abortably(calls: Sequence[Callable[[], Any]], board: Any, *, is_long: bool) -> None:
    """Run kernels side by side. Each must return soon after `board[0]` is set, and do nothing if it
    is set from the start."""
    check_time()
    if len(calls) == 1 and not is_long:
        calls[0]()
        return
    board[0] = 1
    calls[0]()  # compiles on this thread, whose clock leaves that out
    board[0] = 0
    run_together(calls, lambda: board[:1].fill(1), caller_works=not is_long, watch=check_time)


def call_killably(function: Callable[..., Any], *arguments: Any, is_long: bool) -> Any:
    """For a library that nothing can stop: a long call goes to a process that can be killed.

    The function must be one that pickle can name.
    """
    check_time()
    if not is_long:
        return function(*arguments)
    if (deadline := _current.get()) is None:
        with Deadline(None):
            return call_killably(function, *arguments, is_long=True)
    if deadline.side_process is None or not deadline.side_process.is_alive:
        try:
            deadline.side_process = SideProcess()
        except OSError:  # a late answer is better than none
            return function(*arguments)
    return deadline.side_process.call(function, arguments, check_time)
