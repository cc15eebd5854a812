"""Problems, matrices, vectors and results from files."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.errors import InputError, unknown
from smplcp.io import names as naming
from smplcp.io.contents import UNNAMED, Contents, Need, as_doubles
from smplcp.io.faults import Fault, FilePath, blaming, note
from smplcp.io.formats import read_file
from smplcp.io.names import USUAL_NAMES
from smplcp.io.record import grid_of, to_result
from smplcp.problem import Problem, Vector, as_matrix, as_vector
from smplcp.result import Result

_BOUNDS = ("lower", "upper")
# A file that is given for one vector may also be a saved result, to start from.
_NAMES_IN_OWN_FILE = USUAL_NAMES | {"z0": ("z0", "x0", "z", "x")}


def load(
    path: FilePath,
    q: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    z0: Any = None,
    names: Mapping[str, str] | None = None,
) -> Problem:
    """Read a problem from Matrix Market, MATLAB, NumPy, CSV, text, Siconos or FCLIB files.

    `q`, `lower`, `upper` and `z0` are each a path or a value, and replace what the first file
    holds. `names` says which variables to use, as in `{"M": "K", "q": "force"}`. Anything dropped
    or assumed, such as friction, is logged as a warning on the logger "smplcp".
    """
    names = _checked_names(names)
    given = {"q": q, "lower": lower, "upper": upper, "z0": z0}
    contents = read_file(path, Need())
    with blaming(path):
        key = _matrix_key(contents, names.get("M"))
        M = _array(contents, key)
        n = _order(M)
    parts: dict[str, Any] = {}
    for role, source in given.items():
        if isinstance(source, str | os.PathLike):
            parts[role] = load_part(source, role, names.get(role), n)
        elif source is not None:
            parts[role] = source
        else:
            with blaming(path):
                found = _key_beside(contents, key, role, names.get(role))
                if found and (role == "q" or math.prod(_array(contents, found).shape)):
                    parts[role] = _vector(_array(contents, found), role, n)
    files = [path, *(given[role] for role in _BOUNDS if isinstance(given[role], str | os.PathLike))]
    with blaming(path):
        if "q" not in parts:
            raise _no_q(contents)
    with blaming(" with ".join(os.fspath(file) for file in files)):
        problem = Problem(M, **parts, grid=grid_of(contents.record, n))
    _tell(path, contents)
    return problem


def load_matrix(path: FilePath, *, name: str | None = None) -> Any:
    """Read a matrix of any shape: a `csr_array` if it is stored sparse, and a 2-D array if not."""
    contents = read_file(path, Need())
    with blaming(path):
        matrix = _array(contents, _matrix_key(contents, name))
        matrix = as_matrix(matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix, square=False)
    _tell(path, contents)
    return matrix


def load_vector(path: FilePath, *, name: str | None = None, length: int | None = None) -> Vector:
    """Read a row or a column as a 1-D array. With `length`, any other length is an error."""
    contents = read_file(path, Need(vector=True, length=length, finite=False))
    with blaming(path):
        usual = ("q", "b", "z")
        key = naming.find_named(contents, name) if name else naming.find_vector(contents, usual)
        values = _array(contents, key)
        if sum(size != 1 for size in values.shape) > 1 and math.prod(values.shape):
            raise Fault(f"expected one row or one column, but the shape is {values.shape}.")
        length = math.prod(values.shape) if length is None else length
        vector = _vector(values, "the vector", length)
    _tell(path, contents)
    return vector


def load_result(path: FilePath) -> Result:
    """Read a result that `save` wrote."""
    contents = read_file(path, Need(vector=True, finite=False))
    record = contents.record
    with blaming(path):
        if record.get("kind") != "result":
            raise Fault("this is not a result that smplcp saved. For a problem, use load.")
        vectors = {name: _array(contents, name) for name in record["arrays"]}
        for name, values in vectors.items():
            vectors[name] = as_vector(name, values, record["n"], finite=False)
        return to_result(record, vectors)


def _checked_names(names: Mapping[str, str] | None) -> Mapping[str, str]:
    if names is None:
        return {}
    if not isinstance(names, Mapping) or not all(isinstance(n, str) for n in names.values()):
        raise InputError(f'names must be a mapping such as {{"M": "K"}}, not {names!r}.')
    for role in names:
        if role not in USUAL_NAMES:
            raise unknown("key of names", role, USUAL_NAMES)
    return names


def _matrix_key(contents: Contents, name: str | None) -> str:
    if name:
        return naming.find_named(contents, name)
    if contents.record.get("kind") == "result":
        raise Fault("it holds a result, not a problem. Read it with load_result, or give it as z0.")
    return naming.find_matrix(contents)


def _array(contents: Contents, key: str) -> Any:
    value = naming.value_of(contents, key)
    return value if sp.issparse(value) else as_doubles(value)


def _order(M: Any) -> int:
    shape = M.shape
    if M.ndim < 2 and M.size <= 1:
        return int(M.size)
    if M.ndim == 2 and shape[0] == shape[1]:
        return int(shape[0])
    hint = ""
    if M.ndim == 1 or 1 in shape:
        hint = " Give the matrix's file first, and then q's."
    elif M.ndim == 2 and shape[1] == shape[0] + 1 and not sp.issparse(M):
        hint = " If a column is q or numbers the rows, add a header row that calls it q or index."
    elif M.ndim == 2 and shape[1] == 3 and not sp.issparse(M):
        hint = " If its rows are (row, column, value), give it a Matrix Market header."
    raise Fault(f"M must be a square matrix, but its shape is {shape}.{hint}")


def _key_beside(contents: Contents, matrix: str, role: str, name: str | None) -> str | None:
    """The variable for `role` in the matrix's own file."""
    if name:
        return naming.find_named(contents, name)
    struct = naming.prefix_of(matrix)
    key = naming.find(contents, USUAL_NAMES[role], struct)
    if role == "q" and list(contents.variables) == [matrix, "arr_1"]:  # np.savez(path, M, q)
        return "arr_1"
    short = key and key.rpartition(".")[2]
    if short == "b":
        contents.notes.append(f"{key} was read as q in w = Mz + q. For w = Mz - b, negate it.")
    if short in ("l", "u"):  # u alone is as likely to be a solution
        if not all(naming.find(contents, USUAL_NAMES[bound], struct) for bound in _BOUNDS):
            contents.notes.append(f"{key} was not read as a bound. If it is one, call it {role}.")
            return None
        contents.notes.append(f"{key} was read as the {role} bound.")
    return key


def load_part(path: FilePath, role: str, name: str | None, n: int) -> Vector:
    contents = read_file(path, Need(vector=True, length=n, finite=role not in _BOUNDS))
    with blaming(path):
        usual = _NAMES_IN_OWN_FILE[role]
        key = naming.find_named(contents, name) if name else naming.find_vector(contents, usual)
        vector = _vector(_array(contents, key), role, n)
    _tell(path, contents)
    return vector


def _vector(values: Any, role: str, n: int) -> Vector:
    count = math.prod(values.shape)
    one_for_all = count == 1 and role in _BOUNDS
    if count != n and not one_for_all:
        found = count if count in values.shape else f"the shape {values.shape}"
        raise Fault(
            f"{role} must have {n} entries, one for each row of the matrix, but has {found}."
        )
    values = values.toarray() if sp.issparse(values) else values
    values = values.reshape(()) if one_for_all else values
    vector = as_vector(role, values, n, scalar=True, finite=role in ("q", "z0"))
    for index in np.flatnonzero(np.isnan(vector))[:1]:
        raise Fault(f"entry {index + 1} of {role} is NaN.")
    return vector


def _no_q(contents: Contents) -> Fault:
    advice = 'Give q as a second file, as in "smplcp solve M.mtx q.txt" or load("M.mtx", "q.txt").'
    if len(contents.variables) > 1 and UNNAMED not in contents.variables:
        advice += f" {naming.listing(contents)} {naming.how_to_name('q')}"
    return Fault(f"it holds a matrix but no q. {advice}")


def _tell(path: FilePath, contents: Contents) -> None:
    for text in contents.notes:
        note(path, text)
