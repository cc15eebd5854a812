"""The transpose of a square matrix, as kernels take it, and signs that make the two equal."""

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Signed, entries
from smplcp.jit import kernel

_MIRRORED = 1e-13


def mirror_of(matrix: Matrix) -> Csr:
    """Without SciPy's checks, which a small solve would notice."""
    A = matrix.rows
    mirror = Csr(
        np.zeros(matrix.n + 2, np.uint32), np.empty_like(A.columns), np.empty_like(A.values)
    )
    _transpose(A, mirror)
    return mirror._replace(starts=mirror.starts[:-1])


def symmetrising_signs(matrix: Matrix) -> Vector | None:
    """Those that make diag(signs) A symmetric, as in the optimality conditions of a program."""
    signs, queue = np.empty(matrix.n), np.empty(matrix.n, np.int32)
    return signs if _find_signs(matrix.rows, mirror_of(matrix), signs, queue) else None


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


@kernel
def _find_signs(A: Csr, mirror: Csr, signs: Vector, queue: Signed) -> bool:
    """By a search from each row not reached."""
    n, head, tail = len(signs), 0, 0
    for i in range(n):
        signs[i] = 0.0
        if A.starts[i + 1] != mirror.starts[i + 1]:
            return False
    for root in range(n):
        if not signs[root]:
            signs[root], queue[tail], tail = 1.0, root, tail + 1
        while head < tail:
            i, head = queue[head], head + 1
            for k in entries(A.starts, i):
                j, own, other = A.columns[k], signs[i] * A.values[k], mirror.values[k]
                if own and not signs[j]:
                    signs[j] = 1.0 if (own > 0) == (other > 0) else -1.0
                    queue[tail], tail = j, tail + 1
                if j != mirror.columns[k] or abs(own - signs[j] * other) > _MIRRORED * abs(other):
                    return False
    return True
