"""The active-set method of Lawson and Hanson (1974), with the bounds of Stark and Parker (1995).

It frees one unknown at a time, and keeps a QR factorisation of the free columns alone: the members.
Plain arithmetic does most of the work. Where that sees no more, x and r are refined in twice the
precision, and the verdict names the columns that still pull.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from smplcp.core.deadline import check_time
from smplcp.core.memory import memory_bytes
from smplcp.core.problem import Vector
from smplcp.core.scrutiny import EPSILON
from smplcp.forms.least_squares import qr_kernels
from smplcp.forms.least_squares.refinement import refine
from smplcp.forms.least_squares.system import System
from smplcp.forms.least_squares.verdict import TOLERATED, Verdict
from smplcp.forms.least_squares.watch import Watch

_IDLE_ROUNDS = 20  # verdicts in a row without a smaller r
_DEPENDENT = 4 * EPSILON


class Crowded(Exception):
    """There is no room for another member."""


def most_members(system: System) -> int:
    """As many as fit in memory, and as one step can pass over well within a second."""
    return int(min(memory_bytes() / 64, 1e8) // max(system.m, 1))


class ActiveSet:
    """Always b - Ax = r + Qc, where r is orthogonal to Q. Between iterations c is 0."""

    def __init__(self, system: System, watch: Watch, start: Vector, room: int) -> None:
        self.system, self.watch, self.room = system, watch, room
        self.x, self.k = start.copy(), 0
        most = min(system.m, system.n, room)
        self.Q, self.R = np.empty((0, system.m)), np.empty((0, 0))
        self.members, self.is_member = np.empty(most, np.int64), np.zeros(system.n, bool)
        self.c, self.step = np.zeros((2, most))
        sizes = np.log10(system.given_row_sizes[system.given_row_sizes > 0])
        self.passes = 2 + min(int(np.ptp(sizes) / 7), 4) if len(sizes) else 2
        self.r = np.zeros(system.m)

    def solve(self) -> Verdict:
        """The verdict on x, once that passes or can get no better."""
        self._warm_start()
        least, idle = math.inf, 0
        while True:
            self._descend()
            self._refine()
            verdict = Verdict(self.system, self.x, self.r, self.watch.aim)
            squares = float(self.r @ self.r)
            least, idle = min(least, squares), 0 if squares < least * (1 - 1e-13) else idle + 1
            if idle > _IDLE_ROUNDS and (idle > self.system.n or verdict.is_tolerable):
                return verdict
            if not self._follow(verdict) and (idle > 2 or verdict.is_tolerable):
                return verdict

    def _warm_start(self) -> None:
        system, x = self.system, self.x
        for j in np.flatnonzero(system.is_inside(x) & (x != system.origin)).tolist():
            check_time()
            if self._orthogonal_part(j) is None:
                x[j] = system.origin[j]
            else:
                self._admit(j)
        self.r, self.c[:] = system.misfit(x)[0], 0.0
        if self.k:
            self._project(self.r)
            self._settle()

    def _descend(self) -> None:
        """Until the steepest column is no use, or r may be mere rounding."""
        system, small = self.system, 1e-28 * (self.r @ self.r)
        for _ in range(3 * system.n):
            pulls = system.pull(self.r)
            j = qr_kernels.steepest(pulls, self.x, system.lower, system.upper, self.is_member)
            if j < 0 or not self._free(j, pulls[j]) or self.r @ self.r <= small:
                return

    def _follow(self, verdict: Verdict) -> bool:
        """Free a column that the verdict finds fault with, if one is of any use."""
        is_faulty = (verdict.errors > self.watch.aim / 8) & ~self.is_member
        faulty = np.flatnonzero(is_faulty)
        for j in faulty[np.argsort(-verdict.errors[faulty])]:
            check_time()
            if self._free(j, verdict.pulls[j], is_sure=verdict.errors[j] > TOLERATED):
                return True
        return False

    def _free(self, j: int, pull: float, is_sure: bool = False) -> bool:
        """One iteration, unless column j's pull is only rounding."""
        q = self._orthogonal_part(j)
        if q is None:
            return False
        agrees = (q @ self.r) * math.copysign(1.0, pull) > 0
        if not (agrees or is_sure):
            return False
        self.watch.permit()
        self._admit(j)
        if agrees:
            self.c[self.k - 1] = 0.0
            self._project(self.r)
            self._settle()
        else:  # heavy rows that can't be met drown the pull in plain arithmetic
            self._refine()
        self.watch.count(self.x, self.r)
        return bool(self.is_member[j]) or self.system.can_move(self.x, -np.sign(pull))[j]

    def _orthogonal_part(self, j: int) -> Vector | None:
        """Write column j behind the members in Q and R. None if it depends on them."""
        k = self.k
        if k == min(self.system.m, self.system.n):
            return None
        if k == len(self.Q):
            self._grow()
        q, parts, y = self.Q[k], self.R[k], self.step
        q[:], parts[:] = self.system.column(j), 0.0
        qr_kernels.orthogonalize(self.Q, k, self.passes, q, parts)
        parts[k] = length = math.sqrt(q @ q)
        if not length > 1e-150:
            return None
        q /= length
        if length <= _DEPENDENT * qr_kernels.back_substitute(self.R, k, parts, y):
            # Only the rounding in the rows where q lies can have made it.
            terms = np.abs(y[:k]) @ np.abs(np.tril(self.R[:k, :k])) @ np.abs(self.Q[:k])
            if length <= _DEPENDENT * (terms @ np.abs(q)):
                return None
        return q

    def _grow(self) -> None:
        if self.k >= self.room:
            raise Crowded
        k, size = self.k, min(max(2 * self.k, 64), len(self.members))
        Q, R = np.empty((size, self.system.m)), np.zeros((size, size))
        Q[:k], R[:k, :k] = self.Q, self.R
        self.Q, self.R = Q, R

    def _admit(self, j: int) -> None:
        self.members[self.k], self.is_member[j] = j, True
        self.k += 1

    def _project(self, v: Vector) -> None:
        qr_kernels.orthogonalize(self.Q, self.k, self.passes - 1, v, self.c)

    def _settle(self) -> None:
        """Move x to the members' least-squares solution, dropping those that meet a bound."""
        system, c, step = self.system, self.c, self.step
        while True:
            members = self.members[: self.k]
            qr_kernels.back_substitute(self.R, self.k, c, step)
            place = qr_kernels.advance(members, step, c, self.x, system.lower, system.upper)
            if place < 0:
                return
            self.is_member[members[place]] = False
            qr_kernels.remove(self.Q, self.R, members, place, c, self.r)
            self.k -= 1
            check_time()

    def _refine(self) -> None:
        while True:
            k, members = self.k, self.members[: self.k]
            if (found := refine(self.system, members, self.x, self.r, self._correction)) is None:
                return
            self.r = found.r
            if self.system.is_inside(found.x)[members].all():
                self.x[:] = found.x
                return
            self.c[:k] = (found.x - self.x)[members] @ np.tril(self.R[:k, :k])
            self._settle()
            if self.k == k:
                return

    def _correction(self, f: Vector, g: Vector) -> tuple[Vector, Vector]:
        k, y = self.k, np.empty(self.k)
        self.c[:k] = tilt = solve_triangular(self.R[:k, :k], g, lower=True, check_finite=False)
        qr_kernels.orthogonalize(self.Q, k, self.passes, f, self.c)
        qr_kernels.back_substitute(self.R, k, self.c, y)
        return y, f - tilt @ self.Q[:k]
