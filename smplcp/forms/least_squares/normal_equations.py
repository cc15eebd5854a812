"""Forming and factoring A'A, without filling the memory or overrunning the time limit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import check_time
from smplcp.core.errors import InputError
from smplcp.core.problem import Vector
from smplcp.forms.least_squares.system import largest_entries, rescaled
from smplcp.linalg.factorizer import Factorizer

_ALWAYS_FORMED = 4_000_000  # entries of A'A
_MOST_FILL = 60  # terms of A'A for each entry of A
_DENSE_PIECE, _SPARSE_PIECE = 2e9, 3e7  # multiply-adds between looks at the clock


class ShiftedSolver:
    """For B with columns of length 1, the y with B'(f - By) + g = shift y, and f - By.

    With some rows L apart and the others S, it factors [[(S'S + shift) / a, L'], [L, -a]]. In the
    augmented system all rows are apart, and a small a keeps B's condition from being squared.
    """

    def __init__(self, B: Any, augmented: bool) -> None:
        self.B, self.is_apart = B, np.ones(B.shape[0], bool) if augmented else long_rows(B)
        # The least shift lets columns be dependent.
        self.balance, self.least_shift = (1e-8, 1e-24) if augmented else (1.0, 1e-14)
        self.S = B[~self.is_apart] if self.is_apart.any() else B
        matrix = gram(self.S) / self.balance
        if self.is_apart.any():
            L = sp.csr_array(B[self.is_apart])
            corner = -self.balance * sp.eye_array(L.shape[0])
            matrix = sp.block_array([[matrix, L.T], [L, corner]], format="csr")
        try:
            self.factorizer: Factorizer | None = Factorizer(matrix, symmetric=True)
        except InputError:  # it does not fit in memory
            self.factorizer = None

    def factor(self, shift: Vector) -> Callable[[Vector, Vector], tuple[Vector, Vector]] | None:
        is_apart, balance, k = self.is_apart, self.balance, len(shift)
        shifts = np.r_[(shift + self.least_shift) / balance, np.zeros(is_apart.sum())]
        if self.factorizer is None or (inverse := self.factorizer.factor(shifts)) is None:
            return None

        def solve(f: Vector, g: Vector) -> tuple[Vector, Vector]:
            both = inverse(np.r_[(self.S.T @ f[~is_apart] + g) / balance, f[is_apart]])
            rest = f - self.B @ both[:k]
            rest[is_apart] = -balance * both[k:]
            return both[:k], rest

        return solve


def unit_columns(A: Any, weights: Vector) -> tuple[Any, Vector]:
    """A with its rows weighted and then its columns of length 1, and the columns' factors."""
    A = rescaled(A, weights, np.ones(A.shape[1]))
    sizes = largest_entries(A, axis=0)
    units = 1 / np.where(sizes > 1e-300, sizes, 1.0)
    A = rescaled(A, np.ones(A.shape[0]), units)
    lengths = np.sqrt(np.maximum((A * A).sum(axis=0), 1.0))
    return rescaled(A, np.ones(A.shape[0]), 1 / lengths), units / lengths


def long_rows(A: Any) -> Any:
    """The fewest rows without which A'A stays within a few times the size of A."""
    rows, n = A.shape
    lengths = _row_lengths(A)
    budget = max(_ALWAYS_FORMED, _MOST_FILL * int(lengths.sum()))
    long = np.zeros(rows, bool)
    if n * n > budget:
        order = np.argsort(lengths, kind="stable")
        long[order] = np.cumsum(lengths[order] ** 2) > budget
        long |= not sp.issparse(A)
    return long


def gram(A: Any) -> Any:
    """A'A, as a 2-D array or a CSR array."""
    (m, n), is_sparse = A.shape, sp.issparse(A)
    if not m:
        return sp.csr_array((n, n))
    work = (_row_lengths(A) ** 2).sum() / _SPARSE_PIECE if is_sparse else m * n * n / _DENSE_PIECE
    if work <= 1:
        return sp.csr_array(A.T @ A) if is_sparse else A.T @ A
    pieces, height, right = [], int(n / work) + 1, A.tocsr() if is_sparse else A
    for start in range(0, n, height):
        check_time()
        pieces.append(A[:, start : start + height].T @ right)
    return sp.vstack(pieces, format="csr") if is_sparse else np.vstack(pieces)


def _row_lengths(A: Any) -> Vector:
    return (A != 0).sum(axis=1).astype(float)
