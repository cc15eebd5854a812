"""`Result.schedule`: writing it after a traced run, and setting up a run that follows it."""

import json
import os
import zlib
from typing import Any

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix
from smplcp.core.result import Result
from smplcp.core.stopping import RULES
from smplcp.methods.base import Method
from smplcp.methods.registry import METHODS, changed_options, make_method
from smplcp.methods.relaxation.given_blocks import IndexSet
from smplcp.methods.relaxation.held import Held
from smplcp.runtime import staleness
from smplcp.runtime.base import Runtime
from smplcp.runtime.replay import Recorder, Replayer

VERSION = 1
DEFAULT_TOL = 1e-8

_NOT_KEPT = "not kept"  # in place of a function or a matrix


def write_schedule(
    result: Result, recorder: Recorder, method: Method, matrix: Matrix, has_start: bool
) -> None:
    if recorder.ages is not None:
        result.details["staleness"] = staleness.summary(recorder.ages)
    if not recorder.is_whole:
        return
    stretches = recorder.stretches()
    is_free = any(kind == "events" for kind, _ in stretches)
    schedule = {
        "version": VERSION,
        "method": method.name,
        "options": {name: _portable(value) for name, value in vars(method).items()},
        "size": (matrix.n, matrix.stored),
        "has_start": has_start,
        "workers": recorder.runtime.workers_at_first or len(result.workers),
        # On real workers a read can overlap a post, so that no order gives the same numbers.
        "goes_on": is_free and result.success and not result.emulated,
        "decisions": recorder.decisions,
        "stretches": stretches,
    }
    result.schedule = schedule | {"check": _checksum(schedule)}


def _portable(value: Any) -> Any:
    if isinstance(value, IndexSet):
        return np.array(value)
    if isinstance(value, Held):
        return value.value if isinstance(value.value, np.ndarray) else _NOT_KEPT
    if isinstance(value, tuple):
        items = tuple(map(_portable, value))
        return _NOT_KEPT if any(item is _NOT_KEPT for item in items) else items
    return _NOT_KEPT if callable(value) else value


def _checksum(schedule: dict[str, Any]) -> int:
    def digest(value: Any) -> Any:
        return value.item() if value.ndim == 0 else zlib.crc32(value.astype(np.int64).tobytes())

    parts = {name: value for name, value in schedule.items() if name != "check"}
    return zlib.crc32(json.dumps(parts, default=digest, sort_keys=True).encode())


class Replay:
    """A checked `replay=`."""

    def __init__(self, traced: Any) -> None:
        if not isinstance(traced, Result):
            hint = " Load a saved one with smplcp.load_result." * isinstance(
                traced, str | os.PathLike
            )
            raise InputError(f"replay must be a Result, not {type(traced).__name__}.{hint}")
        if traced.schedule is None:
            names = ", ".join(name for name, each in METHODS.items() if each.replays)
            raise InputError(
                f"replay has no schedule. Solve with trace=True and one of the methods {names}; "
                'on MPI, not in mode "async".'
            )
        self.traced, self._schedule = traced, traced.schedule
        try:
            version = self._schedule["version"]
            is_sound = version <= VERSION and _checksum(self._schedule) == self._schedule["check"]
        except (AttributeError, KeyError, TypeError, ValueError):
            version, is_sound = VERSION, False
        if not is_sound:
            cause = "is damaged" if version == VERSION else "is of a later format; upgrade smplcp"
            raise InputError(f"The schedule of replay {cause}.")

    def method(self, given: Any, options: dict[str, Any]) -> Method:
        """The recorded one. The caller may change omega, and must give its functions again."""
        name = self._schedule["method"]
        method = make_method(name if given == "auto" else given, {})
        if method.name != name:
            raise InputError(f"replay is a run of {name!r}, but method is {method.name!r}.")
        asked = changed_options(method) | options
        recorded = dict(self._schedule["options"])
        missing = [k for k, v in recorded.items() if isinstance(v, str) and v == _NOT_KEPT]
        for key in missing:
            if key == "sweeps" and name != "multigrid":  # the record has the counts
                recorded[key] = asked[key] = "dynamic"
            elif key not in asked:
                raise InputError(f"A result does not keep the {key} of its run. Give that again.")
            else:
                recorded[key] = asked[key]
        if blocks := recorded.get("blocks"):
            recorded["blocks"] = [
                b if isinstance(b, tuple) else IndexSet(b.tolist()) for b in blocks
            ]
        before, method = make_method(name, recorded), make_method(method, recorded | asked)
        for key in asked.keys() - {"omega", *missing}:
            if getattr(method, key) != getattr(before, key):
                raise InputError(
                    f"{key} differs from that of replay, whose schedule depends on it."
                )
        return method

    def workers(self, given: Any, backend: str) -> int:
        workers, kinds = self._schedule["workers"], dict(self._schedule["stretches"])
        if given not in (None, workers):
            raise InputError(f"replay had {workers} workers, but workers is {given}.")
        if backend == "mpi" and ("events" in kinds or "lost" in kinds):
            raise InputError("MPI can't replay an async run, or one that lost a processor.")
        return workers

    def limits(self, tol: float, stop: Any) -> tuple[float, Any]:
        """By default it ends no sooner than the record. A looser tol is never taken over."""
        settings, rule = self.traced.settings, self.traced.settings.get("stop")
        if stop is None and tol == DEFAULT_TOL:
            return min(tol, settings.get("tol", tol)), rule if rule in RULES else None
        return tol, stop

    def journal(self, runtime: Runtime, matrix: Matrix, has_start: bool) -> Replayer:
        schedule = self._schedule
        if schedule["has_start"] and not has_start:
            raise InputError("A result does not keep the z0 of its run. Give that again.")
        if (size := tuple(schedule["size"])) != (matrix.n, matrix.stored):
            raise InputError(
                f"replay was recorded on a matrix with {size[0]:,} rows and {size[1]:,} stored "
                f"entries, but M has {matrix.n:,} and {matrix.stored:,}."
            )
        return Replayer(runtime, *(schedule[key] for key in ("decisions", "stretches", "goes_on")))

    def pass_on(self, result: Result) -> None:
        """To a replay that is traced itself."""
        result.schedule = self._schedule
        if "staleness" in self.traced.details:
            result.details["staleness"] = self.traced.details["staleness"]
