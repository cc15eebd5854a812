"""MATLAB files up to v7. SciPy's reader trusts the sizes in a file and crashes on wrong ones."""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from smplcp.core.errors import InputError
from smplcp.files.faults import Fault
from smplcp.files.limits import check_bytes, expands_too_far, unpacked_limit
from smplcp.files.opening import size_of
from smplcp.io.contents import (
    COMPLEX,
    RECORD,
    Contents,
    Unusable,
    from_compressed,
    from_triplets,
    whole_numbers,
)
from smplcp.io.record import Saved

# The types of data elements, and the classes of arrays.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_TYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC, _OPAQUE = 1, 2, 4, 5, range(6, 16), 17
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200
_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MAX_DEPTH, _MAX_FIELDS = 8, 10**5


def write(stream: BinaryIO, saved: Saved) -> None:
    from scipy.io import savemat

    for name, array in saved.arrays.items():
        if (12 * array.nnz + 4 * array.shape[1] if sp.issparse(array) else array.nbytes) >= 2**31:
            raise InputError(f"{name} is over MATLAB's limit of 2 GB a variable. Save as .npz.")
    # The record goes first: it lists the arrays, so a file that is cut between two is noticed.
    variables = {RECORD: json.dumps(saved.record), **saved.arrays, **saved.summary}
    savemat(stream, variables, oned_as="column")


def is_v5(head: bytes) -> bool:
    return head[124:128] in (b"\0\1IM", b"\1\0MI")


def read_v5(stream: BinaryIO) -> Contents:
    check_bytes(size_of(stream), "its data")
    data = memoryview(stream.read())
    order = "<" if data[126:128] == b"IM" else ">"
    variables: dict[str, Any] = {}
    elements, unpacked = _Elements(data[128:], order), 0
    while elements.left:
        kind, body = elements.take()
        if kind == _COMPRESSED:
            kind, body = _inflate(body, order, unpacked, unpacked_limit(len(data), arrays=True))
            unpacked += len(body)
        if kind != _MATRIX:
            raise _corrupt("a variable is not an array")
        variables.update(_read_array(_Elements(body, order), None, 0))
    return Contents(variables)


class _Elements:
    """A run of tagged elements, each checked against the bytes that are really there."""

    def __init__(self, data: memoryview, order: str) -> None:
        self.left, self.order = data, order

    def take(self) -> tuple[int, memoryview]:
        if len(self.left) < 8:
            raise _corrupt("it ends inside a variable")
        kind, size = struct.unpack_from(self.order + "II", self.left)
        start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if start + size > min(end, len(self.left)):
            raise _corrupt("it ends inside a variable")
        body, self.left = self.left[start : start + size], self.left[end:]
        return kind, body

    def numbers(self) -> NDArray[Any]:
        kind, body = self.take()
        if kind not in _TYPES or len(body) % int(_TYPES[kind][1]):
            raise _corrupt("an array has an unknown type of data")
        return np.frombuffer(body, self.order + _TYPES[kind])

    def integers(self) -> list[int]:
        return whole_numbers(self.numbers()[:64], "an array's header").tolist()


def _inflate(packed: memoryview, order: str, so_far: int, limit: int) -> tuple[int, memoryview]:
    """Unpack one variable, and no more bytes than its tag declares."""
    inflater = zlib.decompressobj()
    try:
        kind, size = struct.unpack(order + "II", inflater.decompress(packed, 8))
        if so_far + size > limit:
            raise Fault(f"it {expands_too_far(so_far + size, limit)} (save -v6).")
        body = inflater.decompress(inflater.unconsumed_tail, size + 8)
    except (zlib.error, struct.error) as error:
        raise _corrupt(f"a compressed variable is damaged ({error})") from None
    if not inflater.eof or len(body) < size:
        raise _corrupt("a compressed variable does not have the size that it declares")
    return kind, memoryview(body)[:size]


def _read_array(parts: _Elements, name: str | None, depth: int) -> Iterator[tuple[str, Any]]:
    """The variable, or each field of a struct as `struct.field`."""
    if not parts.left:
        yield name or "", np.empty((0, 0))
        return
    flags = (parts.integers() or [0])[0]
    kind = flags & 0xFF
    shape = [] if kind == _OPAQUE else parts.integers()
    own_name = bytes(parts.take()[1]).decode("latin-1")
    name = name or own_name
    if not name:  # MATLAB's own workspace for objects
        return
    if kind != _OPAQUE and (not 2 <= len(shape) <= 32 or not 0 <= min(shape) <= max(shape) < 2**31):
        raise _corrupt(f"{name} has no valid shape")
    if flags & _IS_COMPLEX:
        yield name, COMPLEX
    elif kind == _STRUCT and math.prod(shape) == 1 and depth < _MAX_DEPTH:
        yield from _read_struct(parts, name, depth)
    elif kind == _SPARSE:
        rows, pointers = parts.numbers(), parts.numbers()
        # MATLAB tags a logical matrix's bytes as doubles.
        values = np.ones(len(rows)) if flags & _IS_LOGICAL else parts.numbers()
        yield name, from_compressed(name, shape, pointers, rows, values, by_rows=False)
    elif kind == _CHAR:
        yield name, as_text(parts.numbers()) if parts.left else ""
    elif kind in _NUMERIC:
        values = parts.numbers()
        if values.size != math.prod(shape):
            raise _corrupt(f"{name} has {values.size} values for the shape {tuple(shape)}")
        yield name, values.reshape(shape if values.size else (0, 0), order="F")
    else:
        what = {_CELL: "a cell array", _STRUCT: "an array of structs"}.get(kind, "an object")
        yield name, Unusable(f"is {what}, not a numeric array")


def _read_struct(parts: _Elements, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    width, names = (parts.integers() or [0])[0], bytes(parts.take()[1])
    if len(names) > _MAX_FIELDS * max(width, 0):
        raise _corrupt(f"the struct {name} has no valid field names")
    for start in range(0, len(names), max(width, 1)):
        field = names[start : start + width].partition(b"\0")[0].decode("latin-1")
        yield from _read_array(
            _Elements(parts.take()[1], parts.order), f"{name}.{field}", depth + 1
        )


def as_text(codes: NDArray[Any]) -> str:
    """A MATLAB string. Only our own record is ever used, and that is ASCII."""
    with np.errstate(invalid="ignore"):
        return codes.astype(np.uint8).tobytes().decode("latin-1")


def is_v4(head: bytes) -> bool:
    return _v4_header(head, 0) is not None


def read_v4(stream: BinaryIO) -> Contents:
    check_bytes(size_of(stream), "its data")
    data, position = stream.read(), 0
    variables: dict[str, Any] = {}
    while position < len(data):
        header = _v4_header(data, position)
        if header is None:
            raise _corrupt("a variable has no valid header")
        dtype, kind, rows, columns, imaginary, name_length = header
        start = position + 20 + name_length
        name = data[position + 20 : start - 1].decode("latin-1")
        position = start + rows * columns * dtype.itemsize * (1 + imaginary)
        if position > len(data):
            raise _corrupt("it ends inside a variable")
        values = np.frombuffer(data, dtype, rows * columns, start).reshape(columns, rows).T
        if imaginary or (kind == 2 and columns == 4):
            variables[name] = COMPLEX
        elif kind == 2:  # 1-based triplets, and then the shape
            if rows < 1 or columns != 3:
                raise _corrupt(f"the sparse matrix {name} has no valid shape")
            i, j = (whole_numbers(values[:, axis], f"the indices of {name}") for axis in (0, 1))
            shape = (i[-1], j[-1])
            variables[name] = from_triplets(name, shape, i[:-1] - 1, j[:-1] - 1, values[:-1, 2])
        else:
            variables[name] = as_text(values) if kind else values
    return Contents(variables)


def _v4_header(data: bytes, position: int) -> tuple[np.dtype[Any], int, int, int, int, int] | None:
    for machine, order in enumerate("<>" if len(data) >= position + 20 else ""):
        code, rows, columns, imaginary, length = struct.unpack_from(order + "5i", data, position)
        number_type, kind = divmod(code - 1000 * machine, 10)
        known = 0 <= number_type < len(_V4_TYPES) and kind <= 2 and imaginary in (0, 1)
        if known and min(rows, columns) >= 0 and 1 < length <= 256:
            return np.dtype(order + _V4_TYPES[number_type]), kind, rows, columns, imaginary, length
    return None


def _corrupt(cause: str) -> Fault:
    return Fault(f"the MATLAB file is truncated or corrupt: {cause}.")
