"""The cache of compiled kernels.

Numba's own goes stale when a callee in another file changes, and two processes that compile at once
can corrupt its index. Ours keeps one file for each specialisation. Its name is a digest of the
kernel's module, the modules of the named tuples that it takes, and all that those import.

It rests on private parts of Numba. If any of them fails, the kernel is compiled as if it were new.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba

_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_SEAL_BYTES = hashlib.sha256().digest_size


def attach_cache(dispatcher: Any, function: Any, options: dict[str, Any], suffix: str) -> None:
    with contextlib.suppress(AttributeError, KeyError, OSError):  # or there is no source to read
        dispatcher._cache = _Cache(dispatcher._cache, function, options, suffix)


@functools.cache
def _read(module: str) -> tuple[str, set[str]]:
    """A digest of its source, and the modules of its own package that it imports."""
    source = Path(sys.modules[module].__file__ or "").read_text("utf-8")
    names: set[str] = set()
    for parent, members, whole in _IMPORT.findall(source):
        names |= {parent or whole, *(f"{parent}.{each}" for each in re.findall(r"\w+", members))}
    package = module.partition(".")[0] + "."
    imported = {name for name in names if name.startswith(package) and name in sys.modules}
    return _digest(source), imported


@functools.cache
def _version(module: str) -> str:
    found, waiting = {module}, [module]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    found |= {"smplcp.jit.lowering"} & sys.modules.keys()  # it writes the code of every kernel
    sources = sorted(_read(name)[0] for name in found)
    return _digest([numba.__version__, llvmlite.__version__, sources])


def _modules_of(kinds: Iterable[Any]) -> Iterator[str]:
    """Those of the named tuples among Numba's types. `by_type` finds its kernels through them."""
    for kind in kinds:
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.instance_class.__module__
            yield from _modules_of(kind.types)


def _digest(value: Any) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:12]


class _Cache:
    """The stored specialisations of one kernel. It stands in for `idle`, which stores nothing."""

    def __init__(self, idle: Any, function: Any, options: dict[str, Any], suffix: str) -> None:
        self._idle, self._function, self._options = idle, function, sorted(options)
        self._version = _version(function.__module__)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
        python = f"py{sys.version_info.major}{sys.version_info.minor}{getattr(sys, 'abiflags', '')}"
        self._name = f"{re.sub('[<>]', '', name)}.{python}{suffix}"

    def __getattr__(self, name: str) -> Any:
        return getattr(self._idle, name)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult

            signature, context = arguments
            if payload := _read_sealed(self._path(signature, context.codegen())):
                _start_runtime(context)
                return CompileResult._rebuild(context, *pickle.loads(payload))
        _warn("compiling kernels for this computer. This takes some seconds, on first use only.")
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        try:
            from numba.core.serialize import dumps

            signature, compiled = arguments
            if compiled.library.has_dynamic_globals:  # addresses in this process
                return
            path = self._path(signature, compiled.codegen)
            _write_sealed(path, dumps(compiled._reduce()))
            self._remove_older(path)
        except OSError:
            pass  # a full disk costs a later compile, not this solve
        except Exception as error:
            _warn(f"kernels can't be stored, so each run compiles them ({type(error).__name__}).")

    @functools.cached_property
    def _folder(self) -> Path:
        from numba.core.caching import FunctionCache

        return Path(FunctionCache(self._function).cache_path)

    def _path(self, signature: Any, codegen: Any) -> Path:
        variant = _digest([signature, codegen.magic_tuple(), self._options])
        tuples = _digest(sorted(map(_version, set(_modules_of(signature)))))
        return self._folder / f"{self._name}.{self._version}.{variant}.{tuples}.nbc"

    def _remove_older(self, path: Path) -> None:
        variant = path.name.split(".")[-3]
        for old in self._folder.glob(f"{self._name}.*.nbc"):
            if old != path and (self._version not in old.name or variant in old.name):
                old.unlink(missing_ok=True)


def _start_runtime(context: Any) -> None:
    try:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
    except (ImportError, AttributeError, TypeError):
        context.refresh()  # it also imports all that compiling needs, which takes a quarter second


def _seal(path: Path, payload: bytes) -> bytes:
    """Damaged machine code may load and then give wrong numbers. So may another kernel's."""
    return hashlib.sha256(path.name.encode() + payload).digest()


def _read_sealed(path: Path) -> bytes | None:
    content = path.read_bytes() if path.is_file() else b""
    seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
    return payload if seal == _seal(path, payload) else None


def _write_sealed(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(_seal(path, payload) + payload)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def _warn(message: str) -> None:
    logging.getLogger("smplcp").warning("smplcp: %s", message)
