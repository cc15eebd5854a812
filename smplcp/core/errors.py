"""The errors that smplcp raises, and the checks of single options that raise them."""

import difflib
import importlib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """An argument, an option or a file is wrong. The message names it and the cause."""


class WorkerError(RuntimeError):
    """A worker died or could not start."""


class OutOfMemoryError(InputError, MemoryError):
    """The problem is too large for the memory that is left."""


def unknown(kind: str, name: object, valid: Iterable[str], advice: str = "") -> InputError:
    """The error for a name outside `valid`. It gives `advice` or the nearest, and lists all."""
    names = list(valid)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f" {advice}" if advice else f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid: {', '.join(names) or 'none'}.")


def check_choice(name: str, value: Any, valid: Iterable[str]) -> str:
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise unknown(name, value, names)
    return value


def check_count(name: str, value: Any, least: int = 1) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_number(
    name: str, value: Any, above: float = 0.0, below: float = math.inf, *, closed: bool = False
) -> float:
    """`value` as a float in (above, below), or in [above, below) if `closed`."""
    if isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, bool)):
        number = float(value)
        if above < number < below or (closed and number == above):
            return number
    interval = f"{'[' if closed else '('}{above:g}, {below:g})"
    raise InputError(f"{name} must be a number in {interval}, not {value!r}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}. Install smplcp with its {extra!r} extra: "
            f'pip install ".[{extra}]" in a checkout.'
        ) from error
