"""Row and column factors that bring M's entries near 1, whatever the units of the problem.

Newton's methods need `monotone_factors`. Linear programs can take any, and use `free_factors`.
"""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import check_time
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, as_csr, dot, entries
from smplcp.jit import kernel
from smplcp.linalg.mirror import mirror_of

_RUIZ_PASSES = 12
_SOUND = 1e3
_MEAN_PASSES, _GEOMETRIC_STEPS = 30, 100
_WIDEST_BALANCE = 200  # binary digits


def monotone_factors(matrix: Matrix) -> tuple[Vector, Vector]:
    """Powers of 2 for the rows and for the columns.

    Only equal factors keep a matrix monotone. So they differ only where M is plainly not monotone:
    then a scaling of its rows is undone if there is one, and otherwise both sides go their own way.
    """
    diagonal, ones = np.abs(matrix.diagonal), np.ones(matrix.n)
    if matrix.symmetric and matrix.diagonal_is_positive:
        return (power_of_two(diagonal**-0.5),) * 2
    weights, weighted = ones, matrix
    if not matrix.symmetric and not may_be_monotone(matrix):
        weights = balance(matrix)
        check_time()
        weighted = Matrix(scaled(matrix.given, weights, ones))
        if not may_be_monotone(weighted):
            rows, columns = 1 / matrix.row_scale, ones
            _ruiz(matrix.rows, rows, columns)
            return power_of_two(rows), power_of_two(columns)
    both = (weights * diagonal) ** -0.5 if diagonal.all() else ones.copy()
    check_time()
    _ruiz(A := weighted.rows, both, both)
    # Factors that differ little show that the caller's units are sound.
    if not diagonal.all() and both.max() > _SOUND * both.min():
        both = _geometric(A)
        _ruiz(A, both, both)
    return power_of_two(weights * both), power_of_two(both)


def free_factors(M: Any, q: Vector, *, by_means: bool) -> tuple[Vector, Vector]:
    """Powers of 2 r and c for a CSR matrix, such that r q and each row and column of
    diag(r) M diag(c) have a largest entry near 1.

    With `by_means`, geometric means are evened out first. That undoes any scaling of the rows and
    columns, but entries that are mere rounding mislead it. The result is in general not monotone.
    """
    n, loaded = len(q), np.flatnonzero(q)
    stored = np.flatnonzero(M.data)
    rows, columns = np.repeat(np.arange(n), np.diff(M.indptr))[stored], M.indices[stored]
    logs, q_logs = np.log2(np.abs(M.data[stored])), np.log2(np.abs(q[loaded]))
    r, c = np.zeros(n), np.zeros(n + 1)
    if by_means:  # with q as one more column, which ties uncoupled blocks together
        i, j, both = np.r_[rows, loaded], np.r_[columns, [n] * len(loaded)], np.r_[logs, q_logs]
        j = j.astype(np.int64)
        in_row = np.maximum(np.bincount(i, minlength=n), 1)
        in_column = np.maximum(np.bincount(j, minlength=n + 1), 1)
        for _ in range(_MEAN_PASSES):
            check_time()
            before, r = r, -np.bincount(i, both + c[j], n) / in_row
            c = -np.bincount(j, both + r[i], n + 1) / in_column
            if np.abs(r - before).max(initial=0.0) < 0.05:
                break
    c = c[:n]
    r = -_group_maxima(rows, logs + c[columns], -r)
    c = -_group_maxima(columns, logs + r[rows], -c)
    empty = np.bincount(rows, minlength=n)[loaded] == 0
    unit = (q_logs + r[loaded])[~empty].max() if not empty.all() else 0.0
    r, c = r - unit, c + unit
    r[loaded[empty]] = -q_logs[empty]
    return np.exp2(np.clip(r, -1000, 1000).round()), np.exp2(np.clip(c, -1000, 1000).round())


def scaled(M: Any, rows: Vector, columns: Vector) -> Any:
    """diag(rows) M diag(columns), for a 2-D array or a CSR array."""
    if isinstance(M, np.ndarray):
        return rows[:, None] * M * columns
    result = copy.copy(M)  # with the same indices, which SciPy would check again
    result.data = np.empty(len(M.data))
    _scale(as_csr(M), rows, columns, result.data)
    return result


@kernel
def _scale(A: Csr, rows: Vector, columns: Vector, values: Vector) -> None:
    for i in range(len(rows)):
        for k in entries(A.starts, i):
            values[k] = rows[i] * A.values[k] * columns[A.columns[k]]


def power_of_two(values: Any) -> Any:
    return np.exp2(np.round(np.log2(values)))


def may_be_monotone(matrix: Matrix) -> bool:
    """Whether the 2 x 2 principal submatrices of M + M' are semidefinite, to rounding."""
    M, roots = matrix.given, np.sqrt(np.abs(matrix.diagonal))

    def test() -> bool:
        if not matrix.is_dense:
            return _pairs_are_semidefinite(matrix.rows, mirror_of(matrix), roots, 0 * roots)
        for rows in np.array_split(np.arange(matrix.n), 1 + M.size // 2**20):
            check_time()
            excess = abs(M[rows] + M[:, rows].T) - 1e-9 * abs(M[rows])
            if (excess > 2.01 * np.outer(roots[rows], roots)).any():
                return False
        return True

    return matrix.cached("may be monotone", test)


@kernel
def _pairs_are_semidefinite(A: Csr, mirror: Csr, roots: Vector, column: Vector) -> bool:
    for i in range(len(roots)):
        for k in entries(mirror.starts, i):
            column[mirror.columns[k]] = mirror.values[k]
        for k in entries(A.starts, i):
            j, value = A.columns[k], A.values[k]
            if abs(value + column[j]) - 1e-9 * abs(value) > 2.01 * roots[i] * roots[j]:
                return False
        for k in entries(mirror.starts, i):
            column[mirror.columns[k]] = 0.0
    return True


def balance(matrix: Matrix) -> Vector:
    """Row weights that make |m_ij| = |m_ji| along a spanning forest."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    n, sizes, row_scale = matrix.n, abs(matrix.csr), matrix.row_scale
    check_time()
    mutual = sizes.minimum(sizes.T).tocsr()
    check_time()
    roots = np.unique(connected_components(mutual, connection="strong")[1], return_index=True)[1]
    check_time()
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


def _geometric(A: Csr) -> Vector:
    """Curtis and Reid's scaling, by least squares on logarithms. Unlike Ruiz's, it is nearly
    unique, so it undoes a change of units where no diagonal entry shows it."""
    digits, degrees, residual, direction, image = np.zeros((5, len(A.starts) - 1))
    logs = np.log2(np.maximum(np.abs(A.values), 5e-324))
    mean = logs.mean() if len(logs) else 0.0
    _add_to_both_ends(A, mean - logs, residual, degrees)
    degrees += 2e-3
    direction[:], goal = residual / degrees, 1e-6 * dot(residual, residual)
    for _ in range(_GEOMETRIC_STEPS):
        check_time()
        if not dot(residual, residual) > goal:
            break
        _conjugate_step(A, degrees, digits, residual, direction, image)
    return np.exp2(digits - mean / 2)


@kernel
def _add_to_both_ends(A: Csr, terms: Vector, sums: Vector, counts: Vector) -> None:
    for i in range(len(sums)):
        for k in entries(A.starts, i):
            for end in i, np.int64(A.columns[k]):
                sums[end], counts[end] = sums[end] + terms[k], counts[end] + 1


@kernel
def _conjugate_step(A: Csr, degrees: Vector, x: Vector, r: Vector, p: Vector, Np: Vector) -> None:
    """On the normal equations, where N has the degrees and a 1 for each entry and its mirror."""
    before, after = 0.0, 0.0
    for i in range(len(x)):
        Np[i], before = degrees[i] * p[i], before + r[i] ** 2 / degrees[i]
    for i in range(len(x)):
        total, own = 0.0, p[i]
        for k in entries(A.starts, i):
            total += p[A.columns[k]]
            Np[A.columns[k]] += own
        Np[i] += total
    length = before / dot(p, Np)
    for i in range(len(x)):
        x[i], r[i] = x[i] + length * p[i], r[i] - length * Np[i]
        after += r[i] ** 2 / degrees[i]
    for i in range(len(x)):
        p[i] = r[i] / degrees[i] + after / before * p[i]


def _ruiz(A: Csr, rows: Vector, columns: Vector) -> None:
    """Improve the factors. If they are one array, a row and its column count as one."""
    for _ in range(_RUIZ_PASSES):
        check_time()
        across = np.zeros(len(rows))
        down = across if rows is columns else np.zeros(len(rows))
        if _find_maxima(A, rows, columns, across, down) < 2**0.5:
            return
        rows /= np.sqrt(across)
        if rows is not columns:
            columns /= np.sqrt(down)


@kernel
def _find_maxima(A: Csr, rows: Vector, columns: Vector, across: Vector, down: Vector) -> float:
    """Of the scaled rows and columns, 1 for empty ones. Returns the worst factor off 1."""
    for i in range(len(rows)):
        for k in entries(A.starts, i):
            j = A.columns[k]
            size = abs(rows[i] * A.values[k] * columns[j])
            across[i] = max(across[i], size)
            down[j] = max(down[j], size)
    farthest = 1.0
    for i in range(len(rows)):
        across[i], down[i] = across[i] or 1.0, down[i] or 1.0
        farthest = max(farthest, across[i], 1 / across[i], down[i], 1 / down[i])
    return farthest


def _group_maxima(groups: Any, values: Vector, otherwise: Vector) -> Vector:
    largest = np.full(len(otherwise), -np.inf)
    np.maximum.at(largest, groups, values)
    return np.where(np.isfinite(largest), largest, otherwise)
