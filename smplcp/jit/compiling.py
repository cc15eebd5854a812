"""The decorator that compiles a kernel, and the choice of one by the type of its argument."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core.registry import CPUDispatcher
from numba.extending import overload

from smplcp.jit.cache import with_cache

# Naming the flags keeps NaN and infinity meaningful, which fastmath=True would not.
FUSED = frozenset({"contract"})
REORDERED = frozenset({"contract", "reassoc", "nsz"})


def kernel(
    function: Any = None,
    *,
    math: frozenset[str] = frozenset(),
    allocates: bool = False,
    inline: bool = False,
) -> Any:
    """Compile a function on first use, without the GIL.

    `math` lists the liberties that the compiler may take. A kernel that creates an array or assigns
    one array to a slice needs `allocates`; the others skip reference counting.
    """
    if function is None:
        return functools.partial(kernel, math=math, allocates=allocates, inline=inline)
    if numba.config.DISABLE_JIT:
        return function
    options = {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        "fastmath": set(math),
        "forceinline": inline,
        "no_cfunc_wrapper": True,
        "_nrt": allocates,
    }
    return with_cache(_Kernel(function, targetoptions=options), "")


class _Kernel(CPUDispatcher):
    """Compiled callers get a twin without the wrapper for Python, which takes half the time."""

    @functools.cached_property
    def _twin(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return with_cache(CPUDispatcher(self.py_func, targetoptions=options), "-inner")

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_


def by_type(kernels: dict[type, Any]) -> Callable[..., Any]:
    """One name for several kernels, chosen by the named tuple that is the first argument.

    Compiled callers choose at compile time, so only the kernels in use are ever compiled. The
    module that defines a named tuple may add it to `kernels` later.
    """

    def choose(first: Any, *rest: Any) -> Any:
        return kernels[type(first)](first, *rest)

    def specialise(first, *rest):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN002, ANN202
        chosen = kernels[first.instance_class]
        return lambda first, *rest: chosen(first, *rest)

    overload(choose, jit_options={"_nrt": False, "no_cfunc_wrapper": True})(specialise)
    return choose
