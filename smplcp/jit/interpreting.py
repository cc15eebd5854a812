"""Running a kernel as plain Python, for work too small to be worth seconds of compiling."""

import functools
import time
from types import FunctionType
from typing import Any

import numpy as np

from smplcp.jit import lanes

_TINY = 12  # rows
_PATIENCE = 0.5  # seconds of interpreting, after which more calls are likely to follow

_INTRINSICS = {
    id(lanes.broadcast): lambda value: value,
    id(lanes.load): lambda array, at: array[at : at + lanes.LANES],
    id(lanes.store): lambda array, at, values: np.copyto(array[at : at + lanes.LANES], values),
    id(lanes.multiply_add): lambda a, b, c: a * b + c,
}


class Reluctant:
    """A kernel that puts off compiling while it has had only tiny problems, and few of them."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._seconds_left = _PATIENCE

    def __call__(self, *arguments: Any, rows: int) -> Any:
        if rows <= _TINY and self._seconds_left > 0 and not self._is_stored:
            start = time.perf_counter()
            try:
                with np.errstate(all="ignore"):
                    return interpreted(self._kernel)(*arguments)
            finally:
                self._seconds_left -= time.perf_counter() - start
        self._seconds_left = 0.0
        return self._kernel(*arguments)

    @functools.cached_property
    def _is_stored(self) -> bool:
        try:
            cache = self._kernel._cache
            return any(cache._folder.glob(f"{cache._name}.{cache._version}.*.nbc"))
        except Exception:  # as in the cache, which rests on private parts of Numba
            return False


@functools.cache
def interpreted(kernel: Any) -> Any:
    """The kernel's own source, with the kernels that it calls interpreted too."""
    function = getattr(kernel, "py_func", kernel)
    scope = dict(function.__globals__)
    for name in scope.keys() & function.__code__.co_names:
        value = scope[name]
        is_kernel = hasattr(value, "py_func")
        scope[name] = interpreted(value) if is_kernel else _INTRINSICS.get(id(value), value)
    return FunctionType(function.__code__, scope, function.__name__, function.__defaults__)
