"""How a run's settings are written in its row, and the id by which a later sweep knows it."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Problem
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
