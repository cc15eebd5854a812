"""Scalings of M's rows and columns that bring its entries near 1 and keep it monotone."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.matrix import Matrix
from smplcp.problem import Vector

_PASSES = 12
_WIDEST_BALANCE = 200  # binary digits


def equilibrate(matrix: Matrix) -> tuple[Vector, Vector]:
    """Powers of 2 for the rows and for the columns.

    Only equal factors keep a matrix monotone. So they differ only where M is plainly not monotone:
    then a scaling of its rows is undone if there is one, and otherwise both sides go their own way.
    """
    diagonal, ones = np.abs(matrix.diagonal), np.ones(matrix.n)
    if matrix.symmetric and matrix.diagonal_is_positive:
        return (power_of_two(diagonal**-0.5),) * 2
    M = matrix.csr
    weights = ones
    if not matrix.symmetric and not _may_be_monotone(M):
        weights = balance(matrix)
        if not _may_be_monotone(scaled(M, weights, ones)):
            rows, columns = _ruiz(abs(M), 1 / matrix.row_scale, ones)
            return power_of_two(rows), power_of_two(columns)
    sizes = abs(scaled(M, weights, ones))
    sizes = sizes.maximum(sizes.T).tocsr()
    start = (weights * diagonal) ** -0.5 if diagonal.all() else _geometric(sizes)
    both = _ruiz(sizes, start, start)[0]
    return power_of_two(weights * both), power_of_two(both)


def scaled(M: Any, rows: Vector, columns: Vector) -> Any:
    """diag(rows) M diag(columns), for a 2-D array or a CSR array."""
    if isinstance(M, np.ndarray):
        return rows[:, None] * M * columns
    values = np.repeat(rows, np.diff(M.indptr)) * M.data * columns[M.indices]
    return sp.csr_array((values, M.indices, M.indptr), shape=M.shape)


def power_of_two(values: Any) -> Any:
    return np.exp2(np.round(np.log2(values)))


def _may_be_monotone(M: Any) -> bool:
    """Whether the 2 x 2 principal submatrices of M + M' are semidefinite, to rounding."""
    roots = np.sqrt(np.abs(M.diagonal()))
    excess = (abs(M + M.T) - 1e-9 * abs(M)).tocoo()
    return bool((excess.data <= 2.01 * roots[excess.row] * roots[excess.col]).all())


def balance(matrix: Matrix) -> Vector:
    """Row weights that make |m_ij| = |m_ji| along a spanning forest."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    n, sizes, row_scale = matrix.n, abs(matrix.csr), matrix.row_scale
    mutual = sizes.minimum(sizes.T).tocsr()
    roots = np.unique(connected_components(mutual, directed=False)[1], return_index=True)[1]
    arrays = np.r_[mutual.indices, roots], np.r_[mutual.indptr, mutual.nnz + len(roots)]
    joined = sp.csr_array((np.ones(len(arrays[0])), *arrays), shape=(n + 1, n + 1))
    parent = breadth_first_order(joined, n)[1][:n]
    parent[roots] = roots
    digits, children = np.zeros(n), np.flatnonzero(parent != np.arange(n))
    if len(children):
        above = parent[children]
        digits[children] = np.log2(sizes[above, children] / sizes[children, above])
    while (parent[parent] != parent).any():
        digits, parent = digits + digits[parent], parent[parent]
    digits -= np.log2(row_scale[parent])
    wide = np.ptp(digits + np.log2(row_scale)) > _WIDEST_BALANCE
    return 1 / row_scale if wide else np.exp2(digits)


def _geometric(sizes: Any) -> Vector:
    """Curtis and Reid's scaling, by least squares on logarithms. Unlike Ruiz's, it is nearly
    unique, so it undoes a change of units where no diagonal entry shows it."""
    from scipy.sparse.linalg import cg

    logs = sp.csr_array((np.log2(sizes.data), sizes.indices, sizes.indptr), shape=sizes.shape)
    pattern, degrees = sizes.sign(), np.diff(sizes.indptr) + 1e-3
    mean = logs.data.mean() if logs.nnz else 0.0
    right_side = mean * pattern.sum(axis=1) - logs.sum(axis=1)
    normal = pattern + sp.diags_array(degrees)
    digits = cg(normal, right_side, rtol=1e-3, maxiter=100, M=sp.diags_array(1 / degrees))[0]
    return np.exp2(digits - mean / 2)


def _ruiz(sizes: Any, rows: Vector, columns: Vector) -> tuple[Vector, Vector]:
    mirror = sizes.T.tocsr()
    for _ in range(_PASSES):
        across, down = _row_maxima(sizes, rows, columns), _row_maxima(mirror, columns, rows)
        if np.abs(np.log2(np.r_[across, down])).max() < 0.5:
            break
        rows, columns = rows / np.sqrt(across), columns / np.sqrt(down)
    return rows, columns


def _row_maxima(sizes: Any, rows: Vector, columns: Vector) -> Vector:
    found, filled = np.ones(len(rows)), np.diff(sizes.indptr) > 0
    values = sizes.data * columns[sizes.indices]
    found[filled] = rows[filled] * np.maximum.reduceat(values, sizes.indptr[:-1][filled])
    return found
