"""Newton's equations, which may be singular, solved through the factors of a shifted matrix.

A large shift of the zero pivots leaves an error of its own, and a small one lets rounding grow. So
each inaccurate solve moves the next shift toward the balance of the two.
"""

import math
from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Flags, dot, span
from smplcp.jit import REORDERED, driver, kernel
from smplcp.methods.newton import algebra
from smplcp.methods.newton.algebra import Algebra

_KRYLOV_STEPS = 6
_LEAST_SHIFT, _MOST_SHIFT = 3e-15, 1e-7
_ROUNDING, _FIRST_SHIFT = 1e-14, 1e-9

DIAGONAL, WEIGHTS, _ZEROS, _RESIDUAL, _SPARE, _STEPS = range(6)  # rows of `vectors`
_IMAGES = _STEPS + _KRYLOV_STEPS


class Shift(NamedTuple):
    """Of the diagonal, for a factorisation that holds without pivoting."""

    sizes: Vector  # the next, and that of the factors at hand
    least: float
    most: float

    @classmethod
    def first(cls, has_zero_pivots: bool) -> "Shift":
        if has_zero_pivots:
            return cls(np.full(2, _FIRST_SHIFT), _LEAST_SHIFT, _MOST_SHIFT)
        return cls(np.full(2, _ROUNDING), _ROUNDING, _ROUNDING)


class LinearSystem(NamedTuple):
    """(A + diag(DIAGONAL)) x = b in the movable rows, whose residuals count with WEIGHTS."""

    movable: Flags
    shift: Shift
    vectors: Vector

    @classmethod
    def empty(cls, movable: Flags, shift: Shift) -> "LinearSystem":
        vectors = np.empty((_IMAGES + _KRYLOV_STEPS, len(movable)))
        vectors[_ZEROS] = 0.0
        return cls(movable, shift, vectors)


@driver
def factor(a: Algebra, system: LinearSystem) -> bool:
    """Says whether some shift allowed it."""
    sizes, shifted = system.shift.sizes, system.vectors[_SPARE]
    while True:
        sizes[1] = sizes[0]
        _add_constant(system.vectors[DIAGONAL], sizes[0], shifted)
        if algebra.factor(a, shifted, system.movable):
            return True
        if sizes[0] >= system.shift.most:
            return False
        sizes[0] = min(1e3 * sizes[0], system.shift.most)


@driver
def solve(a: Algebra, system: LinearSystem, b: Vector, goal: float, x: Vector) -> None:
    """Refined by generalised conjugate residuals, until the residual's 2-norm meets `goal`."""
    (sizes, least, most), v = system.shift, system.vectors
    algebra.solve(a, b, x)
    algebra.affine(a, x, v[_ZEROS], v[_RESIDUAL])
    error, shifted, rounded = _residual(b, x, sizes[1], v)
    if not error > goal:
        return
    balance = min(max(math.sqrt(rounded / shifted), 0.03), 10.0) if shifted else 10.0
    sizes[0] = min(max(sizes[1] * balance, least), most)
    for k in range(_KRYLOV_STEPS):
        algebra.solve(a, v[_SPARE], v[_STEPS + k])
        algebra.affine(a, v[_STEPS + k], v[_ZEROS], v[_IMAGES + k])
        if not _descend(v, k, x) > goal:
            return


@kernel
def _add_constant(x: Vector, constant: float, total: Vector) -> None:
    for i in span(0, len(x)):
        total[i] = x[i] + constant


@kernel(math=REORDERED)
def _residual(b: Vector, x: Vector, shift: float, v: Vector) -> tuple[float, float, float]:
    """Turn _RESIDUAL from Ax into the weighted residual, and leave the plain one in _SPARE.

    Returns its norm, that of the shift's part, and that of the rest.
    """
    r, weights, whole, shifted, rounded = v[_RESIDUAL], v[WEIGHTS], 0.0, 0.0, 0.0
    for i in span(0, len(b)):
        v[_SPARE, i] = b[i] - r[i] - v[DIAGONAL, i] * x[i]
        r[i], own = weights[i] * v[_SPARE, i], weights[i] * shift * x[i]
        whole, shifted, rounded = whole + r[i] ** 2, shifted + own**2, rounded + (r[i] - own) ** 2
    return math.sqrt(whole), math.sqrt(shifted), math.sqrt(rounded)


@kernel(math=REORDERED)
def _descend(v: Vector, k: int, x: Vector) -> float:
    """Along step k, made conjugate to those before. Returns the error, or 0 if it is of no use."""
    step, image, r, weights = v[_STEPS + k], v[_IMAGES + k], v[_RESIDUAL], v[WEIGHTS]
    for i in span(0, len(x)):
        image[i] = weights[i] * (image[i] + (v[DIAGONAL, i] + 1e-17) * step[i])
    for earlier in range(k):
        share = dot(v[_IMAGES + earlier], image)
        for i in span(0, len(x)):
            step[i] -= share * v[_STEPS + earlier, i]
            image[i] -= share * v[_IMAGES + earlier, i]
    length = math.sqrt(dot(image, image))
    if not 0 < length < math.inf:
        return 0.0
    share = dot(image, r) / length
    for i in span(0, len(x)):
        step[i], image[i] = step[i] / length, image[i] / length
        x[i], r[i] = x[i] + share * step[i], r[i] - share * image[i]
        v[_SPARE, i] = r[i] / weights[i]  # a solve reads only the movable rows
    return math.sqrt(dot(r, r))
