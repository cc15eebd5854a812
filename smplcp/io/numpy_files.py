"""NumPy's .npy and .npz files, and SciPy's sparse ones. Nothing is ever unpickled."""

import json
import math
import warnings
import zipfile
from typing import IO, Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from smplcp.files.faults import Fault
from smplcp.files.limits import check_bytes, check_sparse_size, expands_too_far, unpacked_limit
from smplcp.files.opening import size_of
from smplcp.io.contents import (
    COMPLEX,
    RECORD,
    UNNAMED,
    Contents,
    Unusable,
    as_doubles,
    from_compressed,
    from_triplets,
    whole_numbers,
)
from smplcp.io.record import Saved

_PICKLED = Unusable(
    "holds pickled Python objects, which are never loaded because they can run code. Save plain "
    "arrays, and a sparse matrix with scipy.sparse.save_npz or smplcp.save"
)
_SPARSE_PARTS = ("data", "indices", "indptr", "row", "col", "coords", "offsets", "shape", "format")


def write(stream: BinaryIO, saved: Saved) -> None:
    arrays = {RECORD: np.bytes_(json.dumps(saved.record)), **saved.arrays, **saved.summary}
    if sp.issparse(arrays.get("M")):  # under SciPy's names, so that its load_npz returns M
        M = arrays.pop("M")
        arrays |= {part: getattr(M, part) for part in ("data", "indices", "indptr", "shape")}
        arrays |= {"format": b"csr", "_is_array": True}
    np.savez(stream, **arrays)


def read_npy(stream: BinaryIO) -> Contents:
    return Contents({UNNAMED: _read_array(stream, size_of(stream), "the array")})


def read_npz(archive: zipfile.ZipFile, size: int) -> Contents:
    contents, limit, total = Contents({}), unpacked_limit(size, arrays=True), 0
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        if name == member.filename:
            continue
        if total + member.file_size > limit:
            contents.variables[name] = Unusable(expands_too_far(total + member.file_size, limit))
            continue
        total += member.file_size
        with archive.open(member) as file:
            contents.variables[name] = _read_array(file, member.file_size, name)
    for name in [name for name in contents.variables if name.rpartition("_")[2] == "data"]:
        join_sparse_parts(contents, name.removesuffix("data"))
    return contents


def _read_array(stream: IO[bytes], size: int, name: str) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            old = np.lib.format.read_magic(stream) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, by_columns, dtype = read(stream)
    except Exception:  # the header is Python source, and its parser raises many kinds
        raise Fault(f"the header of {name} is truncated or corrupt.") from None
    if dtype.hasobject:
        return _PICKLED
    if dtype.kind not in "biufSU" or not dtype.itemsize:
        return COMPLEX if dtype.kind == "c" else Unusable(f"has the type {dtype}, not real numbers")
    needed, present = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if needed != present or min(shape, default=0) < 0 or len(shape) > 32:
        raise Fault(
            f"{name} is truncated or corrupt: its header claims the shape {shape}, "
            f"which takes {needed} bytes, but {present} follow."
        )
    check_bytes(8 * math.prod(max(length, 1) for length in shape), f"{name} of shape {shape}")
    data = stream.read(needed)
    if dtype.kind in "SU":
        encoding = (
            "latin-1" if dtype.kind == "S" else f"utf-32-{'be' if dtype.str[0] == '>' else 'le'}"
        )
        return data.decode(encoding, "replace").rstrip("\0")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if by_columns else "C")


def join_sparse_parts(contents: Contents, prefix: str) -> None:
    """Replace SciPy's data, indices, ... (or K_data, K_indices, ...) by the matrix M (or K)."""
    variables = contents.variables
    parts = {key: variables[prefix + key] for key in _SPARSE_PARTS if prefix + key in variables}
    if not parts.keys() > {"shape", "data"}:
        return
    name = prefix[:-1] or "M"
    if "format" not in parts:
        parts["format"] = "csr" if "indptr" in parts else "coo"
        if "indptr" in parts:
            contents.notes.append(f"{name} does not name its format, and was read as CSR.")
    for key in (*parts, "_is_array"):
        variables.pop(prefix + key, None)
    variables[name] = parts["data"] if isinstance(parts["data"], Unusable) else _sparse(name, parts)


def _sparse(name: str, parts: dict[str, Any]) -> Any:
    storage, data = str(parts["format"]), parts["data"]
    shape = whole_numbers(parts["shape"], f"the shape of {name}").tolist()
    if len(shape) not in (1, 2) or not isinstance(data, np.ndarray):
        raise Fault(f"the sparse array {name} is not a matrix or a vector of numbers.")
    shape = [1, *shape][-2:]
    check_sparse_size(tuple(shape), data.size)
    pointers, indices = parts.get("indptr"), parts.get("indices")
    if storage in ("csr", "csc"):
        return from_compressed(name, shape, pointers, indices, data, by_rows=storage == "csr")
    if storage == "coo":
        rows, columns = parts.get("row"), parts.get("col")
        if np.ndim(coordinates := parts.get("coords", 0)) == 2:
            rows, columns = [np.zeros(data.size), np.zeros(data.size), *coordinates][-2:]
        return from_triplets(name, shape, rows, columns, data)
    if storage == "bsr" and data.ndim == 3 and all(data.shape[1:]):
        (down, extra_rows), (across, extra) = map(divmod, shape, data.shape[1:])
        if not extra_rows and not extra:
            order = np.arange(len(data))
            blocks = from_compressed(name, (down, across), pointers, indices, order, by_rows=True)
            arrays = (as_doubles(data[: blocks.nnz]), blocks.col, whole_numbers(pointers, name))
            return sp.bsr_array(arrays, shape=shape).tocoo()
    if storage == "dia" and data.ndim == 2:
        offsets = whole_numbers(parts.get("offsets"), f"the offsets of {name}").astype(np.int64)
        if len(offsets) == len(data):
            rows, columns = np.broadcast_arrays(0, np.arange(data.shape[1]), data)[:2]
            rows = columns - offsets[:, None]
            inside = (rows >= 0) & (rows < shape[0]) & (columns < shape[1])
            return from_triplets(name, shape, rows[inside], columns[inside], data[inside])
    raise Fault(f"{name} is not a valid sparse matrix of the format {storage[:20]!r}.")
