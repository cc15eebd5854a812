"""Many fits with one narrow A: pivoted together on A'A, and then corrected and judged on A.

The test is that of `verdict.py` in plain arithmetic, which a well-conditioned A passes.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Vector, is_operator
from smplcp.core.scrutiny import EPSILON
from smplcp.core.sparse import Flags, Integers
from smplcp.linalg.equilibration import power_of_two
from smplcp.solving.many import pivoted_drafts

_WIDEST, _MOST_ENTRIES = 150, 2e7
_CHUNK = 1_000_000  # entries of its largest array
_ROUNDING = 64 * EPSILON


def is_narrow(A: Any, C: Any) -> bool:
    (m, n), equalities = A.shape, 0 if C is None else C.shape[0]
    return not is_operator(A) and 0 < n + equalities <= _WIDEST and 0 < m * n <= _MOST_ENTRIES


class Batch:
    """Each fit is a row of z = (x, multipliers), in units where A's columns have norms near 1."""

    @np.errstate(all="ignore")
    def __init__(self, A: Any, C: Any, lower: Vector, upper: Vector, tol: float) -> None:
        C = np.zeros((0, A.shape[1])) if C is None else C
        A, C = (each.toarray() if sp.issparse(each) else each for each in (A, C))
        self._units = _inverse_sizes(np.linalg.norm(A, axis=0))
        self._row_units = _inverse_sizes(np.abs(C * self._units).max(axis=1, initial=0.0))
        self.A, self.C = A * self._units, self._row_units[:, None] * C * self._units
        self.M = np.block([[self.A.T @ self.A, self.C.T], [-self.C, np.zeros((len(C),) * 2)]])
        self.lower = np.r_[lower / self._units, np.full(len(C), -np.inf)]
        self.upper = np.r_[upper / self._units, np.full(len(C), np.inf)]
        self._limit = max(_ROUNDING, min(tol**2, 1e-3))

    def solutions(self, B: Vector, D: Vector) -> Iterator[tuple[Integers, Vector, Vector]]:
        """The columns that pass, with their x and their norms."""
        length = max(1, _CHUNK // max(self.M.size, len(self.A)))
        for first in range(0, B.shape[1], length):
            b, d = (each[:, first : first + length].T for each in (B, D))
            with contextlib.suppress(np.linalg.LinAlgError):
                x, r, passes = self._fitted(b, d * self._row_units)
                found = (x[passes] * self._units).T, np.linalg.norm(r[passes], axis=1)
                yield first + np.flatnonzero(passes), *found

    @np.errstate(all="ignore")
    def _fitted(self, b: Vector, d: Vector) -> tuple[Vector, Vector, Flags]:
        A, C, n, size = self.A, self.C, self.A.shape[1], len(self.M)
        z = pivoted_drafts(self.M, np.c_[-b @ A, d], self.lower, self.upper)
        is_free = (self.lower < z) & (z < self.upper)
        blocks = self.M * (is_free[:, :, None] & is_free[:, None, :])
        blocks[:, range(size), range(size)] += np.where(is_free, EPSILON, 1.0)

        def correction(r: Vector, z: Vector) -> Vector:
            pulls = np.c_[r @ A - z[:, n:] @ C, z[:, :n] @ C.T - d]
            return np.linalg.solve(blocks, (pulls * is_free)[:, :, None])[:, :, 0]

        z = np.clip(z + correction(b - z[:, :n] @ A.T, z), self.lower, self.upper)
        x, r = z[:, :n], b - z[:, :n] @ A.T
        # The next correction is below the rounding of x, but makes a witness of r.
        step = correction(r, z)
        witness, y = r - step[:, :n] @ A.T, (z + step)[:, n:]
        pulls = witness @ A - y @ C
        faults = np.abs(pulls) * np.where(pulls > 0, x < self.upper[:n], x > self.lower[:n])
        slack = self._limit * (np.abs(x) @ np.abs(A).T + np.abs(b))
        is_optimal = _within(
            faults, self._limit * (np.abs(witness) @ np.abs(A) + np.abs(y) @ np.abs(C))
        )
        is_optimal = (is_optimal & _within(r - witness, slack)) | _within(r, slack)
        is_feasible = _within(x @ C.T - d, self._limit * (np.abs(x) @ np.abs(C).T + np.abs(d)))
        is_in_range = (slack.max(axis=1) > 1e-100) & (slack.max(axis=1) < 1e100)
        return x, r, is_optimal & is_feasible & (is_in_range | ~(b.any(axis=1) | x.any(axis=1)))


def _within(errors: Vector, limits: Vector) -> Any:
    return (np.abs(errors) <= limits).all(axis=1)


def _inverse_sizes(sizes: Vector) -> Vector:
    return power_of_two(1 / np.where(sizes > 0, sizes, 1.0))
