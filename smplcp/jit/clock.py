"""A clock that leaves out compilation."""

import threading
import time
from typing import Any

from numba.core import event


def running_time() -> float:
    """A clock in seconds that stands still while this thread compiles or loads a kernel."""
    return time.perf_counter() - _pauses.seconds


class _Pauses(threading.local):
    seconds = 0.0
    depth = 0
    since = 0.0


class _CompilerTimer(event.Listener):
    def on_start(self, _: Any) -> None:
        if not _pauses.depth:
            _pauses.since = time.perf_counter()
        _pauses.depth += 1

    def on_end(self, _: Any) -> None:
        _pauses.depth -= 1
        if not _pauses.depth:
            _pauses.seconds += time.perf_counter() - _pauses.since


_pauses = _Pauses()
event.register("numba:compiler_lock", _CompilerTimer())
