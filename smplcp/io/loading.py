"""Problems, matrices, vectors and results from files."""

from collections.abc import Mapping
from typing import Any

from smplcp.core.problem import Problem, Vector, as_matrix, as_vector
from smplcp.core.result import Result
from smplcp.files.faults import Fault, FilePath, blaming
from smplcp.io import names as naming
from smplcp.io import programs
from smplcp.io.assembly import (
    MAY_BE_A_LIST,
    array_of,
    checked_names,
    matrix_key,
    problem_in,
    tell,
    vector_of,
)
from smplcp.io.contents import Need
from smplcp.io.formats import read_file
from smplcp.io.record import to_result
from smplcp.io.tables import triplets
from smplcp.io.tables.alignment import aligned_matrix


def load(
    path: FilePath,
    q: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    z0: Any = None,
    names: Mapping[str, str] | None = None,
) -> Problem:
    """Read a problem from one file or two. docs/files.md lists the formats.

    `q`, `lower`, `upper` and `z0` are each a path or a value. What is not given comes from the
    first file, or else from q's file. `names` says which variables to use, as in
    `{"M": "K", "q": "force"}`. Labelled tables are put in the order of M's rows. Anything dropped
    or assumed, such as friction, is logged as a warning on the logger "smplcp".
    """
    names = checked_names(names)
    contents = read_file(path, Need(square=True, names=names))
    return problem_in(path, contents, names, q=q, lower=lower, upper=upper, z0=z0)


def load_matrix(path: FilePath, *, name: str | None = None) -> Any:
    """Read a matrix of any shape: a `csr_array` if it is stored sparse, and a 2-D array if not."""
    contents = read_file(path, Need(names={"M": name} if name else None))
    with blaming(path):
        parts = None if name else programs.recognise(contents, {})
        key = (parts and parts.hessian) or matrix_key(contents, name)
        matrix = array_of(contents, key)
        if parts and parts.constraints:
            contents.notes.append(f"it holds a program, of which only the matrix {key} was read.")
        matrix = as_matrix(matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix, square=False)
        if not contents.record and triplets.could_be_list(matrix, surely=True):
            contents.notes.append(MAY_BE_A_LIST)
        if matrix.shape[0] == matrix.shape[1]:
            matrix = aligned_matrix(matrix, contents.table_of(key))[0]
    if not name:
        others = [other for other, value in contents.variables.items() if naming.is_matrix(value)]
        unasked = {key, *contents.variables.keys() - others}
        naming.note_unused(contents, unasked, matrix.shape[0], ())
    tell(path, contents)
    return matrix


def load_vector(path: FilePath, *, name: str | None = None, length: int | None = None) -> Vector:
    """Read a row or a column as a 1-D array. With `length`, any other length is an error."""
    contents = read_file(path, Need(vector=True, length=length, finite=False))
    with blaming(path):
        key = naming.find_vector(contents, ("q", "b", "z"), name)
        vector = vector_of(contents, key, "the vector", length)
    tell(path, contents)
    return vector


def load_qp(path: FilePath) -> dict[str, Any]:
    """Read a quadratic or linear program as the arguments of `solve_qp(**load_qp(path))`."""
    contents = read_file(path, Need(square=True))
    with blaming(path):
        parts = programs.recognise(contents, {}, asked=True)
        if parts is None:
            wanted = "a Hessian P, H or Q, or constraints, with a linear term q, f or c"
            raise Fault(f"found no program: {wanted}. {naming.listing(contents)}")
        program = programs.read(contents, parts)
    programs.note_objective(program, contents)
    tell(path, contents)
    return program.arguments


def load_result(path: FilePath) -> Result:
    """Read a result that `save` wrote."""
    contents = read_file(path, Need(vector=True, finite=False))
    record = contents.record
    with blaming(path):
        if record.get("kind") != "result":
            raise Fault("this is not a result that smplcp saved. For a problem, use load.")
        vectors = {
            name: as_vector(name, array_of(contents, name), record["n"], finite=False)
            for name in record["arrays"]
        }
        return to_result(record, vectors)
