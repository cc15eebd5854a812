"""What Octave's `save` writes: text by default, often named .mat, and HDF5 with -hdf5."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.files.faults import Fault
from smplcp.files.limits import expands_too_far, unpacked_limit
from smplcp.io.contents import COMPLEX, Contents, Unusable, from_compressed, from_triplets
from smplcp.io.hdf5 import Item, part_of
from smplcp.io.numerals import to_floats

VARIABLE = re.compile(r"^[#%] name: (\S+) *\n[#%] type: (?:global )?(.*)$", re.M)

_SIZE = re.compile(r"^[#%] (rows|columns|nnz|length|size): (\d{1,12}) *$", re.M)
_DIMENSIONS = re.compile(r"^[#%] ndims: \d+ *\n((?: *\d{1,12}\b){2,32}) *$", re.M)
_DENSE = re.compile(r"(float |bool |u?int\d+ )?(scalar|matrix)|null_matrix|bool")
_SPARSE = ("sparse matrix", "sparse bool matrix")
_RANGES = ("range", "double_range")
_OTHER_KINDS = {"cell": "a cell array", "struct": "an array of structs"}


class _Entry(NamedTuple):
    """A variable, a field or a cell of the text format, without its members."""

    name: str
    kind: str
    body: str
    line: int
    sizes: dict[str, int]
    shape: tuple[int, ...]


class _Ranges:
    """Three numbers can stand for any amount of memory, so a file's ranges share one limit."""

    def __init__(self, file_size: int) -> None:
        self._limit, self._used = unpacked_limit(file_size), 0.0

    def expand(self, name: str, numbers: Any) -> Any:
        if np.shape(numbers) != (3,) or not np.isfinite(numbers).all():
            raise Fault(f"the range {name} is truncated or corrupt.")
        base, limit, step = map(float, numbers)
        # With no step, Octave stores the count in place of the limit.
        count = max((limit - base) / step * (1 + 2.0**-50) + 1 if step else limit, 0)
        if self._used + 8 * count > self._limit:
            return Unusable(expands_too_far(int(min(self._used + 8 * count, 1e300)), self._limit))
        self._used += 8 * count
        values = base + step * np.arange(int(count))
        return (values.clip(min(base, limit), max(base, limit)) if step else values).reshape(1, -1)


def read_text(text: str) -> Contents:
    variables: dict[str, Any] = {}
    ranges = _Ranges(len(text))
    # For each container that is still open: its members' prefix (None hides them), and their count.
    containers: list[tuple[str | None, int]] = []
    for entry in _entries(text):
        prefix, left = containers.pop() if containers else ("", 0)
        if left > 1:
            containers.append((prefix, left - 1))
        name = None if prefix is None else prefix + entry.name
        inner: str | None = None
        if entry.kind == "scalar struct":
            inner = name and f"{name}."
        elif entry.kind == "lazy_index":  # what `find` returns: its one member is its value
            inner = name and f"{name}\0"
        elif name:
            name = name.partition("\0")[0]
            variables[name] = _text_value(entry._replace(name=name), ranges)
        if members := _count_members(entry):
            containers.append((inner, members))
    if containers:
        raise Fault("the file is truncated: it ends inside a struct or a cell array.", entry.line)
    return Contents(variables)


def _entries(text: str) -> Iterator[_Entry]:
    starts = list(VARIABLE.finditer(text))
    line, position = 1, 0
    for start, stop in zip(starts, [*(s.start() for s in starts[1:]), len(text)], strict=True):
        line, position = line + text.count("\n", position, start.start()), start.start()
        body = text[position:stop]
        sizes = {key: int(value) for key, value in _SIZE.findall(body)}
        shape: tuple[int, ...] = (sizes.get("rows", 1), sizes.get("columns", 1))
        if dimensions := _DIMENSIONS.search(body):
            shape = tuple(map(int, dimensions[1].split()))
            body = body[: dimensions.start(1)] + body[dimensions.end(1) :]
            sizes["ndims"] = len(shape)
        yield _Entry(start[1], start[2].strip(), body, line, sizes, shape)


def _count_members(entry: _Entry) -> int:
    if entry.kind == "cell":
        return math.prod(entry.shape)
    if entry.kind in ("scalar struct", "struct", "class", "function handle"):
        return entry.sizes.get("length", 0)
    return int(entry.kind == "lazy_index")


def _text_value(entry: _Entry, ranges: _Ranges) -> Any:
    name, kind, shape = entry.name, entry.kind, entry.shape
    if "complex" in kind:
        return COMPLEX
    if kind in _RANGES:
        return ranges.expand(name, _numbers(entry, 1, 3))
    if kind in _SPARSE:
        rows, columns, values = _numbers(entry, entry.sizes.get("nnz", 0), 3).reshape(-1, 3).T
        return from_triplets(name, shape, rows - 1, columns - 1, values)
    if kind.endswith("diagonal matrix"):
        values = _numbers(entry, min(shape), 1)
        return from_triplets(name, shape, np.arange(len(values)), np.arange(len(values)), values)
    if not _DENSE.fullmatch(kind):
        return _not_numeric(kind)
    if "ndims" in entry.sizes:  # one number a line, by columns
        values = _numbers(entry, math.prod(shape), 1)
        return values.reshape(shape if values.size else (0, 0), order="F")
    values = _numbers(entry, *shape)
    return values.reshape(shape if values.size else (0, 0))


def _numbers(entry: _Entry, count: int, width: int) -> Vector:
    lines = [
        (number, line.replace("NA", "NaN").split())
        for number, line in enumerate(entry.body.split("\n"), entry.line)
        if line.strip() and line[0] not in "#%"
    ]
    wrong = [number for number, cells in lines if len(cells) != width]
    if wrong or len(lines) != count * (width > 0):
        raise Fault(
            f"{entry.name} is truncated or corrupt: it must have {count} lines of {width} numbers.",
            wrong[0] if wrong else lines[-1][0] if lines else entry.line,
        )
    cells = [cell for _, cells in lines for cell in cells]
    return to_floats(cells, lambda cell: lines[cell // width][0], finite=False)


def _not_numeric(kind: str) -> Any:
    if kind.endswith("string"):
        return "text"
    what = _OTHER_KINDS.get(kind, f"of Octave's type {kind[:40]!r}")
    return Unusable(f"is {what}, not a numeric array. Save it as a matrix")


def is_hdf5(items: dict[str, Item]) -> bool:
    return any("OCTAVE_NEW_FORMAT" in item.attributes for item in items.values())


def read_hdf5(items: dict[str, Item], file_size: int) -> Contents:
    """Each variable is a group with a `type` and a `value`; a struct's value holds its fields."""
    variables: dict[str, Any] = {}
    ranges, prefixes = _Ranges(file_size), {"": ""}
    for path, item in items.items():
        parent, _, name = path.rpartition("/")
        if parent not in prefixes:
            continue
        name = prefixes[parent] + name
        kind = items.get(f"{path}/type", item).attributes.get("text")
        if kind == "scalar struct":
            prefixes[f"{path}/value"] = f"{name}."
        elif kind:
            variables[name] = _hdf5_value(items, f"{path}/value", name, kind, ranges)
        else:
            raise Fault(f"{name} has no type, so the file is corrupt or only partly Octave's.")
    return Contents(variables)


def _hdf5_value(items: dict[str, Item], path: str, name: str, kind: str, ranges: _Ranges) -> Any:
    if "complex" in kind:
        return COMPLEX
    if kind in _SPARSE:
        parts = [part_of(items, path, part) for part in ("nr", "nc", "cidx", "ridx", "data")]
        for part in parts:
            if isinstance(part, Unusable):
                return part
        if not all(np.size(size) == 1 and size.dtype.kind in "iu" for size in parts[:2]):
            raise Fault(f"the sparse matrix {name} has no valid shape.")
        return from_compressed(name, [size.item() for size in parts[:2]], *parts[2:], by_rows=False)
    if kind not in _RANGES and not _DENSE.fullmatch(kind):
        return _not_numeric(kind)
    value, attributes = items.get(path, Item(None, {}))
    if kind in _RANGES:
        return ranges.expand(name, attributes.get("range"))
    if value is None:
        raise Fault(f"{name} has no values, so the file is corrupt.")
    if isinstance(value, Unusable):
        return value
    # An empty array is stored as its shape, the only case of one dimension.
    return np.empty((0, 0)) if value.ndim == 1 else value.T  # Octave stores by columns
