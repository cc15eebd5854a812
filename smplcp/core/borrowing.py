"""Using the caller's own arrays for the length of one call, if they need no conversion."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import int64, uint64
from numpy.typing import NDArray

from smplcp.core.problem import Vector, all_finite, as_matrix, as_vector
from smplcp.core.sparse import Csr, as_csr, entries, span
from smplcp.jit import kernel

_WORTH_BORROWING = 5000  # entries of a sparse matrix or a vector; fewer are copied as quickly


class Lent(NamedTuple):
    """A matrix that won't change while its solver lasts."""

    M: Any


def borrowed_matrix(M: Any, split: Callable[..., Any], *, square: bool = True) -> Any:
    """`as_matrix` without the copy. That still explains whatever is wrong."""
    has_shape = getattr(M, "ndim", 0) == 2 and (M.shape[0] == M.shape[1] or not square)
    if has_shape and sp.issparse(M) and M.format == "csr" and len(M.data) > _WORTH_BORROWING:
        arrays = (M.data, np.float64), (M.indices, np.int32), (M.indptr, np.int32)
        rows, width = M.shape
        is_whole = len(M.indptr) == rows + 1 and M.indptr[-1] == len(M.indices) == len(M.data)
        is_ready = all(_is_ready(*each) for each in arrays) and is_whole and M.indptr[0] == 0
        if is_ready and all(split(_are_canonical, rows, len(M.data), as_csr(M), width)):
            return sp.csr_array((M.data, M.indices, M.indptr), shape=M.shape)
    if has_shape and type(M) is np.ndarray and _is_ready(M, np.float64) and all_finite(M):
        return M
    return as_matrix(M, square=square)


def borrowed_vector(name: str, values: Any, n: int) -> Vector:
    is_vector = n > _WORTH_BORROWING and type(values) is np.ndarray and values.shape == (n,)
    if is_vector and _is_ready(values, np.float64) and all_finite(values):
        return values
    return as_vector(name, values, n)


def _is_ready(array: NDArray[Any], dtype: type) -> bool:
    return array.dtype == dtype and array.flags.carray  # in order, aligned and writable


@kernel
def _are_canonical(start: int, stop: int, A: Csr, width: int) -> bool:
    """Whether each row's columns rise within the `width`, and its values are finite and not 0."""
    is_sound = True
    for i in span(start, stop):
        if not A.starts[i] <= A.starts[i + uint64(1)] <= len(A.columns):
            return False
        before = -1
        for k in entries(A.starts, i):
            is_sound &= (before < int64(A.columns[k]) < width) & (0.0 < abs(A.values[k]) < np.inf)
            before = int64(A.columns[k])
    return is_sound
