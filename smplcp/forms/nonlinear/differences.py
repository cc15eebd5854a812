"""Jacobians by differences, with one value of F for all columns that share no row.

That is Curtis, Powell and Reid's grouping. The pattern is found by halving: the rows that depend on
each block of columns are known, and blocks that share no row are split at the same time. So a
five-point stencil takes a few hundred values of F, however many unknowns it has.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.matrix import Matrix
from smplcp.core.memory import require_memory
from smplcp.core.problem import Vector, as_matrix, max_norm
from smplcp.core.scrutiny import EPSILON
from smplcp.core.sparse import Csr, Flags, Integers, as_csr, entries
from smplcp.jit import kernel

_DENSE_ROWS = 100
_STEP = EPSILON**0.5
_LEAST_SIZE = 1e-3  # of the typical unknown
_WIDENINGS = 3  # of a step that is lost in rounding, each by 1e4
_SHAKE = 1e-3  # off the point at hand, where entries may be 0 by chance


class Differences:
    def __init__(self, F: Callable[[Vector], Vector | None], lower: Vector, upper: Vector) -> None:
        self._F, self._lower, self._upper, self.n = F, lower, upper, len(lower)
        self._rng = np.random.default_rng(0)
        self._is_dense = self.n <= _DENSE_ROWS
        self._pattern: Any = None  # a CSR array with a row for each column of J
        self._groups: list[Integers] = []

    def jacobian(self, z: Vector, w: Vector) -> Any:
        """As `as_matrix` gives it. None if F is not finite on either side of some unknown."""
        if self._pattern is not None:
            J = self._sparse(z, w)
            if J is None or self._foretells(J, z, w):
                return J
        if not self._is_dense:
            self._extend_pattern(z, w)
        return self._dense(z, w) if self._is_dense else self._sparse(z, w)

    def _sizes(self, z: Vector) -> Vector:
        return np.maximum(np.abs(z), _LEAST_SIZE * min(max_norm(z) or 1.0, 1.0))

    def _moved(self, z: Vector, columns: Any, steps: Vector) -> tuple[Vector, Vector] | None:
        """The steps as taken, and F there. They go the other way at a bound or the domain's end."""
        own, lower, upper = z[columns], self._lower[columns], self._upper[columns]
        is_forward = (own + steps <= upper) | (upper - own >= own - lower)
        for sign in 1, -1:
            x = z.copy()
            x[columns] = np.clip(own + sign * np.where(is_forward, steps, -steps), lower, upper)
            if (value := self._F(x)) is not None:
                return x[columns] - own, value
        return None

    def _dense(self, z: Vector, w: Vector) -> Vector | None:
        require_memory(8 * self.n**2, "A dense Jacobian", "Give jac.")
        J, steps = np.zeros((self.n, self.n)), _STEP * self._sizes(z)
        for j in np.flatnonzero(self._lower < self._upper):
            for widening in range(_WIDENINGS + 1):
                if (found := self._moved(z, j, steps[j] * 1e4**widening)) is None:
                    if not widening:
                        return None
                    break
                step, change = found[0], found[1] - w
                J[:, j] = change / step if step else 0.0
                if _is_seen(change, w).any():
                    break
        return J if np.isfinite(J).all() else None

    def _sparse(self, z: Vector, w: Vector) -> Any:
        pattern, steps = self._pattern, _STEP * self._sizes(z)
        values, places = np.zeros(pattern.nnz), np.arange(pattern.nnz)
        numbered = sp.csr_array((places, pattern.indices, pattern.indptr), pattern.shape)
        for columns in self._groups:
            for widening in range(_WIDENINGS + 1):
                if (found := self._moved(z, columns, steps[columns] * 1e4**widening)) is None:
                    if not widening:
                        return None
                    break
                own, (taken, value) = numbered[columns], found
                values[own.data] = self._slopes(z, w, columns, own, found)
                is_seen = _is_seen(value - w, w)[own.indices]
                is_seen = np.logical_or.reduceat(is_seen, own.indptr[:-1])
                if not len(columns := columns[~is_seen & (taken != 0)]):
                    break
        if not np.isfinite(values).all():
            return None
        return as_matrix(sp.csc_array((values, pattern.indices, pattern.indptr), pattern.shape))

    def _slopes(
        self, z: Vector, w: Vector, columns: Integers, own: Any, first: tuple[Vector, Vector]
    ) -> Vector:
        """To second order: on a fine grid, first-order errors outweigh J's least eigenvalue."""
        (a, at_a), x, counts = first, z.copy(), np.diff(own.indptr)
        lower, upper, centre = self._lower[columns], self._upper[columns], z[columns]
        has_room = (lower <= centre - a) & (centre - a <= upper)
        x[columns] = np.where(has_room, centre - a, centre + a / 2)
        a, b = np.repeat(a, counts), np.repeat(x[columns] - centre, counts)
        slopes = np.where(a, (at_a - w)[own.indices] / a, 0.0)
        if (at_b := self._F(x)) is None:
            return slopes
        better = (slopes * b - (at_b - w)[own.indices] / b * a) / (b - a)
        return np.where(np.isfinite(better), better, slopes)

    def _foretells(self, J: Any, z: Vector, w: Vector) -> bool:
        """If not, F has come to depend on more, as past a kink."""
        steps = 100 * _STEP * self._sizes(z) * self._rng.uniform(0.2, 1, self.n)
        if (found := self._moved(z, slice(None), steps)) is None:
            return True
        matrix, (taken, value) = Matrix(J), found
        rounding = 1e3 * EPSILON * (matrix.magnitudes(z) + np.abs(w))
        slack = 0.01 * matrix.magnitudes(taken) + rounding
        return bool((np.abs(matrix.affine(taken, w - value)) <= slack).all())

    def _extend_pattern(self, z: Vector, w: Vector) -> None:
        steps = _SHAKE * self._sizes(z) * self._rng.uniform(0.5, 1, self.n)
        if found := self._moved(z, slice(None), steps):
            z, w = np.clip(z + found[0], self._lower, self._upper), found[1]
            w = value if (value := self._F(z)) is not None else w
        # Unequal, since a difference stencil doesn't feel a block that moves as one.
        steps += _SHAKE * min(max_norm(z) or 1.0, 1.0) * self._rng.uniform(0.5, 1, self.n)
        pattern, width = sp.csr_array(np.ones((1, self.n))), 1 << (self.n - 1).bit_length()
        while width > 1:
            pattern = self._halved(pattern, width := width // 2, z, w, steps)
            if pattern.shape[0] >= _DENSE_ROWS and pattern.nnz > pattern.shape[0] * self.n / 2:
                self._is_dense, self._pattern = True, None
                return
        pattern = pattern + sp.eye_array(self.n)
        self._pattern = sp.csr_array(pattern if self._pattern is None else pattern + self._pattern)
        self._groups = _groups_of(self._pattern)

    def _halved(self, pattern: Any, width: int, z: Vector, w: Vector, steps: Vector) -> Any:
        """From the rows that depend on each block of 2 `width` columns, those of its halves."""
        require_memory(60 * pattern.nnz, "The pattern of the Jacobian", "Give jac.")
        blocks, rows = [], []
        for group in _groups_of(pattern):
            own = pattern[group]
            for half in 2 * group, 2 * group + 1:
                columns = (width * half[:, None] + np.arange(width)).ravel()
                columns = columns[columns < self.n]
                found = self._moved(z, columns, steps[columns])
                is_hit = (found[1] != w)[own.indices] if found else np.ones(own.nnz, bool)
                is_hit &= (owners := np.repeat(half, np.diff(own.indptr))) * width < self.n
                blocks.append(owners[is_hit])
                rows.append(own.indices[is_hit])
        places = np.concatenate(blocks), np.concatenate(rows)
        return sp.csr_array((np.ones(len(places[0])), places), (-(-self.n // width), self.n))


def _is_seen(change: Vector, w: Vector) -> Flags:
    return np.abs(change) > 1e3 * EPSILON * np.abs(w)


def _groups_of(pattern: Any) -> list[Integers]:
    """Of its rows, such that those in a group share no column."""
    colors, taken = np.full((2, pattern.shape[0]), -1)
    _color(as_csr(pattern), as_csr(sp.csr_array(pattern.T)), colors, taken)
    order = np.argsort(colors, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(colors[order])) + 1)


@kernel
def _color(A: Csr, transposed: Csr, colors: Integers, taken: Integers) -> None:
    for i in range(len(colors)):
        for k in entries(A.starts, i):
            for other in entries(transposed.starts, A.columns[k]):
                if transposed.columns[other] >= i:
                    break
                taken[colors[transposed.columns[other]]] = i
        colors[i] = 0
        while taken[colors[i]] == i:
            colors[i] += 1
