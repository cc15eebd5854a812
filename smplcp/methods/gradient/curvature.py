"""Cheap tests for negative curvature in a symmetric M."""

import numpy as np

from smplcp.core.matrix import SYMMETRY_TOLERANCE, Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Flags
from smplcp.jit import REORDERED, kernel

FLAT = 1e-8  # curvature within this share of a row's scale counts as 0


def is_plainly_indefinite(matrix: Matrix) -> bool:
    """Whether the diagonal shows it: in a semidefinite M, m_ij^2 <= m_ii m_jj."""
    diagonal, scale = matrix.diagonal, matrix.row_scale
    if scale is diagonal:
        return False
    roots = np.sqrt(diagonal.clip(min=0))
    suspects = scale > 1.001 * roots.max() * roots  # rows of zeros too, which borrow their scale
    return bool(diagonal[suspects].any()) or has_entries(matrix, suspects)


def has_entries(matrix: Matrix, columns: Flags) -> bool:
    return bool(columns.any() and matrix.magnitudes(columns.astype(float)).any())


@kernel(math=REORDERED)
def may_be_saddle(
    M: Vector, z: Vector, w: Vector, lower: Vector, upper: Vector, slack: float, work: Vector
) -> bool:
    """Whether a dense M is symmetric, and not semidefinite on the rows that w doesn't hold.

    A row is held at a bound by a |w| over `slack` times its diagonal entry. With an infinite slack,
    this tests all of M. `work` is at least n x (n + 1).
    """
    n, k = len(z), 0
    for i in range(n):
        is_held = z[i] <= lower[i] or z[i] >= upper[i]
        if lower[i] == upper[i] or (is_held and abs(w[i]) > slack * abs(M[i, i])):
            continue
        work[k, n], pivot = i, M[i, i] + FLAT * abs(M[i, i])
        for j in range(k):  # a row of Cholesky's factor
            entry = M[i, int(work[j, n])]
            for c in range(j):
                entry -= work[k, c] * work[j, c]
            work[k, j] = entry / work[j, j] if entry else 0.0
            pivot -= work[k, j] ** 2
        if not pivot >= 0.0:
            return _is_symmetric(M)
        work[k, k], k = np.sqrt(pivot), k + 1
    return False


@kernel(inline=True)
def _is_symmetric(M: Vector) -> bool:
    for i in range(len(M)):
        size = 0.0
        for j in range(len(M)):
            size = max(size, abs(M[i, j]))
        for j in range(len(M)):
            if abs(M[i, j] - M[j, i]) > SYMMETRY_TOLERANCE * size:
                return False
    return True
