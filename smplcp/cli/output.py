"""Printing: text, strict JSON, and advice put in the command's own terms."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import click
import numpy as np

_ADVICE = {
    r'names=\{"(\w+)": "NAME"\}': r"--names \1=NAME",
    r'\bmethod="(\w+)"': r"--method \1",
    r"\bRaise max_iter\b": "Raise --max-iter",
    r"\bRaise time_limit\b": "Raise --time-limit",
    r"\bfrom z0=z\b": "from here with --out FILE and then --z0 FILE",
    r' or load\("M\.mtx", "q\.txt"\)': "",
}


def in_flag_terms(message: str) -> str:
    for pattern, flags in _ADVICE.items():
        message = re.sub(pattern, flags, message)
    return message


def print_json(document: Any) -> None:
    click.echo(json.dumps(_strict(document), indent=2, allow_nan=False))


def print_fields(fields: Mapping[str, str]) -> None:
    """Names on the left, and values that may run over several lines."""
    width = max(map(len, fields)) + 2
    for name, value in fields.items():
        click.echo(name.ljust(width) + value.replace("\n", "\n" + " " * width))


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
