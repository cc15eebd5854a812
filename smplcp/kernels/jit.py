"""How kernels are compiled, cached and timed.

Numba's own cache goes stale when a callee in another file changes, and two processes that compile
at once can corrupt its index. Ours keeps one file for each specialisation, named after the source
of the kernel's module and of every kernel module that it imports.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event, serialize
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.extending import overload

# Naming the flags keeps NaN and infinity meaningful, which fastmath=True would not.
FUSED = frozenset({"contract"})
REORDERED = frozenset({"contract", "reassoc", "nsz"})

_KERNEL_IMPORT = re.compile(rb"^from smplcp\.kernels\.(\w+) import", re.MULTILINE)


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
    return _with_cache(_Kernel(function, targetoptions=options), "")


class _Kernel(CPUDispatcher):
    """Compiled callers get a twin without the wrapper for Python, which takes half the time."""

    @functools.cached_property
    def _twin(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _with_cache(CPUDispatcher(self.py_func, targetoptions=options), "-inner")

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_


def _with_cache(dispatcher: Any, suffix: str) -> Any:
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder: compile each time
        dispatcher._cache = _Cache(dispatcher.py_func, suffix)
    return dispatcher


def by_type(kernels: dict[type, Any]) -> Callable[..., Any]:
    """One name for several kernels, chosen by the named tuple that is the first argument.

    Compiled callers choose at compile time, so only the kernels in use are ever compiled.
    """

    def choose(first: Any, *rest: Any) -> Any:
        return kernels[type(first)](first, *rest)

    def specialise(first, *rest):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN002, ANN202
        chosen = kernels[first.instance_class]
        return lambda first, *rest: chosen(first, *rest)

    overload(choose, jit_options={"_nrt": False, "no_cfunc_wrapper": True})(specialise)
    return choose


def running_time() -> float:
    """A clock in seconds that stands still while this thread compiles or loads a kernel."""
    return time.perf_counter() - _pauses.seconds


@functools.cache
def _source_digest(path: Path) -> str:
    source = path.read_bytes()
    imported = sorted(set(_KERNEL_IMPORT.findall(source)))
    digests = [_source_digest(Path(__file__).with_name(f"{name.decode()}.py")) for name in imported]
    return hashlib.sha256(source + repr((digests, numba.__version__)).encode()).hexdigest()[:12]


class _Files:
    """The stored specialisations of one kernel."""

    def __init__(self, folder: str, name: str, version: str) -> None:
        self.folder, self.name, self.version = Path(folder), name, version

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs a later compile, not this solve
            for old in self.folder.glob(f"{self.name}.*.nbc"):
                if self.version not in old.name:
                    old.unlink(missing_ok=True)
            draft = self.folder / f"{uuid.uuid4().hex}.tmp"
            draft.write_bytes(serialize.dumps(data))
            os.replace(draft, self._path(key))

    def _path(self, key: Any) -> Path:
        signature_and_processor = hashlib.sha256(str(key[:2]).encode()).hexdigest()[:16]
        return self.folder / f"{self.name}.{self.version}.{signature_and_processor}.nbc"


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any, suffix: str) -> None:
        super().__init__(function)
        version = _source_digest(Path(function.__code__.co_filename))
        name = re.sub(r"-\d+", "", self._impl.filename_base)  # without the line number
        self._cache_file = _Files(self._cache_path, name + suffix, version)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import everything that compiling needs, which takes a quarter second.
        rtsys.initialize(target_context)
        loaded = self._load_overload(sig, target_context)
        if loaded is None:
            _announce_compilation()
        return loaded


@functools.cache
def _announce_compilation() -> None:
    logging.getLogger("smplcp").warning(
        "smplcp: compiling kernels for this computer. This takes some seconds, on first use only."
    )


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
