"""The keys of a sweep and the values of each, from a TOML file or from Python."""

import contextlib
import dataclasses
import decimal
import glob
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, check_choice, check_count, check_number, unknown
from smplcp.solving.machines import Machine
from smplcp.study.options import as_list, method_options
from smplcp.study.problems import is_gallery_name, within

Axes = dict[str, list[Any]]

FORMAT_VERSION = 1
MAX_RUNS = 1_000_000

PROBLEM_KEYS = ("problem", "q", "lower", "upper", "z0", "names")
RUN_KEYS = ("workers", "backend", "machine", "speeds", "tol", "max_iter", "time_limit", "stop")
MACHINE_KEYS = {f"machine.{field.name}": field for field in dataclasses.fields(Machine)}

_CASE_MATTERS = (*PROBLEM_KEYS, "machine", "machine.name")
# Of one value. A machine's key that is empty by default holds a table.
_LIST_DEPTH = {"speeds": 1, "weights": 1, "blocks": 2, "machine.speeds": 1} | {
    key: 2 for key, field in MACHINE_KEYS.items() if field.default == ()
}
_RANGE_FORMS = "{start = 1.0, stop = 1.9, step = 0.1}, or with count or factor in place of step"


class BadSetting(InputError):
    """An error that is the fault of one key, so that a file's line can be named."""

    def __init__(self, key: str, message: object) -> None:
        super().__init__(str(message))
        self.key = key


@contextlib.contextmanager
def about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise BadSetting(getattr(error, "key", key), error) from None


def read_grids(study: Mapping[str, Any], overrides: Mapping[str, Any], folder: str) -> list[Axes]:
    """The axes of each grid, with the settings beside the grids added to all of them."""
    shared = _lowered(study)
    with about("version"):
        if check_count("version", shared.pop("version", FORMAT_VERSION)) > FORMAT_VERSION:
            raise InputError(f"This smplcp reads sweep files up to version {FORMAT_VERSION}.")
    tables = as_list(shared.pop("grid", {}))
    fixed = shared.pop("fixed", {})
    for key, found in ("grid", tables), ("fixed", [fixed]):
        if not found or not all(isinstance(table, Mapping) for table in found):
            raise BadSetting(key, f"{key} must be a table: put [{key}] on a line above its keys.")
    grids = []
    for table in tables:
        own, constant, above = _dotted([_lowered(table), _lowered(fixed), shared])
        common = _merged(above, {key: [value] for key, value in constant.items()})
        levels = own, common, *_dotted([_lowered(overrides)])
        choices = ([_axes(single, folder) for single in _unpaired(level)] for level in levels)
        grids += [_merged(a, b) | last for a, b, last in itertools.product(*choices)]
    if not all("problem" in grid for grid in grids):
        raise InputError('The sweep names no problem. Add, say, problem = ["bearing:n=30"].')
    return grids


def product(axes: Axes) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _lowered(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        lowered = _merged(lowered, {str(key).strip().lower().replace("-", "_"): value})
    return lowered


def _dotted(levels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """TOML reads problem.n = [20, 40] as a table under problem. Make such entries keys again.

    A machine's single values stay one table, unless they change a machine given at another level.
    Of several tables the last is the machine, if none has a preset.
    """
    machines = [level["machine"] for level in levels if "machine" in level]
    whole = [each for each in machines if not isinstance(each, Mapping) or "preset" in each]
    flattened = []
    for level in levels:
        flat: dict[str, Any] = {}
        for key, given in level.items():
            entries = {"machine" if key == "machine.preset" else key: given}
            if key == "problem" and isinstance(given, Mapping):
                entries = _split(key, given, lambda _, value: _is_numeric(value))
            elif key == "machine" and isinstance(given, Mapping):
                is_base = given is (whole or machines)[-1]
                entries = _split(key, given, _is_axis if is_base else lambda *_: True)
            flat = _merged(flat, entries)
        flattened.append(flat)
    return flattened


def _split(parent: str, table: Mapping[str, Any], is_key: Callable[..., bool]) -> dict[str, Any]:
    keys, rest = {}, {}
    for name, value in table.items():
        (key,) = _lowered({f"{parent}.{name}": value})
        if is_key(key, value):
            keys["machine" if key == "machine.preset" else key] = value
        else:
            rest[name] = value
    if keys and list(rest) == ["name" if parent == "problem" else "preset"]:
        return {parent: next(iter(rest.values()))} | keys
    return _merged({parent: rest} if rest or not keys else {}, keys)


def _is_numeric(value: Any) -> bool:
    """A number, several or a range, and so an argument rather than a problem with a name."""
    return all(isinstance(item, Real | Mapping) for item in as_list(value))


def _is_axis(key: str, value: Any) -> bool:
    return isinstance(value, Mapping) or (_depth(value) > 0 and not _is_one_list(key, value))


def _unpaired(table: dict[str, Any]) -> list[dict[str, Any]]:
    """A grid with "gamma, omega" = [[1.0, 1.2], [1.6, 1.7]] stands for one grid a pair."""
    for joint in (key for key in table if "," in key):
        keys, pairs = [key.strip() for key in joint.split(",")], as_list(table[joint])
        if len(set(keys)) < len(keys) or {len(as_list(pair)) for pair in pairs} != {len(keys)}:
            raise BadSetting(joint, f'"{joint}" must list groups of {len(keys)} values, one a key.')
        rest = {key: value for key, value in table.items() if key != joint}
        fixed = ({k: [v] for k, v in zip(keys, as_list(pair), strict=True)} for pair in pairs)
        return [single for values in fixed for single in _unpaired(_merged(values, rest))]
    return [table]


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    for key in first.keys() & second.keys():
        raise BadSetting(key, f"{key} is given twice.")
    return first | second


def _axes(table: Mapping[str, Any], folder: str) -> Axes:
    keys = [*PROBLEM_KEYS, "method", *RUN_KEYS, "repeats", *method_options()]
    axes = {}
    for key, given in table.items():
        with about(key):
            if key.startswith("machine."):
                check_choice("key", key, MACHINE_KEYS)
            elif key not in keys and not key.startswith("problem."):
                tables = ["grid", "fixed"] if isinstance(given, Mapping) else []
                raise unknown("key", key, tables + keys)
            if not (values := _values(key, given, folder)):
                raise InputError(f"{key} lists no values.")
            axes[key] = values
    return axes


def _values(key: str, given: Any, folder: str) -> list[Any]:
    is_vector = key in PROBLEM_KEYS and isinstance(given, np.ndarray)
    if is_vector or _is_one_list(key, given):
        return [given]
    values: list[Any] = []
    for value in as_list(given):
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if key == "problem":
            values += _problems(value, folder)
        elif isinstance(value, Mapping) and key not in ("machine", "names"):
            values += expand_range(key, _lowered(value))
        elif isinstance(value, str) and key not in _CASE_MATTERS and "problem." not in key:
            values.append(value.strip().lower())
        else:
            values.append(value)
    return values


def _is_one_list(key: str, given: Any) -> bool:
    """Whether `given` is one value of a key whose values are lists."""
    if key in MACHINE_KEYS and MACHINE_KEYS[key].default == () and not as_list(given):
        return True
    return _depth(given) == _LIST_DEPTH.get(key) and not (
        key in MACHINE_KEYS and any(item is None or not as_list(item) for item in as_list(given))
    )


def _depth(value: Any) -> int:
    items = as_list(value)
    return 0 if not items or items[0] is value or np.isscalar(value) else 1 + _depth(items[0])


def _problems(value: Any, folder: str) -> list[Any]:
    """A mapping names problems, and a pattern such as data/*.mat stands for its files."""
    if isinstance(value, Mapping):
        return [{name: problem} for name, problem in value.items()]
    if not isinstance(value, str):
        return [value]
    if is_gallery_name(value, folder):
        return ["".join(value.lower().split())]
    if not set("*?") & set(value) or os.path.exists(within(folder, value)):
        return [value]
    if matches := sorted(glob.glob(os.path.expanduser(value), root_dir=folder or None)):
        return [match if os.sep in match or "." in match else f"./{match}" for match in matches]
    raise InputError(f"No file matches {value!r}.")


def expand_range(key: str, span: Mapping[str, Any]) -> list[Any]:
    """Both ends are included. It counts in decimal, so that 1.1 + 0.1 is 1.2.

    >>> expand_range("omega", {"start": 1.1, "stop": 1.3, "step": 0.1})
    [1.1, 1.2, 1.3]
    >>> expand_range("workers", {"start": 1, "stop": 8, "factor": 2})
    [1, 2, 4, 8]
    """
    for name, value in span.items():
        if name not in (names := ("start", "stop", "step", "count", "factor")):
            raise unknown(f"key in the range of {key}:", name, names)
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"In the range of {key}, {name} must be a number, not {value!r}.")
    whole = all(isinstance(value, Integral) for value in span.values())
    rules = span.keys() - {"start", "stop"} or ({"step"} if whole else set())
    if len(rules) != 1 or not {"start", "stop"} <= span.keys():
        raise InputError(f"Write the range of {key} as {_RANGE_FORMS}.")
    start, stop, by = (decimal.Decimal(str(span.get(k, 1))) for k in ("start", "stop", *rules))
    if "count" in rules:
        count = check_count(f"The count of {key}", span["count"], 2)
    elif "factor" in rules:
        check_number(f"The factor of {key}", span["factor"])
        steps = (stop / start).ln() / by.ln() if start * stop > 0 and by != 1 else -1
        count = math.floor(float(steps) + 1e-9) + 1
    else:
        count = math.floor((stop - start) / by) + 1 if by else 0
    if count < 1:
        raise InputError(f"The range of {key} never gets from {start} to {stop}.")
    if count > MAX_RUNS:
        raise InputError(f"The range of {key} has over {MAX_RUNS:,} values, which is the limit.")
    if "count" in rules:
        points = [start + (stop - start) * k / (count - 1) for k in range(count)]
    else:
        points = [start * by**k if "factor" in rules else start + k * by for k in range(count)]
    whole = whole and all(point == int(point) for point in points)
    return [int(point) if whole else float(f"{point:.15g}") for point in points]
