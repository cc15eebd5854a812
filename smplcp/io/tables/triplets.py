"""Tables that list a matrix's entries: row, column and value, or Abaqus's five columns."""

from typing import Any

import numpy as np

from smplcp.core.problem import MAX_ENTRIES, Vector
from smplcp.files.faults import Fault
from smplcp.io.contents import from_triplets, whole_numbers, with_mirror_images
from smplcp.io.names import plain

_ROWS = {"row", "rows", "i", "irow", "rowindex", "rowidx", "rowind"}
_COLUMNS = {
    "col",
    "cols",
    "column",
    "columns",
    "j",
    "jcol",
    "icol",
    "colindex",
    "colidx",
    "colind",
    "columnindex",
}
_FEW = 4  # so few rows of small integers are as likely to be a dense matrix


def columns_of_triplets(headings: list[str]) -> list[int]:
    """The columns of the rows, the columns and the values, if the headings name them."""
    names = list(map(plain, headings)) if len(headings) == 3 else []
    if names[:2] in (["", ""], ["r", "c"]) and names[2]:  # the first is pandas' stack()
        return [0, 1, 2]
    found = [[k for k, name in enumerate(names) if name in known] for known in (_ROWS, _COLUMNS)]
    if [len(each) for each in found] != [1, 1] or "k" in names:
        return []
    (row,), (column,) = found
    return [row, column, 3 - row - column]


def are_indices(columns: Vector) -> bool:
    return bool(((columns >= 0) & (columns <= MAX_ENTRIES) & (columns == np.floor(columns))).all())


def could_be_list(table: Any, *, surely: bool = False) -> bool:
    """Whether a dense table may list entries. A short one must fill each row and each column."""
    if not isinstance(table, np.ndarray) or table.ndim != 2 or not table.size:
        return False
    if table.shape[1] == 5:
        return _is_of_abaqus(table)
    if table.shape[1] != 3 or not are_indices(table[:, :2]):
        return False
    if has_size_line(table) and table[0, 2] == len(table) - 1:
        table = table[1:]
    if len(table) > _FEW and not surely:
        return True
    rows, columns = np.unique(table[:, 0]), np.unique(table[:, 1])
    is_full = np.array_equal(rows, columns) and rows[0] <= 1 and rows[-1] - rows[0] < len(rows)
    return is_full and (len(table) > _FEW or len(np.unique(table[:, :2], axis=0)) == len(table))


def has_size_line(table: Vector) -> bool:
    """Whether the first row is Matrix Market's: rows, columns and the number of entries."""
    (rows, columns, count), rest = table[0, :3], table[1:, :2]
    if table.shape[1] != 3 or not len(rest) or count != int(count) or (rest > table[0, :2]).any():
        return False
    is_repeated = ((rest[:, 0] == rows) & (rest[:, 1] == columns)).any()
    return bool(count == len(rest) or (count > 0 and is_repeated))


def as_matrix(
    table: Vector, notes: list[str], *, symmetric: bool = False, shape: Any = None
) -> Any:
    """The matrix whose entries a table lists. `symmetric` says that a triangle stands for both."""
    if table.shape[1] == 5:
        symmetric, (indices, n) = True, _number_freedoms(table)
        notes.append(
            "it was read as Abaqus's node, freedom, node, freedom and value. The unknowns are in "
            "the order of their nodes, and then of their freedoms."
        )
    else:
        first = int(table[:, :2].min() > 0)
        if shape is not None:
            shape = whole_numbers(shape, "the shape").tolist()
            if first and len(shape) == 2 and (table[:, :2] < shape).all():
                first = 0
                notes.append("its rows and columns were taken to count from 0.")
        indices = table[:, :2].astype(np.int64) - first
        n = int(indices.max()) + 1
    (rows, columns), values = indices.T, table[:, -1]
    above, below = (rows < columns) & (values != 0), (rows > columns) & (values != 0)
    if above.any() != below.any() and symmetric:
        rows, columns, values = with_mirror_images(rows, columns, values, above | below)
        notes.append("it lists one triangle, which was mirrored.")
    elif above.any() != below.any():
        notes.append(
            "it lists one triangle, which was taken as it stands. If the matrix is symmetric, list "
            "both, or add a Matrix Market header that says so."
        )
    return from_triplets("M", (n, n) if shape is None else shape, rows, columns, values)


def from_bare(table: Vector, notes: list[str], *, symmetric: bool = False) -> Any:
    """As `as_matrix`, for a table whose headings don't say what it is."""
    if table.shape[1] == 3:
        if table[0].tolist() == [0, 1, 2] and _is_header_of_pandas(table[1:, :2]):
            notes.append("its first row was read as a header, not as data.")
            table = table[1:]
        elif has_size_line(table):
            table = _without_count(table, notes)
        start = int(table[:, :2].min() > 0)
        notes.append(f"its rows were read as (row, column, value), counted from {start}.")
    return as_matrix(table, notes, symmetric=symmetric)


def _is_header_of_pandas(indices: Vector) -> bool:
    """Whether a first row 0, 1, 2 would be the only entry counted from 0, or a repeated one."""
    return len(indices) > 0 and bool(indices.min() > 0 or (indices == (0, 1)).all(axis=1).any())


def _without_count(table: Vector, notes: list[str]) -> Vector:
    if table[0, 2] != len(table) - 1:
        raise Fault(
            f"its first row seems to promise {table[0, 2]:.0f} entries, but {len(table) - 1} "
            "follow. The file may be truncated. If that row is an entry, move it down."
        )
    notes.append("its first row was read as the size, not as data.")
    first = int(table[1:, :2].min() > 0)
    return np.vstack([table[1:], [*(table[0, :2] - 1 + first), 0]])


def _is_of_abaqus(table: Vector) -> bool:
    """Its internal nodes have negative numbers, and every unknown has a diagonal entry."""
    if not are_indices(np.abs(table[:, :4])) or not np.isin(table[:, [1, 3]], range(1, 31)).all():
        return False
    indices, n = _number_freedoms(table)
    return 2 * len(np.unique(indices[indices[:, 0] == indices[:, 1], 0])) > n


def _number_freedoms(table: Vector) -> tuple[Any, int]:
    codes = table[:, [0, 2]].astype(np.int64) * 32 + table[:, [1, 3]].astype(np.int64)
    unknowns, indices = np.unique(codes, return_inverse=True)
    return indices.reshape(-1, 2), len(unknowns)
