"""The caller's F and Jacobian, checked and counted, and the LCP that they make at a point."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import check_time
from smplcp.core.errors import InputError
from smplcp.core.labels import Labels, columns_in_order, has_labels
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, all_finite, as_matrix, max_norm
from smplcp.core.verdict import Judge, Point
from smplcp.forms.checking import judge_of
from smplcp.forms.nonlinear.differences import Differences

_NUDGES = 1e-10, 1e-5  # off a bound, where a root or a logarithm has no slope


class Linearised:
    """F near z: the LCP with M = J and q = F(z) - Jz, whose w at z is F(z)."""

    def __init__(self, z: Vector, w: Vector, J: Any, lower: Vector, upper: Vector) -> None:
        self.z, self.w, self.matrix, self.lower, self.upper = z, w, Matrix(J), lower, upper

    @functools.cached_property
    def judge(self) -> Judge:
        q = -self.matrix.affine(self.z, -self.w)
        return judge_of(self.matrix, q, self.lower, self.upper)

    @functools.cached_property
    def point(self) -> Point:
        return self.judge.point_of(self.z, self.w)

    def error(self, scale: Vector) -> float:
        """The 2-norm of the natural residual, with each row of F over its `scale`."""
        return norm(np.clip(self.w / scale, self.z - self.upper, self.z - self.lower))

    def descends(self, d: Vector) -> bool:
        """Whether F may be the gradient of an energy, which falls along d."""
        return self._is_symmetric and (self.w * d).sum() < 0

    @functools.cached_property
    def _is_symmetric(self) -> bool:
        """As nearly as differences can tell."""
        J, x = self.matrix.given, np.cos(np.arange(len(self.z)) ** 2)
        return bool((np.abs(J @ x - x @ J) <= 1e-3 * self.matrix.magnitudes(x)).all())

    def ratio_to(self, other: "Linearised") -> float:
        """Of their errors, on one scale."""
        scale = np.maximum(self.matrix.row_scale, other.matrix.row_scale)
        return self.error(scale) / max(other.error(scale), 5e-324)


class Model:
    """F is called only within the bounds, with a copy of z, and with NumPy's warnings off."""

    def __init__(self, F: Any, jac: Any, lower: Vector, upper: Vector, labels: Labels) -> None:
        if not callable(F):
            raise InputError(f"F must be a function of z, not a {type(F).__name__}.")
        if not (jac is None or callable(jac)):
            raise InputError(f"jac must be a function of z, or None, not a {type(jac).__name__}.")
        self._F: Callable[[Vector], Any] = F
        self._jac, self.lower, self.upper, self.n = jac, lower, upper, len(lower)
        self._differences = Differences(self.value, lower, upper)
        self._labels = labels
        self.evaluations = self.jacobians = 0
        self.fault = ""  # of the last point that was outside the domain

    def value(self, z: Vector) -> Vector | None:
        """None outside F's domain."""
        check_time()
        self.evaluations += 1
        self._labels, (given,) = self._labels.align(F=self._F(z.copy()))
        try:
            w = np.asarray(given)
            w = np.where(w.imag == 0, w.real, np.nan) if w.dtype.kind == "c" else w
            is_sound = w.dtype.kind in "biuf" and w.size == self.n
        except ValueError:  # ragged
            is_sound = False
        if not is_sound:
            found = f"shape {w.shape}" if isinstance(given, np.ndarray) else f"{given!r:.60}"
            raise InputError(f"F must return {self.n} real numbers, as z0 has, but gave {found}.")
        if all_finite(w := np.array(w, float).reshape(self.n)):
            return w
        row = np.flatnonzero(~np.isfinite(w))[0]
        self.fault = f"F(z)[{row}] is {'NaN' if np.isnan(w[row]) else w[row]}"
        return None

    def linearised(self, z: Vector, w: Vector | None = None) -> Linearised | None:
        """None where F or its Jacobian has no finite value."""
        if w is None and (w := self.value(z)) is None:
            return None
        self.jacobians += 1
        J = self._differences.jacobian(z, w) if self._jac is None else self._given_jacobian(z)
        if J is None:
            self.fault = "the Jacobian is not finite"
            return None
        found = Linearised(z, w, J, self.lower, self.upper)
        return found if all_finite(found.judge.q) else None

    def unopposed(self, z: Vector, w: Vector) -> Vector:
        """w, but 0 where it pushes z against a bound."""
        return np.where(np.where(w > 0, z <= self.lower, z >= self.upper), 0.0, w)

    def inside(self, z: Vector, share: float) -> Vector:
        """With the entries that are on a bound moved off it."""
        step = np.minimum(share * (max_norm(z) or 1.0), (self.upper - self.lower) / 2)
        return np.where(z <= self.lower, z + step, np.where(z >= self.upper, z - step, z))

    def _given_jacobian(self, z: Vector) -> Any:
        for share in (0.0, *_NUDGES):
            J = self._jac(self.inside(z, share) if share else z.copy())
            if has_labels(J) and J.ndim == 2:
                self._labels, J = columns_in_order("jac(z)", J, self._labels)
                self._labels, transposed = columns_in_order("jac(z).T", J.T, self._labels)
                J = transposed.T
            try:
                J = as_matrix(J, "jac(z)")
            except InputError:
                if _is_finite(J):
                    raise
                continue
            if J.shape[0] != self.n:
                raise InputError(f"jac(z) must be {self.n} x {self.n}, but its shape is {J.shape}.")
            return J
        return None


def _is_finite(J: Any) -> bool:
    try:
        return all_finite(J.tocoo().data if sp.issparse(J) else np.asarray(J))
    except (TypeError, ValueError):  # not numbers at all, which is another fault
        return True


def norm(vector: Vector) -> float:
    """Without BLAS, whose threads would spin beside the solver's."""
    size = max_norm(vector)
    return size and size * float(np.sqrt(np.square(vector / size).sum()))
