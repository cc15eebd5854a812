"""Problems and results to files."""

import contextlib
import gzip
from collections.abc import Callable
from typing import BinaryIO, cast

from smplcp.core.errors import InputError
from smplcp.core.problem import Problem
from smplcp.core.result import Result
from smplcp.files.faults import FilePath
from smplcp.files.opening import as_path, atomic_write, check_writable
from smplcp.io import matlab, matrix_market, numpy_files
from smplcp.io.record import Saved, from_problem, from_result
from smplcp.io.tables import saved_csv

_WRITERS = {
    ".npz": numpy_files.write,
    ".mat": matlab.write,
    ".mtx": matrix_market.write,
    ".mtx.gz": matrix_market.write,
    ".csv": saved_csv.write,
    ".csv.gz": saved_csv.write,
}


def save(path: FilePath, item: Problem | Result) -> None:
    """Write a problem or a result as .npz, .mat, .mtx or .csv, going by the path's ending.

    `load` or `load_result` reads it back exactly. An existing file is replaced only once the new
    one is complete.
    """
    if not isinstance(item, Problem | Result):
        raise InputError(
            f"save(path, item) takes a Problem or a Result, not {type(item).__name__}."
        )
    write = _writer(path)
    saved = from_problem(item) if isinstance(item, Problem) else from_result(item)
    with atomic_write(path) as stream, contextlib.ExitStack() as stack:
        if as_path(path).suffix.lower() == ".gz":
            stream = cast(BinaryIO, stack.enter_context(gzip.GzipFile("", "wb", 6, stream, 0)))
        write(stream, saved)


def check_savable(path: FilePath) -> None:
    """Raise InputError before a long solve if `save` would refuse the path's ending or place."""
    _writer(path)
    check_writable(path)


def _writer(path: FilePath) -> Callable[[BinaryIO, Saved], None]:
    name = as_path(path).name.lower()
    for ending, write in _WRITERS.items():
        if name.endswith(ending):
            return write
    raise InputError(f"Cannot write {path}: the name must end in one of {', '.join(_WRITERS)}.")
