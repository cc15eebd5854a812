"""The limit on BLAS's own threads, which would spin beside our workers."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any


class _BlasLimits:
    """The limit is process-wide, so overlapping solves share it: the lowest wins."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.wanted: list[int] = []
        self.limiter: Any = None

    def change(self, edit: Callable[[list[int], int], None], threads: int) -> None:
        with self.lock:
            edit(self.wanted, threads)
            if self.limiter is not None:
                self.limiter.restore_original_limits()
                self.limiter = None
            if self.wanted:
                libraries = _blas_libraries("scipy.linalg" in sys.modules)
                current = [library.num_threads for library in libraries.lib_controllers]
                self.limiter = libraries.limit(limits=min(self.wanted + current))


@functools.cache
def _blas_libraries(scipy_is_loaded: bool) -> Any:
    """Finding them takes milliseconds, so look again only once SciPy has loaded its own."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


_limits = _BlasLimits()


@contextlib.contextmanager
def blas_threads(threads: int) -> Iterator[None]:
    limits = _limits
    limits.change(list.append, threads)
    try:
        yield
    finally:
        limits.change(list.remove, threads)


def _forget_limits() -> None:
    global _limits
    _limits = _BlasLimits()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_limits)  # the parent's solves don't go on there
