"""The signs of equations. They change no solution, but only one choice makes M monotone."""

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags, entries
from smplcp.jit import kernel
from smplcp.linalg.mirror import mirror_of
from smplcp.linalg.plans import mask_key
from smplcp.methods.base import Run

_PASSES = 8


def equations_to_flip(run: Run) -> Flags | None:
    """The rows without bounds whose signs are wrong, as in a KKT system [[P, G'], [G, 0]]."""
    matrix = run.matrix
    if matrix.diagonal_is_positive:
        return None
    is_open = np.isinf(run.lower) & np.isinf(run.upper) & (matrix.diagonal <= 0)
    if not is_open.any():
        return None

    def choose() -> Flags | None:
        signs = np.where(is_open, np.sign(matrix.diagonal), 1.0)
        _spread_signs(matrix.rows, mirror_of(matrix), signs, np.zeros(matrix.n))
        return signs < 0 if signs.min() < 0 else None

    return matrix.cached(("flipped", mask_key(is_open)), choose)


@kernel
def _spread_signs(A: Csr, mirror: Csr, signs: Vector, column: Vector) -> None:
    """Settle the signs that are 0. Beside a zero on the diagonal, m_ij and m_ji must be opposed."""
    for _ in range(_PASSES):
        for i in range(len(signs)):
            if signs[i]:
                continue
            for k in entries(mirror.starts, i):
                column[mirror.columns[k]] = np.sign(mirror.values[k])
            votes = 0.0
            for k in entries(A.starts, i):
                votes -= np.sign(A.values[k]) * column[A.columns[k]] * signs[A.columns[k]]
            signs[i] = np.sign(votes)
            for k in entries(mirror.starts, i):
                column[mirror.columns[k]] = 0.0
