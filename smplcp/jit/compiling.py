"""The decorator that compiles a kernel, and the choice of one by the type of its argument.

Numba's private names only make compiling quicker here, and each may be missing.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import lower_builtin, register_jitable, type_callable

from smplcp.jit.cache import attach_cache
from smplcp.jit.ctrl_c import guarded

_PIPELINE: dict[str, type] = {}
if numba.__version__.startswith("0.68."):  # a change in its private classes might go unnoticed
    with contextlib.suppress(Exception):
        from smplcp.jit.lowering import Pipeline

        _PIPELINE["pipeline_class"] = Pipeline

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
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": set(math)}
    options |= _if_known(forceinline=inline, no_cfunc_wrapper=True, _nrt=allocates)
    outer = _dispatcher(function, options, "")
    if bare := _if_known(no_cpython_wrapper=True):
        with contextlib.suppress(AttributeError, TypeError):
            outer.twin = functools.cache(lambda: _dispatcher(function, options | bare, "-inner"))
            outer.__class__ = _with_twin(outer.__class__)
    return outer


def _dispatcher(function: Any, options: dict[str, Any], suffix: str) -> Any:
    dispatcher = numba.jit(**options, **_PIPELINE)(function)
    attach_cache(dispatcher, function, options, suffix)
    for entry in "_compile_for_args", "compile":  # from Python, and from a compiled caller
        with contextlib.suppress(AttributeError):
            setattr(dispatcher, entry, guarded(getattr(dispatcher, entry)))
    return dispatcher


@functools.cache
def _with_twin(plain: type) -> type:
    """Compiled callers get a twin without the wrapper for Python, which takes half the time."""

    class Kernel(plain):
        @property
        def _numba_type_(self) -> Any:
            return numba.typeof(self.twin())

        def __reduce__(self) -> str:  # by name, like a function
            return str(self.__qualname__)

    return Kernel


def _if_known(**options: bool) -> dict[str, bool]:
    return {name: value for name, value in options.items() if _is_option(name)}


@functools.cache
def _is_option(name: str) -> bool:
    """Numba itself would object only when it compiles."""
    try:
        return hasattr(numba.njit(lambda: None).targetdescr.options, name)
    except AttributeError:
        return False


def driver(function: Any) -> Any:
    """Plain Python for a Python caller, and compiled for a kernel. Its loops should be short."""
    options = _if_known(_nrt=False, no_cfunc_wrapper=True)
    return register_jitable(error_model="numpy", **options, **_PIPELINE)(function)


def by_type(kernels: dict[type, Any]) -> Callable[..., Any]:
    """One name for several kernels, chosen by the named tuple that is the first argument.

    Compiled callers choose at compile time, so only the kernels in use are ever compiled. The
    module that defines a named tuple may add it to `kernels` later.
    """

    def choose(first: Any, *rest: Any) -> Any:
        return kernels[type(first)](first, *rest)

    def resolve(typing: Any, kinds: Any) -> tuple[Any, Any]:
        callee = numba.typeof(kernels[kinds[0].instance_class])
        return callee, typing.resolve_function_type(callee, tuple(kinds), {})

    # `overload` would compile a go-between for each kernel, in every process.
    @type_callable(choose)
    def type_call(typing: Any) -> Any:
        def typer(first: Any, a: Any = None, b: Any = None, c: Any = None, d: Any = None) -> Any:
            given = (each for each in (first, a, b, c, d) if each is not None)
            kinds = list(map(numba.types.unliteral, given))
            return resolve(typing, kinds)[1].return_type(*kinds)

        return typer

    @lower_builtin(choose, numba.types.VarArg(numba.types.Any))
    def lower_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_function(*resolve(context.typing_context, signature.args))(
            builder, arguments
        )

    return choose
