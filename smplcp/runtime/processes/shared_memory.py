"""Arrays that several processes see, in a segment that no crash can leave behind.

The segment has no name in any file system, so it ends with the last process that holds it.
"""

import ctypes
import io
import mmap
import os
import pickle
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from smplcp.core.errors import InputError
from smplcp.core.memory import require_memory
from smplcp.runtime.task_table import Table

_LINE = 128  # arrays keep their place in a cache line, and never share one
_WAY_OUT = 'Use backend="threads", which needs no shared copy.'


class Segment:
    """A copy of some nested tuples of arrays, one for each worker. Arrays that overlapped in memory
    still do.

    `contents` is the copy. Another process gets it from `attach(*segment.address)`, if it has
    inherited `descriptors`. Before it is filled, `before_filling` may have worker k `claim` the
    pages of `spans[k]`, which then lie on its own memory node.
    """

    def __init__(
        self, contents: Sequence[Any], before_filling: Callable[["Segment"], None] | None = None
    ) -> None:
        arrays: list[Any] = []
        packed: list[bytes] = []
        owners: list[int] = []
        for k, part in enumerate(contents):
            _Packer(stream := io.BytesIO(), arrays).dump(part)
            packed.append(stream.getvalue())
            owners += [k] * (len(arrays) - len(owners))
        stretches, offsets, size = _lay_out(arrays)
        self.spans: list[list[tuple[int, int]]] = [[] for _ in contents]
        for array, offset, owner in zip(arrays, offsets, owners, strict=True):
            if array.nbytes >= mmap.PAGESIZE and array.flags.c_contiguous:
                self.spans[owner].append((offset, array.nbytes))
        require_memory(size, "The shared memory of the worker processes", _WAY_OUT)
        self.descriptors = [] if sys.platform == "win32" else [_create(size)]
        handle = self.descriptors[0] if self.descriptors else f"smplcp-{uuid.uuid4().hex}"
        places = [
            (array.shape, array.dtype, offset, array.strides)
            for array, offset in zip(arrays, offsets, strict=True)
        ]
        self.address = handle, size, packed, places
        try:
            memory = _map(handle, size)
            if before_filling is not None:
                before_filling(self)
            claim(handle, [(0, size)])  # a page found missing later would be a bus error
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise _too_little(size, error.strerror) from None
            raise
        base = np.frombuffer(memory, np.uint8).ctypes.data
        for start, stop, offset in stretches:
            ctypes.memmove(base + offset, start, stop - start)
        self.contents = [_Unpacker(part, memory, places).load() for part in packed]

    def close(self) -> None:
        """The memory itself goes when the last of its arrays does."""
        while self.descriptors:
            os.close(self.descriptors.pop())


def attach(handle: int | str, size: int, packed: list[bytes], places: list[Any]) -> list[Any]:
    memory = _map(handle, size)
    return [_Unpacker(part, memory, places).load() for part in packed]


def claim(handle: Any, spans: Sequence[tuple[int, int]]) -> None:
    """Allocate the pages of each (offset, length), on the memory node of this thread."""
    for offset, length in spans if hasattr(os, "posix_fallocate") else ():
        os.posix_fallocate(handle, offset, length)


class _Packer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, arrays: list[Any]) -> None:
        super().__init__(stream)
        self.arrays = arrays

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, np.ndarray) or isinstance(value, Table) or not value.size:
            return None
        self.arrays.append(value)
        return len(self.arrays) - 1


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, memory: mmap.mmap, places: list[Any]) -> None:
        super().__init__(io.BytesIO(packed))
        self.memory, self.places = memory, places

    def persistent_load(self, index: int) -> Any:
        shape, dtype, offset, strides = self.places[index]
        return np.ndarray(shape, dtype, self.memory, offset, strides)


def _lay_out(arrays: list[Any]) -> tuple[list[list[int]], list[int], int]:
    """The stretches to copy, as [start, stop, offset]; each array's offset; and the size."""
    stretches: list[list[int]] = []
    offsets, size = [0] * len(arrays), 1
    for (start, stop), k in sorted((byte_bounds(array), k) for k, array in enumerate(arrays)):
        if not stretches or start >= stretches[-1][1]:
            stretches.append([start, stop, -(-size // _LINE) * _LINE + start % _LINE])
        last = stretches[-1]
        last[1] = max(last[1], stop)
        offsets[k] = last[2] + arrays[k].ctypes.data - last[0]
        size = last[2] + last[1] - last[0]
    return stretches, offsets, size


def _create(size: int) -> int:
    """A nameless file."""
    descriptor = None
    try:
        if hasattr(os, "memfd_create"):  # not limited by /dev/shm, which is tiny in containers
            descriptor = os.memfd_create("smplcp")
        else:
            descriptor, path = tempfile.mkstemp(prefix="smplcp")
            os.unlink(path)
            if (free := shutil.disk_usage(os.path.dirname(path)).free) < size:
                raise OSError(0, f"{os.path.dirname(path)} has {free / 2**20:,.1f} MiB free")
        os.ftruncate(descriptor, size)
    except OSError as error:
        if descriptor is not None:
            os.close(descriptor)
        raise _too_little(size, error.strerror) from None
    return descriptor


def _map(handle: Any, size: int) -> mmap.mmap:
    if sys.platform == "win32":
        return mmap.mmap(-1, size, tagname=handle)
    return mmap.mmap(handle, size)


def _too_little(size: int, cause: str | None) -> InputError:
    return InputError(
        f"The worker processes need {size / 2**20:,.1f} MiB of shared memory, and the system "
        f"refused it ({cause}). {_WAY_OUT}"
    )
