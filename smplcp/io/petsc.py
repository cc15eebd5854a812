"""PETSc's binary files: matrices and vectors, one after the other, with no names."""

import contextlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from smplcp.files.faults import Fault
from smplcp.files.limits import check_bytes, check_sparse_size
from smplcp.files.opening import size_of
from smplcp.io.contents import Contents, as_doubles, from_compressed

_VECTOR, _MATRIX, _INDEX_SET = 1211214, 1211216, 1211218
_DENSE = -1


def index_type(head: bytes) -> str | None:
    """The type of the file's integers, if it is PETSc's."""
    for size in (4, 8):
        if len(head) >= size and int.from_bytes(head[:size]) in (_VECTOR, _MATRIX, _INDEX_SET):
            return f">i{size}"
    return None


def read(stream: BinaryIO, integer: str) -> Contents:
    """The file does not say what its numbers are. Only the right kind fills it exactly."""
    check_bytes(size_of(stream), "the file")
    data = stream.read()
    try:
        return _named(list(_Reader(data, integer, ">f8").objects()))
    except Fault as fault:
        refusal = fault
    for scalar, cause in {
        ">c16": "it is complex; an LCP needs real numbers.",
        ">f4": "it is truncated, or in single precision. Save it from a build with doubles.",
    }.items():
        with contextlib.suppress(Fault):
            list(_Reader(data, integer, scalar).objects())
            refusal = Fault(cause)
    raise refusal


def _named(objects: list[Any]) -> Contents:
    """M and b, as PETSc's examples store a system, and then M2, b2 and so on."""
    variables: dict[str, Any] = {}
    for name, dimensions in ("M", 2), ("b", 1):
        arrays = (array for array in objects if array.ndim == dimensions)
        variables |= {f"{name}{k + 1}" if k else name: array for k, array in enumerate(arrays)}
    return Contents(variables)


class _Reader:
    def __init__(self, data: bytes, integer: str, scalar: str) -> None:
        self.data, self.integer, self.scalar, self.position = data, integer, scalar, 0

    def objects(self) -> Iterator[Any]:
        while self.position < len(self.data):
            kind, rows = self._take(self.integer, 2).tolist()
            if kind == _MATRIX:
                yield self._matrix(rows)
            elif kind == _VECTOR:
                yield self._values(rows)
            elif kind == _INDEX_SET:
                self._take(self.integer, rows)
            else:
                raise Fault("this PETSc file is corrupt, or holds more than matrices and vectors.")

    def _matrix(self, rows: int) -> Any:
        columns, entries = self._take(self.integer, 2).tolist()
        if entries == _DENSE and min(rows, columns) > 0:
            return self._values(rows * columns).reshape(rows, columns)
        check_sparse_size((rows, columns), entries)
        pointers = np.r_[0, np.cumsum(self._take(self.integer, rows), dtype=np.int64)]
        if pointers[-1] != entries:
            raise Fault(f"this PETSc file is corrupt: its rows don't add up to {entries} entries.")
        indices = self._take(self.integer, entries).astype(self.integer[1:])
        values = self._values(entries)
        return from_compressed("M", (rows, columns), pointers, indices, values, by_rows=True)

    def _values(self, count: int) -> Any:
        return as_doubles(self._take(self.scalar, count).real)

    def _take(self, kind: str, count: int) -> Any:
        start, end = self.position, self.position + count * np.dtype(kind).itemsize
        if not start <= end <= len(self.data):
            raise Fault(f"this PETSc file is truncated or corrupt: {count} numbers don't follow.")
        self.position = end
        return np.frombuffer(self.data, kind, count, start)
