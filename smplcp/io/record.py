"""The JSON text in each file of ours: its kind, its version, and all that is not an array."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Problem
from smplcp.core.result import Attempt, Check, Interval, Result, Status, WorkerReport
from smplcp.files.faults import Fault
from smplcp.io.contents import RECORD, Contents

VERSION = 1
MAIN_ARRAY = {"problem": "M", "result": "z"}

_VECTORS = ("z", "w", "certificate")
_TABLES: dict[str, Any] = {
    "history": Check,
    "workers": WorkerReport,
    "attempts": Attempt,
    "trace": Interval,
}


class Saved(NamedTuple):
    """What every writer is given. `summary` repeats parts of the record for other programs."""

    record: dict[str, Any]
    arrays: dict[str, Any]
    summary: dict[str, Any]


def from_problem(problem: Problem) -> Saved:
    arrays = {name: getattr(problem, name) for name in ("M", "q", "lower", "upper", "z0")}
    fields = {"grid": problem.grid, "sparse": sp.issparse(problem.M)}
    return _saved("problem", problem.n, arrays, fields, {})


def from_result(result: Result) -> Saved:
    values = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    arrays = {name: values.pop(name) for name in _VECTORS}
    for name in _TABLES:
        values[name] = [list(row) for row in values[name]]
    fields = {name: _to_json(value) for name, value in values.items()}
    summary = {name: fields[name] for name in ("status", "residual", "objective", "iterations")}
    summary["settings"] = json.dumps(fields["settings"])
    return _saved("result", len(result.z), arrays, fields, summary)


def _saved(kind: str, n: int, arrays: dict[str, Any], fields: Any, summary: Any) -> Saved:
    arrays = {name: array for name, array in arrays.items() if array is not None}
    record = {"kind": kind, "version": VERSION, "n": n, "arrays": list(arrays), **fields}
    return Saved(record, arrays, summary)


def parse(text: Any, line: int | None = None) -> dict[str, Any]:
    try:
        record = json.loads(text)
        version = record["version"]
        if version > VERSION:
            raise Fault(
                f"its format has version {version}, but this smplcp reads up to version {VERSION}. "
                "Upgrade smplcp.",
                line,
            )
        names = "".join(record["arrays"])
        if record["kind"] in MAIN_ARRAY and isinstance(record["n"], int) and names.isalnum():
            return record
    except Fault:
        raise
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    raise Fault(f"its record {RECORD!r} is truncated or corrupt.", line)


def record_of(contents: Contents) -> dict[str, Any]:
    """The record of a file that has all the arrays listed there. Other files have an empty one."""
    if not isinstance(contents.variables.get(RECORD), str):
        return {}
    record = parse(contents.variables[RECORD])
    for name in record["arrays"]:
        if name not in contents.variables:
            raise Fault(f"the file is truncated or corrupt: {name} is missing.")
    return record


def grid_of(record: dict[str, Any], n: int) -> tuple[int, ...] | None:
    grid = record.get("grid")
    valid = isinstance(grid, list) and all(isinstance(size, int) and size >= 0 for size in grid)
    return tuple(record["grid"]) if valid and math.prod(record["grid"]) == n else None


def to_result(record: dict[str, Any], vectors: dict[str, Any]) -> Result:
    known = [field.name for field in dataclasses.fields(Result) if field.name not in _VECTORS]
    try:
        values = {name: _from_json(record[name]) for name in known if name in record}
        for name, row_type in _TABLES.items():
            values[name] = tuple(row_type(*row) for row in values[name])
        values["status"] = Status(values["status"])
        return Result(**vectors, **values)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise Fault(f"its record {RECORD!r} is corrupt ({error}).") from None


def _to_json(value: Any, depth: int = 0) -> Any:
    """Tuples and arrays are tagged, so that they come back. Other objects become their repr."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = float(value.item()) if value.dtype.kind == "f" else value.item()
    if isinstance(value, str):
        return str(value)  # of a Status too
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.itemsize <= 8:
        return {"$array": [value.ravel().tolist(), value.dtype.name, list(value.shape)]}
    if depth < 12 and isinstance(value, list | tuple):
        items = [_to_json(item, depth + 1) for item in value]
        return items if isinstance(value, list) else {"$tuple": items}
    if depth < 12 and isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _to_json(item, depth + 1) for key, item in value.items()}
        return {"$dict": [_to_json(list(pair), depth + 1) for pair in value.items()]}
    return repr(value)


def _from_json(value: Any) -> Any:
    match value:
        case {"$array": [items, dtype, shape]}:
            return np.array(items, dtype).reshape(shape)
        case {"$tuple": items}:
            return tuple(map(_from_json, items))
        case {"$dict": pairs}:
            return dict(map(_from_json, pairs))
        case dict():
            return {key: _from_json(item) for key, item in value.items()}
        case list():
            return [_from_json(item) for item in value]
    return value
