"""What every reader is asked for and returns, and the checked building of sparse matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from smplcp.files.faults import Fault
from smplcp.files.limits import check_sparse_size

UNNAMED = "(unnamed)"  # the one array of a format that has no names
RECORD = "smplcp"  # the JSON text that marks a file as ours


class Need(NamedTuple):
    """What the caller expects, which settles text that could be read in two ways."""

    square: bool = False
    vector: bool = False
    length: int | None = None
    finite: bool = True
    role: str = ""  # the vector that the file was given for
    names: Mapping[str, str] | None = None  # as in `load`


class Unusable(NamedTuple):
    """A variable that is an error only if it is asked for. `reason` follows its name."""

    reason: str


COMPLEX = Unusable("has complex values; an LCP needs real ones")


@dataclass
class Contents:
    """A file's variables (arrays, sparse matrices, text or `Unusable`), and notes for the user."""

    variables: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=dict)  # empty unless `save` wrote the file
    lines: tuple[int, int] | None = None  # where a table's numbers start and end
    row_labels: list[Any] = field(default_factory=list)  # each list that may name a table's rows
    column_labels: list[Any] = field(default_factory=list)  # and M's columns
    sheets: dict[str, "Contents"] = field(default_factory=dict)  # of each variable in a workbook

    def table_of(self, key: str) -> "Contents":
        """The table that holds a variable, with its labels."""
        return self.sheets.get(key, self)


def whole_numbers(values: Any, what: str) -> NDArray[Any]:
    """`values` as a flat array of signed integers."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iuf":
        raise Fault(f"{what} is missing or not numeric.")
    if values.dtype.kind == "i":
        return values.ravel()
    with np.errstate(invalid="ignore"):
        integers = values.astype(np.int64).ravel()
        if (integers != values.ravel()).any():
            raise Fault(f"{what} must be whole numbers.")
    return integers


def from_triplets(name: str, shape: Any, rows: Any, columns: Any, values: Any) -> Any:
    """A sparse matrix from 0-based entries that nothing has checked yet."""
    shape = tuple(map(int, shape))
    if len(shape) != 2 or not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf":
        raise Fault(f"the sparse matrix {name} has no valid shape or no real values.")
    check_sparse_size(shape, values.size)
    indices = [whole_numbers(index, f"an index array of {name}") for index in (rows, columns)]
    for axis, index, limit in zip(("row", "column"), indices, shape, strict=True):
        if index.size != values.size:
            raise Fault(f"{name} has {values.size} values but {index.size} {axis} indices.")
        if index.size and not 0 <= index.min() <= index.max() < limit:
            raise Fault(f"{name} has a {axis} index out of range for its shape {shape}.")
    return sp.coo_array((as_doubles(values).ravel(), tuple(indices)), shape=shape)


def from_compressed(
    name: str, shape: Any, pointers: Any, indices: Any, values: Any, *, by_rows: bool
) -> Any:
    """A sparse matrix from unchecked CSR or CSC arrays, which may have spare room at the end."""
    pointers = whole_numbers(pointers, f"the index pointers of {name}").astype(np.int64)
    indices = whole_numbers(indices, f"the indices of {name}")
    if not isinstance(values, np.ndarray):
        raise Fault(f"the sparse matrix {name} has no real values.")
    if (
        len(shape) != 2
        or not 0 < len(pointers) == int(shape[not by_rows]) + 1
        or pointers[0] != 0
        or pointers[-1] > min(indices.size, values.size)
        or (pointers[1:] < pointers[:-1]).any()
    ):
        raise Fault(f"the sparse matrix {name} is corrupt: its index pointers don't fit its size.")
    major = np.repeat(np.arange(len(pointers) - 1, dtype=np.int32), np.diff(pointers))
    minor = indices[: len(major)]
    rows, columns = (major, minor) if by_rows else (minor, major)
    return from_triplets(name, shape, rows, columns, values.ravel()[: len(major)])


def with_mirror_images(
    rows: Any, columns: Any, values: Any, chosen: Any, sign: int = 1
) -> tuple[Any, Any, Any]:
    """The entries, and each chosen one again across the diagonal."""
    return (
        np.concatenate([rows, columns[chosen]]),
        np.concatenate([columns, rows[chosen]]),
        np.concatenate([values, sign * values[chosen]]),
    )


def as_doubles(values: NDArray[Any]) -> NDArray[np.float64]:
    with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinity are reported later
        return values.astype(np.float64, copy=False)
