"""HDF5 files: MATLAB v7.3, and plain datasets named M, q and so on."""

import importlib.util
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from smplcp.core.errors import import_extra
from smplcp.files.faults import Fault
from smplcp.files.limits import check_bytes, expands_too_far, unpacked_limit
from smplcp.files.opening import peek, size_of
from smplcp.io.contents import COMPLEX, Contents, Unusable, from_compressed
from smplcp.io.matlab import as_text

SECONDS = 15  # that the library may take, and one more for each MB of the file

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NUMERIC = ("double", "single", "logical", "int", "uint")


class Item(NamedTuple):
    """A dataset, or a group, whose value is None."""

    value: Any
    attributes: dict[str, Any]


def is_hdf5(stream: BinaryIO) -> bool:
    return any(peek(stream, 8, start) == _SIGNATURE for start in (0, 512, 1024, 2048))


def read_items(stream: BinaryIO) -> dict[str, Item]:
    """Everything in the file by its path, as a child process reads it."""
    if importlib.util.find_spec("h5py") is None:
        import_extra("h5py", "hdf5", "Reading MATLAB v7.3, FCLIB and other HDF5 files")
    check_bytes(2 * size_of(stream), "its data")
    seconds = SECONDS + size_of(stream) // 10**6
    script = Path(__file__).with_name("hdf5_dump.py")
    limits = map(str, (unpacked_limit(size_of(stream), arrays=True), 2 * seconds))
    search_path = os.pathsep.join(map(str, filter(None, sys.path)))
    try:
        child = subprocess.run(
            [sys.executable, "-P", script, *limits],
            input=stream.read(),
            capture_output=True,
            timeout=seconds,
            env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        raise Fault(f"the HDF5 file seems corrupt: reading it took over {seconds} s.") from None
    if child.returncode:
        complaints = child.stderr.decode(errors="replace").strip().splitlines()
        cause = complaints[-1][:200] if child.returncode == 1 and complaints else "h5py crashed"
        raise Fault(f"the HDF5 file is truncated or corrupt ({cause}).")
    return _parse_dump(child.stdout)


def _parse_dump(dump: bytes) -> dict[str, Item]:
    items, position = {}, 0
    while position < len(dump):
        end = dump.index(b"\n", position)
        header, position = json.loads(dump[position:end]), end + 1
        value: Any = None
        if "dtype" in header:
            shape = header["shape"]
            check_bytes(8 * math.prod(max(size, 1) for size in shape), header["name"])
            value = np.frombuffer(dump, header["dtype"], math.prod(shape), position).reshape(shape)
            position += value.nbytes
        elif "oversize" in header:
            value = Unusable(expands_too_far(*header["oversize"]))
        elif "other" in header:
            value = COMPLEX if header["other"] == "complex" else Unusable("is not a numeric array")
        items[header["name"]] = Item(value, header)
    return items


def part_of(items: dict[str, Item], path: str, part: str) -> Any:
    """A dataset of a group, or an empty array."""
    value = items.get(f"{path}/{part}", Item(None, {})).value
    return np.empty(0) if value is None else value


def as_contents(items: dict[str, Item], *, by_columns: bool) -> Contents:
    """MATLAB's variables or the plain datasets. A member of a group is `group.member`."""
    variables = {}
    for path, (value, attributes) in items.items():
        parent = items.get(path.rpartition("/")[0])
        if parent and "MATLAB_sparse" in parent.attributes:
            continue
        kind = str(attributes.get("MATLAB_class", ""))
        if "MATLAB_sparse" in attributes:
            value = _matlab_sparse(items, path)
        elif value is None:
            continue
        elif attributes.get("MATLAB_empty"):
            value = np.empty((0, 0))
        elif kind == "char" and isinstance(value, np.ndarray):
            value = as_text(value)
        elif kind and not kind.startswith(_NUMERIC):
            value = Unusable(f"has the class {kind}, and is not a numeric array")
        elif (kind or by_columns) and isinstance(value, np.ndarray):
            value = value.T  # MATLAB and Julia store by columns
        variables[path.replace("/", ".")] = value
    return Contents(variables)


def _matlab_sparse(items: dict[str, Item], path: str) -> Any:
    """A matrix of zeros has its column pointers only."""
    parts = [part_of(items, path, part) for part in ("jc", "ir", "data")]
    rows = items[path].attributes["MATLAB_sparse"]
    if not isinstance(rows, int):
        raise Fault(f"the sparse matrix {path} has no count of rows.")
    for part in parts:
        if isinstance(part, Unusable):
            return part
    return from_compressed(path, (rows, np.size(parts[0]) - 1), *parts, by_rows=False)
