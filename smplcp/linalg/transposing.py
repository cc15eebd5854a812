"""The transpose of a square matrix, as kernels take it."""

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.sparse import Csr, entries
from smplcp.jit import kernel


def mirror_of(matrix: Matrix) -> Csr:
    """Without SciPy's checks, which a small solve would notice."""
    A = matrix.rows
    mirror = Csr(
        np.zeros(matrix.n + 2, np.uint32), np.empty_like(A.columns), np.empty_like(A.values)
    )
    _transpose(A, mirror)
    return mirror._replace(starts=mirror.starts[:-1])


@kernel
def _transpose(A: Csr, mirror: Csr) -> None:
    starts = mirror.starts
    for j in A.columns:
        starts[j + 2] += 1
    for j in range(2, len(starts)):
        starts[j] += starts[j - 1]
    for i in range(len(A.starts) - 1):
        for k in entries(A.starts, i):
            at = starts[A.columns[k] + 1]
            mirror.columns[at], mirror.values[at] = i, A.values[k]
            starts[A.columns[k] + 1] += 1
