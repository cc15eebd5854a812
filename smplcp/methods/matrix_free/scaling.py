"""Diagonal scalings of an operator whose rows differ in size, found by products alone."""

import contextlib

import numpy as np

from smplcp.core.operator import Operator, Product, row_norms
from smplcp.core.problem import Vector

_ROUNDS, _PROBES, _LAST_PROBES = 10, 6, 24
_SPREAD = 30.0  # between rows, that a few probes show by chance


def scalings(matrix: Operator) -> list[tuple[Vector, Vector]]:
    """Factors for the rows and the columns: first those that leave the most on the diagonal."""
    by_rows = 1 / matrix.row_scale, np.ones(matrix.n)
    if matrix.is_even:
        return [by_rows]
    rng = np.random.default_rng(1)
    alike = _balance(matrix, None, rng)
    if matrix.symmetric:
        return [alike]
    found = [alike, by_rows]
    with contextlib.suppress(NotImplementedError):  # there is no rmatvec
        found.append(_balance(matrix, matrix.transposed, rng))
    signs = rng.choice([-1.0, 1.0], matrix.n)

    def trace(scaling: tuple[Vector, Vector]) -> float:
        estimate = float((scaling[0] * signs) @ matrix.times(scaling[1] * signs))
        return 1.2 * abs(estimate) if scaling is alike else estimate  # it keeps M monotone

    return sorted(found, key=trace, reverse=True)


def _balance(
    matrix: Operator, transposed: Product | None, rng: np.random.Generator
) -> tuple[Vector, Vector]:
    """Ruiz's iteration towards norms of 1. Without `transposed`, both sides are scaled alike."""
    rows = columns = np.ones(matrix.n)
    is_last = False
    for remaining in reversed(range(_ROUNDS)):
        probes = _LAST_PROBES if is_last else _PROBES
        down = None if transposed is None else columns * row_norms(transposed, rows, probes, rng)
        across = rows * row_norms(matrix.product, columns, probes, rng)
        down = across if down is None else down
        rows, columns = rows / np.sqrt(across), columns / np.sqrt(down)
        if is_last:
            break
        is_last = remaining == 1 or all(x.max() < _SPREAD * x.min() for x in (across, down))
    return rows, columns
