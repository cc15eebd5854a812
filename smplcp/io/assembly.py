"""A problem put together from the variables of one file or several."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError, unknown
from smplcp.core.labels import Labels
from smplcp.core.problem import Problem, Vector, as_vector, keep_labels
from smplcp.files.faults import Fault, FilePath, blaming, note, quoted
from smplcp.files.limits import check_bytes
from smplcp.io import names as naming
from smplcp.io import programs
from smplcp.io.contents import UNNAMED, Contents, Need, as_doubles
from smplcp.io.formats import read_file
from smplcp.io.names import BOUNDS, USUAL_NAMES
from smplcp.io.record import grid_of
from smplcp.io.tables import triplets
from smplcp.io.tables.alignment import aligned_matrix, aligned_vector

# The file that is given for the start may be a saved result.
_NAMES_IN_OWN_FILE = USUAL_NAMES | {"z0": ("z0", "x0", "z", "x")}
MAY_BE_A_LIST = (
    "it was read as a dense matrix, but its rows could be entries of a sparse one. "
    "If they are, head the columns row, column and value."
)

_Holder = tuple[FilePath, Contents, str]  # a file, and one of its variables


def problem_in(
    path: FilePath, contents: Contents, names: Mapping[str, str], **given: Any
) -> Problem:
    """The problem in a file that has been read, with the parts that the caller gave."""
    with blaming(path):
        if parts := programs.recognise(contents, names):
            contents = programs.as_problem(contents, parts)
        key = matrix_key(contents, names.get("M"))
        M, earlier_notes = array_of(contents, key), len(contents.notes)
        is_list = not contents.record and triplets.could_be_list(M)
    if not is_list:
        return _assembled((path, contents, key), M, names, given)
    refusal = None
    if M.shape[0] == M.shape[1]:
        contents.notes.append(MAY_BE_A_LIST)
        try:
            return _assembled((path, contents, key), M, names, given)
        except InputError as error:  # q may have the length for the other reading
            refusal = error
    del contents.notes[earlier_notes:]  # in place, as a workbook's sheets share the list
    table = contents.table_of(key)
    table.row_labels, table.column_labels = [], []
    try:
        with blaming(path):
            M = triplets.from_bare(M, contents.notes)
        return _assembled((path, contents, key), M, names, given)
    except InputError as error:
        if refusal or not sp.issparse(M):
            raise refusal or error from None
        raise InputError(f"{error} The rows of {path} were read as entries of M.") from None


def _assembled(
    matrix: _Holder, M: Any, names: Mapping[str, str], given: Mapping[str, Any]
) -> Problem:
    path, contents, key = matrix
    with blaming(path):
        n = _order(M, contents.table_of(key))
        M, labels = aligned_matrix(M, contents.table_of(key))
    files, used = [(path, contents)], [matrix]
    holders = [matrix]  # where a vector may lie beside another variable
    parts: dict[str, Any] = {}
    for role in ("q", "lower", "upper", "z0"):
        source, found = given.get(role), None
        if isinstance(source, str | os.PathLike):
            found = _read_part(source, role, names, n)
            files.append(found[:2])
            holders += [found] * (role == "q")
        elif source is not None:
            labels, (parts[role],) = labels.align(**{role: source})
        else:
            found = _beside(holders, role, names.get(role))
        if found and found[1].table_of(found[2]) is contents.table_of(key):  # it shares M's rows
            with blaming(path):
                parts[role] = vector_of(contents, found[2], role, n)
        elif found:
            parts[role], labels = _part(found, role, n, labels)
        used += [found] if found else []
        with blaming(path):
            if "q" not in parts:
                raise _no_q(contents)
    with blaming(" with ".join(os.fspath(file) for file, _ in files)):
        problem = Problem(M, **parts, grid=grid_of(contents.record, n))
    keep_labels(problem, labels)
    replaced = [role for role, source in given.items() if source is not None]
    for file, held in files:
        naming.note_unused(held, [key for other, _, key in used if other == file], n, replaced)
    for file, text in dict.fromkeys((file, text) for file, held in files for text in held.notes):
        note(file, text)
    return problem


def load_part(
    path: FilePath, role: str, name: str | None, n: int, labels: Labels
) -> tuple[Vector, Labels]:
    """Read q, a bound or z0 for a problem of size n that came from elsewhere."""
    holder = _read_part(path, role, {role: name} if name else {}, n)
    part = _part(holder, role, n, labels)
    naming.note_unused(holder[1], [holder[2]], n, ())
    tell(*holder[:2])
    return part


def _read_part(path: FilePath, role: str, names: Mapping[str, str], n: int) -> _Holder:
    need = Need(vector=True, length=n, finite=role not in BOUNDS, role=role, names=names)
    contents = read_file(path, need)
    with blaming(path):
        key = naming.find_vector(contents, _NAMES_IN_OWN_FILE[role], names.get(role))
    return path, contents, key


def _part(holder: _Holder, role: str, n: int, labels: Labels) -> tuple[Vector, Labels]:
    path, contents, key = holder
    with blaming(path):
        return aligned_vector(vector_of(contents, key, role, n), role, contents, key, labels)


def checked_names(names: Mapping[str, str] | None) -> Mapping[str, str]:
    if names is None:
        return {}
    if not isinstance(names, Mapping) or not all(isinstance(n, str) for n in names.values()):
        raise InputError(f'names must be a mapping such as {{"M": "K"}}, not {names!r}.')
    for role in names:
        if role not in USUAL_NAMES:
            raise unknown("key of names", role, USUAL_NAMES)
    return names


def matrix_key(contents: Contents, name: str | None) -> str:
    if name:
        return naming.find_named(contents, name)
    if contents.record.get("kind") == "result":
        raise Fault("it holds a result, not a problem. Read it with load_result, or give it as z0.")
    return naming.find_matrix(contents)


def array_of(contents: Contents, key: str) -> Any:
    value = naming.value_of(contents, key)
    if sp.issparse(value):
        return value
    check_bytes(8 * value.size, f"an array of shape {value.shape}")
    return as_doubles(value)


def _order(M: Any, contents: Contents) -> int:
    shape = M.shape
    if M.ndim < 2 and M.size <= 1:
        return int(M.size)
    if M.ndim == 2 and shape[0] == shape[1]:
        return int(shape[0])
    hint = ""
    if M.ndim == 1 or 1 in shape:
        hint = " Give the matrix's file first, and then q's."
    elif contents.lines and shape[1] == shape[0] + 1:
        hint = " A row may be missing. If a column is q or numbers the rows, head it q or index."
    elif contents.lines and shape[1] == 3:
        hint = " If its rows are entries, head the columns row, column and value."
    if contents.column_labels and shape[1:] > shape[:1]:
        hint += f" Its last columns are {', '.join(map(quoted, contents.column_labels[-1][-3:]))}."
    raise _wrong_size(contents, f"M must be a square matrix, but its shape is {shape}", hint)


def _beside(holders: list[_Holder], role: str, name: str | None) -> _Holder | None:
    """The variable for `role` in the first file that has it. MATLAB's [] is no bound."""
    for path, contents, neighbour in holders:
        with blaming(path):
            if not name:
                key = naming.find_beside(contents, neighbour, role)
            elif contents is holders[-1][1] or naming.find(contents, (name,)):
                key = naming.find_named(contents, name)
            else:
                key = name if name in contents.variables else None
            if key and (role == "q" or math.prod(array_of(contents, key).shape)):
                return path, contents, key
    return None


def vector_of(contents: Contents, key: str, role: str, n: int | None) -> Vector:
    values = array_of(contents, key)
    count = math.prod(values.shape)
    if count and count not in (1, *values.shape):
        cause = f"{role} must be one row or one column, but its shape is {values.shape}"
        raise _wrong_size(contents, cause)
    one_for_all = count == 1 and role in BOUNDS
    if n not in (None, count) and not one_for_all:
        cause = f"{role} must have {n} entries, one for each row of the matrix, but has {count}"
        raise _wrong_size(contents, cause)
    table = contents.table_of(key)
    if one_for_all and n != 1 and table.lines and (key != UNNAMED or _has_labels(table)):
        contents.notes.append(f"its one value of {role} was taken for all {n} unknowns.")
    values = (values.toarray() if sp.issparse(values) else values).reshape(
        () if one_for_all else -1
    )
    length = count if n is None else n
    vector = as_vector(role, values, length, scalar=True, finite=role in ("q", "z0"))
    for index in np.flatnonzero(np.isnan(vector))[:1]:
        raise Fault(f"entry {index + 1} of {role} is NaN.")
    return vector


def _has_labels(table: Contents) -> bool:
    return bool(table.row_labels or table.column_labels)


def _wrong_size(contents: Contents, cause: str, hint: str = "") -> Fault:
    if not contents.lines:
        return Fault(f"{cause}.{hint}")
    first, last = contents.lines
    return Fault(f"{cause} (the numbers start on line {first}).{hint}", last)


def _no_q(contents: Contents) -> Fault:
    advice = 'Give q as a second file, as in "smplcp solve M.mtx q.txt" or load("M.mtx", "q.txt").'
    if len(contents.variables) > 1 and UNNAMED not in contents.variables:
        advice += f" {naming.listing(contents)} {naming.how_to_name('q')}"
    return Fault(f"it holds a matrix but no q. {advice}")


def tell(path: FilePath, contents: Contents) -> None:
    for text in contents.notes:
        note(path, text)
