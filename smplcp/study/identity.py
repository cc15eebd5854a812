"""How a run's settings are written in its row, and the id by which a later sweep knows it."""

import dataclasses
import functools
import hashlib
import inspect
import json
import zlib
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Problem
from smplcp.methods.base import Method
from smplcp.solving.machines import PRESETS, Machine

_LONGEST_CELL = 200
_MACHINE_KEYS_OF_0_1_0 = (
    "processors", "speeds", "operation", "pivot_operation", "driver_operation", "jitter", "seed",
    "barrier", "network", "latency", "bandwidth", "name",
)  # fmt: skip


def cell(value: Any) -> Any:
    """A setting as a number or one short text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if not isinstance(value, list | tuple | Mapping):
        return getattr(value, "__name__", None) or str(value)
    text = json.dumps(value, default=cell)
    return text if len(text) <= _LONGEST_CELL else f"{text[:40]}... #{_digest(text)[:8]}"


def run_id(
    problem: dict[str, Any], content: str, others: dict[str, Any], machine: Any, repeat: int
) -> str:
    """A digest of the settings, a dash, and a digest of the files that they name."""
    label = {k: float(v) if isinstance(v, int) else v for k, v in problem.items()}
    return f"r{_digest([label, others, repeat])[:14]}-{_digest(content + _spelt(machine))[:6]}"


def content_of(problem: Problem) -> str:
    M, digest = problem.M, hashlib.sha256()
    arrays = (M.data, M.indices, M.indptr) if sp.issparse(M) else (M,)
    for array in (*arrays, problem.q, problem.lower, problem.upper, problem.z0):
        digest.update(b"" if array is None else np.ascontiguousarray(array).ravel().data)
    return digest.hexdigest()


def code_of(method: Method) -> str:
    """Of the functions that make its iteration: their text, and the numbers that they name."""
    steps = (getattr(method, name, None) for name in ("local", "splittings", "weights"))
    return "".join(_digest(_text_of(step, depth=3)) for step in steps if callable(step))


def _text_of(value: Any, depth: int) -> Any:
    if isinstance(value, functools.partial):
        value = value.func, value.args, sorted(value.keywords.items())
    if isinstance(value, tuple):
        return [_text_of(each, depth) for each in value]
    if isinstance(value, np.ndarray) or sp.issparse(value):
        return zlib.crc32((value.tocsr().data if sp.issparse(value) else value).tobytes())
    if not (inspect.isfunction(value) and depth):
        return repr(value) if isinstance(value, str | Number) else ""
    try:
        text = inspect.getsource(value)
    except OSError:
        text = repr([value.__code__.co_code, _text_of(value.__code__.co_consts, 0)])
    named = inspect.getclosurevars(value)
    values = (
        value.__defaults__,
        *(each for _, each in sorted({**named.globals, **named.nonlocals}.items())),
    )
    return [text, _text_of(values, depth - 1)]


def _spelt(machine: Machine | None) -> str:
    """As the `repr` of release 0.1.0. A newer key counts only if it is set."""
    if machine is None:
        return "None"
    if str(machine) in PRESETS:
        return ""
    keys = (
        f"{field.name}={getattr(machine, field.name)!r}"
        for field in dataclasses.fields(machine)
        if field.name in _MACHINE_KEYS_OF_0_1_0 or getattr(machine, field.name) != field.default
    )
    return f"Machine({', '.join(keys)})"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
