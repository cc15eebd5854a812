"""The box LCP, validated once."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from smplcp.core.errors import InputError
from smplcp.core.labels import NO_LABELS, Labels, has_labels, labels_of
from smplcp.core.memory import out_of_memory

Vector = NDArray[np.float64]

MAX_ENTRIES = 2**31 - 1  # every kernel is compiled for 32-bit indices


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """Find lower <= z <= upper with w = Mz + q, where w_i >= 0 at a lower bound, w_i <= 0 at an
    upper bound and w_i = 0 between. The default bounds give the standard LCP.

    The fields are read-only float64 copies. `M` is a `csr_array` if it came sparse and a 2-D array
    if not. A bound is a number or a vector, and None stands for no bound. `z0` is the start that
    `solve` takes when it is given none. `grid` is the shape that z has in a picture. Vectors with
    pandas labels are put in the order of M's labels.

    >>> Problem([[2, -1], [-1, 2]], [-1, 1], upper=5)
    Problem(n=2, dense, box bounds)
    """

    M: Any
    q: Vector
    lower: Vector
    upper: Vector
    z0: Vector | None
    grid: tuple[int, ...] | None

    def __init__(
        self,
        M: Any,
        q: Any,
        lower: Any = 0.0,
        upper: Any = math.inf,
        *,
        z0: Any = None,
        grid: tuple[int, ...] | None = None,
    ) -> None:
        try:
            matrix = as_matrix(M)
        except MemoryError as error:
            raise out_of_memory("A copy of M", error) from None
        n = matrix.shape[0]
        labels, (q, lower, upper, z0) = labels_of(M).align(q=q, lower=lower, upper=upper, z0=z0)
        right_side = as_vector("q", q, n)
        lower, upper = as_bounds(lower, upper, n)
        if grid is not None and math.prod(grid) != n:
            raise InputError(f"grid {tuple(grid)} has {math.prod(grid)} points, but n is {n}.")
        self.__dict__.update(
            M=_lock_matrix(matrix),
            q=locked(right_side),
            lower=locked(lower),
            upper=locked(upper),
            z0=None if z0 is None else locked(as_vector("z0", z0, n, scalar=True)),
            grid=None if grid is None else tuple(map(int, grid)),
        )
        keep_labels(self, labels)

    @property
    def n(self) -> int:
        return len(self.q)

    def __repr__(self) -> str:
        storage = f"{self.M.nnz} nonzeros" if sp.issparse(self.M) else "dense"
        box = "" if is_standard(self.lower, self.upper) else ", box bounds"
        return f"Problem(n={self.n}, {storage}{box})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays may be writable, or joblib's read-only memory maps.
        Problem.__init__(self, **{key: state[key] for key in state.keys() - {"_labels"}})
        keep_labels(self, state.get("_labels", NO_LABELS))


def keep_labels(problem: Problem, labels: Labels) -> None:
    """For the vectors that a `Solver` is given later."""
    if labels != NO_LABELS:
        problem.__dict__["_labels"] = labels


def labels_in(M: Any) -> Labels:
    """Of a matrix or a `Problem`."""
    return getattr(M, "_labels", NO_LABELS) if isinstance(M, Problem) else labels_of(M)


def is_standard(lower: Vector, upper: Vector) -> bool:
    """Whether the bounds are z >= 0 and no more."""
    return not lower.any() and bool(np.isinf(upper).all())


def locked(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def unlocked(array: NDArray[Any]) -> NDArray[Any]:
    """Undo `locked` for a kernel, which would otherwise compile again for a read-only type."""
    if array.flags.writeable:
        return array
    view = array.view()
    view.flags.writeable = True
    return view


def is_operator(M: Any) -> bool:
    """Whether it acts as SciPy's `LinearOperator` does, which is slow to import."""
    return hasattr(type(M), "matvec") and hasattr(M, "shape")


def as_matrix(M: Any, name: str = "M", *, square: bool = True) -> Any:
    """A checked float64 copy: a C-ordered array, or a canonical CSR array with 32-bit indices."""
    if has_labels(M) and _is_sparse_frame(M):
        M = M.sparse.to_coo()
    sparse = sp.issparse(M)
    matrix = M if sparse else _as_floats(name, M)
    if not sparse and matrix.ndim < 2 and matrix.size <= 1:
        matrix = matrix.reshape(matrix.size, matrix.size)
    if matrix.ndim != 2 or (square and matrix.shape[0] != matrix.shape[1]):
        kind = "a square matrix" if square else "a matrix"
        raise InputError(f"{name} must be {kind}, but its shape is {matrix.shape}.")
    if sparse:
        return _as_csr(name, matrix)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise _not_finite(f"{name}[{row}, {column}]", matrix[row, column])
    return matrix


def _is_sparse_frame(M: Any) -> bool:
    """Whether every column leaves out its zeros. Some releases of pandas call those NaN."""
    fills = [getattr(dtype, "fill_value", 1) for dtype in M.dtypes] if M.ndim == 2 else []
    return bool(fills) and all(isinstance(x, Real) and (x == 0 or math.isnan(x)) for x in fills)


def shape_of(values: Any) -> tuple[int, ...]:
    try:
        return values.shape if hasattr(values, "shape") else np.shape(values)
    except ValueError:  # ragged, which the conversions here explain
        return 0, 0


def all_finite(array: NDArray[Any]) -> bool:
    return bool(np.count_nonzero(np.isfinite(array)) == array.size)  # quicker than all() if small


def as_vector(
    name: str, values: Any, n: int, *, scalar: bool = False, finite: bool = True
) -> Vector:
    """A checked float64 copy of length n, from a row, a column or (if `scalar`) one number."""
    vector = _as_floats(name, values.toarray() if sp.issparse(values) else values)
    if scalar and vector.ndim == 0:
        vector = np.full(n, vector)
    elif vector.shape != (n,):
        if vector.size != n or (n and max(vector.shape, default=1) != n):
            raise InputError(
                f"{name} must have {n} entries, one for each row of the matrix, "
                f"but its shape is {vector.shape}."
            )
        vector = vector.reshape(n)
    if finite and not all_finite(vector):
        index = np.flatnonzero(~np.isfinite(vector))[0]
        raise _not_finite(f"{name}[{index}]", vector[index])
    return vector


def as_bounds(
    lower: Any, upper: Any, n: int, names: tuple[str, str] = ("lower", "upper")
) -> tuple[Vector, Vector]:
    if isinstance(lower, float | int) and isinstance(upper, float | int) and lower < upper:
        low, high = np.zeros(n), np.empty(n)  # untouched zeros take no memory
        high[:] = upper
        if lower:
            low[:] = lower
        return low, high
    low, high = _as_bound(names[0], lower, n, -math.inf), _as_bound(names[1], upper, n, math.inf)
    if np.count_nonzero(low > high):
        i = np.flatnonzero(low > high)[0]
        ends = f"{names[0]}[{i}] = {low[i]} > {names[1]}[{i}] = {high[i]}"
        raise InputError(f"The bounds cross: {ends}.")
    return low, high


def _as_bound(name: str, values: Any, n: int, absent: float) -> Vector:
    if values is None:
        values = absent
    elif isinstance(values, list | tuple):
        values = [absent if value is None else value for value in values]
    bound = as_vector(name, values, n, scalar=True, finite=False)
    is_sound = bound > -absent if absent > 0 else bound < -absent
    if np.count_nonzero(is_sound) < n:
        i = np.flatnonzero(~is_sound)[0]
        shown = "NaN" if np.isnan(bound[i]) else bound[i]
        raise InputError(f"{name}[{i}] is {shown}; it must be a number, or {absent} for no bound.")
    return bound


def _as_floats(name: str, values: Any) -> NDArray[np.float64]:
    if values is None:
        raise InputError(f"{name} is missing.")
    if is_operator(values):
        raise InputError(
            f"{name} is a LinearOperator, but its entries are needed here. Only solve, Solver and "
            "nnls take one, as their matrix."
        )
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill them first.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} ({type(values).__name__}) is not an array of real numbers: {error}"
        ) from None
    raise _not_real(name, array.dtype)


def _as_csr(name: str, M: Any) -> Any:
    if M.dtype.kind not in "biuf":
        raise _not_real(name, M.dtype)
    if max(M.nnz, *M.shape) > MAX_ENTRIES:
        raise InputError(f"{name} has over {MAX_ENTRIES} rows or nonzeros, which is the limit.")
    if M.format in ("csr", "csc", "bsr"):
        _check_indices(name, M)
    # Widen first: duplicates summed in a narrow type would overflow or round.
    rows = M.astype(np.float64, copy=False).tocsr()
    stored = rows.indptr[-1]
    indices, pointers = rows.indices[:stored].astype(np.int32), rows.indptr.astype(np.int32)
    matrix = sp.csr_array((rows.data[:stored].copy(), indices, pointers), shape=M.shape)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        entry = np.flatnonzero(~np.isfinite(matrix.data))[0]
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise _not_finite(f"{name}[{row}, {matrix.indices[entry]}]", matrix.data[entry])
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix


def _check_indices(name: str, M: Any) -> None:
    """SciPy builds such matrices unchecked, and neither its loops nor ours check bounds."""
    pointers = M.indptr
    stored = min(len(M.indices), len(M.data))
    if pointers[0] != 0 or pointers[-1] > stored or (pointers[1:] < pointers[:-1]).any():
        raise InputError(f"{name} is corrupt: its index pointers do not rise from 0 to {stored}.")
    limit = M.shape[M.format != "csc"] // (M.blocksize[1] if M.format == "bsr" else 1)
    indices = M.indices[: pointers[-1]]
    if indices.size and (indices.min() < 0 or indices.max() >= limit):
        index = indices[(indices < 0) | (indices >= limit)][0]
        axis = "row" if M.format == "csc" else "column"
        raise InputError(f"{name} has the {axis} index {index}, out of range for shape {M.shape}.")


def _lock_matrix(M: Any) -> Any:
    if isinstance(M, np.ndarray):
        return locked(M)
    M.data, M.indices, M.indptr = locked(M.data), locked(M.indices), locked(M.indptr)
    return M


def _not_finite(entry: str, value: float) -> InputError:
    return InputError(f"{entry} is {'NaN' if np.isnan(value) else value}; it must be finite.")


def _not_real(name: str, dtype: np.dtype[Any]) -> InputError:
    kind = "complex values" if dtype.kind == "c" else f"values of type {dtype}"
    return InputError(f"{name} has {kind}; it must hold real numbers.")


def max_norm(vector: Vector) -> float:
    return float(np.abs(vector).max(initial=0.0))
