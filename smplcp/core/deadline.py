"""The time limit of the solve on this thread, for work that is far below its supervisor."""

import contextlib
import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar


class OutOfTime(BaseException):
    """Like Ctrl-C, it passes through all handlers up to the supervisor."""


_seconds_left: ContextVar[Callable[[], float]] = ContextVar("left", default=lambda: math.inf)


@contextlib.contextmanager
def within(seconds_left: Callable[[], float]) -> Iterator[None]:
    token = _seconds_left.set(seconds_left)
    try:
        yield
    finally:
        _seconds_left.reset(token)


def check_time() -> None:
    if _seconds_left.get()() <= 0:
        raise OutOfTime
