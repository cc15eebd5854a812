"""The cache of compiled kernels.

Numba's own goes stale when a callee in another file changes, and two processes that compile at once
can corrupt its index. Ours keeps one file for each specialisation. Its name is a digest of the
kernel's module, the modules of the named tuples that it takes, and all that those import.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize, types
from numba.core.runtime import rtsys

_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


def with_cache(dispatcher: Any, suffix: str) -> Any:
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder: compile each time
        dispatcher._cache = _Cache(dispatcher.py_func, suffix)
    return dispatcher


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
    return _digest([numba.__version__, sorted(_read(name)[0] for name in found)])


def _modules_of(kinds: Iterable[Any]) -> Iterator[str]:
    """Those of the named tuples among Numba's types. `by_type` finds its kernels through them."""
    for kind in kinds:
        if isinstance(kind, types.BaseNamedTuple):
            yield kind.instance_class.__module__
            yield from _modules_of(kind.types)


def _digest(value: Any) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:12]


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
        path = self._path(key)
        with contextlib.suppress(OSError):  # a full disk costs a later compile, not this solve
            for old in self.folder.glob(f"{self.name}.*.nbc"):
                if old != path and (self.version not in old.name or _digest(key[:2]) in old.name):
                    old.unlink(missing_ok=True)
            draft = self.folder / f"{uuid.uuid4().hex}.tmp"
            draft.write_bytes(serialize.dumps(data))
            os.replace(draft, path)

    def _path(self, key: Any) -> Path:
        """`key` starts with the signature and the processor."""
        tuples = _digest(sorted(map(_version, set(_modules_of(key[0])))))
        return self.folder / f"{self.name}.{self.version}.{_digest(key[:2])}.{tuples}.nbc"


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any, suffix: str) -> None:
        super().__init__(function)
        name = re.sub(r"-\d+", "", self._impl.filename_base)  # without the line number
        self._cache_file = _Files(self._cache_path, name + suffix, _version(function.__module__))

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
