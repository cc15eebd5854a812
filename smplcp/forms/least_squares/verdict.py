"""Whether x is a least-squares solution, by a backward error of each entry of A and b.

x is optimal if some r has r = b - Ax, and A'r = 0 wherever x is free to follow it. Rounding x
changes b - Ax in a heavy row by more than all that the light rows add to A'r. So the solver hands
in its own r as a witness, and the two equations are tested apart, each against the sum of its
terms (Björck 1991). A wrong witness can fail a right x, but can't pass a wrong one.
"""

from functools import cached_property

import numpy as np

from smplcp.core.problem import Vector, max_norm
from smplcp.core.scrutiny import EPSILON
from smplcp.forms.least_squares.system import HEAVY, System

AIM = 2 * EPSILON
# Columns that are dependent but for rounding leave more, which only a huge x could remove.
TOLERATED = 1e-12
_CLOSE = 16 * EPSILON
_FAINT = EPSILON / 1000
_NOISE = 4 * EPSILON**2  # that refinement leaves in r, over the largest term of Ax
_MOST_NOISE = 1e-9  # over the light rows' terms


class Verdict:
    """`pulls` is A'r, and `errors` has each column's, over the sum of its terms."""

    def __init__(self, system: System, x: Vector, witness: Vector, aim: float) -> None:
        self.system, self.aim, (self.misfit, self._size) = system, aim, system.misfit(x)
        self.is_finite = bool(np.isfinite(self._size).all() and np.isfinite(witness).all())
        self.r, (self.pulls, self.errors) = np.zeros(system.m), np.zeros((2, system.n))
        if not self.is_finite or (np.abs(self.misfit) <= aim * self._size).all():
            return
        self.r, self.pulls, self.errors = self._hear(x, witness)
        # Where r should be 0 it is noise, unless the row is heavy. Any witness may be tried.
        is_faint = (witness != 0) & (np.abs(witness) <= _FAINT * self._size)
        if is_faint.any() and self.errors.max(initial=0.0) > aim:
            is_fainter = np.abs(witness) * system.heaviness**2 <= _FAINT * self._size
            for is_noise in (is_faint, is_faint & is_fainter):
                r, pulls, errors = self._hear(x, np.where(is_noise, 0.0, witness))
                if (errors > aim).sum() < (self.errors > aim).sum():
                    self.r, self.pulls, self.errors = r, pulls, errors

    @cached_property
    def _row_scales(self) -> Vector:
        """The size that each row's terms would have if all of x were as large as its largest."""
        heaviness = self.system.heaviness
        return heaviness / (heaviness.max() or 1.0) * self._size.max()

    def _hear(self, x: Vector, witness: Vector) -> tuple[Vector, Vector, Vector]:
        system, slack = self.system, self.aim * self._size
        if (np.abs(witness - self.misfit) > slack).any():  # heavy rows may all but vanish at x
            slack += self.aim * (system.heaviness > HEAVY) * self._row_scales
        r = np.clip(witness, self.misfit - slack, self.misfit + slack)
        pulls, errors = system.pull(r), np.zeros(system.n)
        is_unsure = np.abs(pulls) <= system.m * EPSILON * np.abs(r).sum()
        suspects = np.flatnonzero(is_unsure | system.can_move(x, pulls))
        pulls[suspects], terms = system.accurate_pull(r, suspects)
        faults = np.abs(pulls) * system.can_move(x, pulls)
        errors[suspects] = faults[suspects] / np.maximum(terms, 5e-324)
        return r, pulls, errors

    @cached_property
    def real_errors(self) -> Vector:
        """Without those that rounding explains, since a sum of terms can be all but 0.

        That is the noise in r, or a change of each nonzero by the rounding of its row's largest.
        """
        system, errors = self.system, self.errors.copy()
        if len(faulty := np.flatnonzero(errors > self.aim)):
            heaviest = system.heaviness.max()
            noise = min(_NOISE, _MOST_NOISE / heaviest**2) * max_norm(self._size)
            terms = (system.A[:, faulty] != 0).T @ np.abs(system.heaviness / heaviest * self.r)
            errors[faulty] *= np.abs(self.pulls[faulty]) > noise + EPSILON * terms
        return errors

    @property
    def error(self) -> float:
        if not self.is_finite:
            return np.inf
        error = max_norm(self.real_errors)
        return TOLERATED if error > TOLERATED and self.is_close_fit else error

    @property
    def is_close_fit(self) -> bool:
        """Whether Ax = b to each row's rounding, and on its own scale if b gives it one."""
        misfit, size = np.abs(self.misfit), self._size
        rounding = _CLOSE * (size + self._row_scales)
        is_own = (misfit <= TOLERATED * size) | (self.system.b == 0)
        return bool((is_own & (misfit <= rounding)).all())

    @property
    def is_tolerable(self) -> bool:
        return self.error <= max(self.aim, TOLERATED)
