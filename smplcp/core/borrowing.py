"""Using the caller's own arrays for the length of one call, if they need no conversion."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import int64, uint64
from numpy.typing import NDArray

from smplcp.core.problem import Vector, all_finite, as_matrix, as_vector
from smplcp.core.sparse import Csr, entries, span
from smplcp.jit import kernel

_WORTH_BORROWING = 5000  # entries of a sparse matrix or a vector; fewer are copied as quickly


class Lent(NamedTuple):
    """A matrix that won't change while its solver lasts."""

    M: Any


def borrowed_matrix(M: Any, split: Callable[..., Any], *, square: bool = True) -> Any:
    """`as_matrix` without the copy. That still explains whatever is wrong."""
    has_shape = getattr(M, "ndim", 0) == 2 and (M.shape[0] == M.shape[1] or not square)
    is_large_csr = sp.issparse(M) and M.format == "csr" and len(M.data) > _WORTH_BORROWING
    if has_shape and is_large_csr and borrowed_lines(M, split) is not None:
        return sp.csr_array((M.data, M.indices, M.indptr), shape=M.shape)
    if has_shape and type(M) is np.ndarray and _is_ready(M, np.float64) and all_finite(M):
        return M
    return as_matrix(M, square=square)


def borrowed_lines(M: Any, split: Callable[..., Any]) -> Csr | None:
    """The rows of a CSR matrix or the columns of a CSC one, if they are as kernels need them."""
    values, indices, starts = M.data, M.indices, M.indptr
    count, width = M.shape if M.format == "csr" else M.shape[::-1]
    is_ready = _is_ready(indices, np.int32) and _is_ready(starts, np.int32)
    is_whole = len(starts) == count + 1 and starts[-1] == len(indices) == len(values)
    if not (is_ready and _is_ready(values, np.float64) and is_whole and starts[0] == 0):
        return None
    lines = Csr(starts.view(np.uint32), indices.view(np.uint32), values)
    return lines if all(split(_are_canonical, count, len(values), lines, width)) else None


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
