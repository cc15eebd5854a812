"""Whether a symmetric P is positive semidefinite, to rounding."""

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, max_norm
from smplcp.core.sparse import Csr, Integers, as_scipy, entries, span
from smplcp.forms.quadratic.program import Block
from smplcp.jit import REORDERED, kernel
from smplcp.jit.interpreting import Reluctant
from smplcp.linalg import lapack
from smplcp.linalg.factorizer import Factorizer
from smplcp.linalg.plans import choose_plan

_OF_THE_DIAGONAL, _OF_THE_LARGEST = 1e-9, 1e-14  # the shift that rounding may call for
_DENSE_ROWS, _IN_A_KERNEL = 250, 100
_FLOPS, _FLOPS_AN_ENTRY = 2e9, 1e4  # that a factorisation may take
_PROBE_STEPS = 500


def is_convex(P: Block) -> bool | None:
    """None if P is too large to factor, and a search for negative curvature was not conclusive."""
    if P.lines is None:
        return _has_cholesky_factor(P.matrix.copy())
    n = P.matrix.shape[0]
    places = np.empty(n, np.int64)
    is_dominant, coupled = _number_coupled_rows(P.lines, places)
    if is_dominant:
        return True
    if coupled <= _DENSE_ROWS:
        _gather(P.lines, places, block := np.zeros((coupled, coupled)))
        return _has_cholesky_factor(block)
    matrix = Matrix(as_scipy(P.lines, n))
    shift = _shift(matrix.diagonal)
    affordable = max(_FLOPS, _FLOPS_AN_ENTRY * matrix.stored)
    plan = choose_plan(matrix, True, most=affordable)
    if not (plan.fits and plan.flops <= affordable):
        return _is_definite_by_products(matrix, shift)
    factorizer = Factorizer(matrix.given, True, plan=plan)
    factorizer.factor(shift, roughly=True)
    return not factorizer.met_negative_pivots


def _shift(diagonal: Vector) -> Vector:
    return _OF_THE_DIAGONAL * diagonal + max(_OF_THE_LARGEST * max_norm(diagonal), 1e-300)


def _has_cholesky_factor(block: Vector) -> bool:
    if (n := len(block)) <= _IN_A_KERNEL:
        return _factor_small(block, rows=n)
    block.ravel()[:: n + 1] += _shift(block.diagonal())
    return lapack.cholesky(block) is not None


def _is_definite_by_products(matrix: Matrix, shift: Vector) -> bool | None:
    """From a random load, conjugate gradients can't converge without meeting any negative
    curvature that there is."""
    diagonal = matrix.diagonal + shift
    if diagonal.min() <= 0:
        return False
    r = np.sqrt(diagonal) * np.random.default_rng(0).standard_normal(matrix.n)
    direction = r / diagonal
    size = r @ direction
    for _ in range(_PROBE_STEPS):
        image = matrix.affine(direction, shift * direction)
        if not (curvature := direction @ image) > 0:
            return False
        r -= size / curvature * image
        before, size = size, r @ (r / diagonal)
        if size < 1e-12:
            return True
        direction = r / diagonal + size / before * direction
    return None


@Reluctant
@kernel(math=REORDERED)
def _factor_small(L: Vector) -> bool:
    """Cholesky's factor with the same shift, where a call of LAPACK would cost more."""
    least = 1e-300
    for i in range(len(L)):
        least = max(least, _OF_THE_LARGEST * abs(L[i, i]))
    for i in range(len(L)):
        L[i, i] += _OF_THE_DIAGONAL * L[i, i] + least
        for j in range(i + 1):
            entry = L[i, j]
            for k in range(j):
                entry -= L[i, k] * L[j, k]
            if j == i and not entry > 0:
                return False
            L[i, j] = np.sqrt(entry) if j == i else entry / L[j, j]
    return True


@kernel
def _number_coupled_rows(P: Csr, places: Integers) -> tuple[bool, int]:
    """Also whether P is diagonally dominant. The others, at -1, have at most a positive entry."""
    is_dominant, count = True, 0
    for i in span(0, len(places)):
        diagonal, rest = 0.0, 0.0
        for k in entries(P.starts, i):
            if P.columns[k] == i:
                diagonal = P.values[k]
            else:
                rest += abs(P.values[k])
        is_dominant &= diagonal * (1 + _OF_THE_DIAGONAL) >= rest
        is_coupled = rest > 0 or diagonal < 0
        places[i] = count if is_coupled else -1
        count += is_coupled
    return is_dominant, count


@kernel
def _gather(P: Csr, places: Integers, block: Vector) -> None:
    for i in span(0, len(places)):
        if places[i] >= 0:
            for k in entries(P.starts, i):
                block[places[i], places[P.columns[k]]] = P.values[k]
