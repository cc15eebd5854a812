"""Farkas certificates: proofs that no z in the box gives w = Mz + q the signs that it needs.

A solution has w_i >= 0 where z_i has no upper bound, and w_i <= 0 where it has no lower bound. So
y'w >= 0 for each y that is positive only in the first rows and negative only in the second. Such a
y is a certificate if y'(Mz + q) < 0 all over the box. For the standard LCP that reads y >= 0,
M'y <= 0 and q'y < 0.

Rays and linear programs only suggest a y. `Farkas.verify` alone decides, from the caller's data.
"""

import functools
import math
import time
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.core import sparse
from smplcp.core.deadline import call_killably, check_time
from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, is_standard
from smplcp.core.scrutiny import EPSILON
from smplcp.linalg.equilibration import free_factors
from smplcp.linalg.factorizer import Factorizer

_CLEAR_GAP = 1e-8  # of its terms, if M'y has its signs only to rounding
_EXACT_TERMS = 50_000  # the most products that are redone in rational arithmetic
_PROJECTION_WORK = 3e10  # n times the squared bandwidth
_DENSE_ENTRIES = 250_000
_LARGE = 1000  # rows
_QUICK_PROGRAM = 30_000  # entries; HiGHS can overrun its own limit by far on more
_SINGLE_ROWS = 3
_RIDGE = 1e-11
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Certificate(NamedTuple):
    """If not `exact`, y is a certificate for a matrix whose entries are M's to within rounding."""

    y: Vector
    exact: bool
    message: str


def linear_program(
    cost: Vector, bounds: Vector, seconds: float, method: str = "highs", **constraints: Any
) -> Any:
    """SciPy's `linprog` through HiGHS, with tight tolerances, a time limit and Ctrl-C."""
    from scipy.optimize import linprog

    options = _LP_OPTIONS | {"time_limit": max(seconds, 1e-3)}
    call = functools.partial(linprog, bounds=bounds, method=method, options=options, **constraints)
    size = sum(np.size(each) for each in constraints.values())
    return call_killably(call, cost, is_long=size > _QUICK_PROGRAM)


class Farkas:
    """Finds and checks the certificates of one problem.

    >>> M, q = Matrix(np.array([[1.0, -1.0], [-1.0, 1.0]])), np.array([-2.0, 1.0])
    >>> Farkas(M, q, np.zeros(2), np.full(2, np.inf)).find(seconds=10).y
    array([1., 1.])
    """

    def __init__(self, matrix: Matrix, q: Vector, lower: Vector, upper: Vector) -> None:
        self.matrix, self.q, self.lower, self.upper = matrix, q, lower, upper
        self.transposed = matrix.cached("transposed", lambda: sp.csr_array(matrix.csr.T))
        self.no_lower, self.no_upper = np.isinf(lower), np.isinf(upper)

    def verify(self, y: Vector) -> Certificate | None:
        if not np.isfinite(y).all() or not y.any() or (y != self._in_cone(y)).any():
            return None
        g, size = self._product(y)
        # Products that underflow or overflow would escape the bounds on rounding below.
        smallest = np.abs(self.transposed.data).min(initial=1.0) * np.abs(y[y != 0]).min()
        if not (smallest > 1e-250 and size.max() < 1e250):
            return None
        excess = self._excess(g)
        if (excess > EPSILON * size).any():
            return None
        doubt = (EPSILON * (np.diff(self.transposed.indptr) + 2)) ** 2 * size
        exact = not (excess > doubt).any() and self._settle_signs(y, g, size, doubt)

        corner = np.where(g > 0, self.upper, self.lower)
        nearest = np.clip(0.0, self.lower, self.upper)
        corner = np.where(np.isfinite(corner) & (g != 0), corner, nearest)
        terms = np.r_[self.q * y, g * corner]
        error = (4 * EPSILON if exact else _CLEAR_GAP) * np.abs(terms).sum()
        error += (doubt if exact else EPSILON * size) @ np.abs(corner)
        if not (np.isfinite(error) and math.fsum(terms) < -error):
            return None
        if not exact and not self._clearly_singular(y, excess, size):
            return None
        return Certificate(y, exact, self._message(exact))

    def from_direction(self, direction: Vector) -> Certificate | None:
        """A certificate near a ray or a diverging iterate, along which a monotone M has one."""
        with np.errstate(all="ignore"):
            return self._best(self._polished(direction, self.matrix.row_scale))

    def obvious(self) -> Certificate | None:
        """A row that can't be met by itself, or the sum of all rows, as for a net load."""
        M, q, ones = self.matrix.csr, self.q, np.ones(self.matrix.n)
        sides = []
        for sign in (1.0, -1.0):
            grows = np.where(sign * M.data > 0, self.no_upper[M.indices], self.no_lower[M.indices])
            stuck = sp.csr_array((grows * 1.0, M.indices, M.indptr), M.shape) @ ones == 0
            rows = np.flatnonzero(stuck & (self._in_cone(sign * ones) * q < 0))[:_SINGLE_ROWS]
            sides += [sign * (np.arange(len(q)) == row) for row in rows] + [sign * ones]
        with np.errstate(all="ignore"):
            return self._best(map(self._in_cone, sides))

    def find(self, seconds: float) -> Certificate | None:
        """Search by linear programming for about `seconds` at most. None proves nothing."""
        if not (self.no_lower | self.no_upper).any():
            return None
        with np.errstate(all="ignore"):
            return self._best(self._programmed(time.perf_counter() + seconds))

    def _best(self, candidates: Iterator[Vector]) -> Certificate | None:
        """The first that is exact and also passes a check in plain float64, or the next best."""
        best = None
        for y in candidates:
            check_time()
            found = self.verify(y + 0.0)
            if found and found.exact and not (self._excess(self.transposed @ y) > 0).any():
                return found
            if found and (best is None or found.exact > best.exact):
                best = found
        return best

    def _in_cone(self, y: Vector) -> Vector:
        return np.where(np.where(y > 0, self.no_upper, self.no_lower), y, 0.0)

    def _excess(self, g: Vector) -> Vector:
        """By how much each entry of M'y has a sign that lets y'w grow without end."""
        return np.maximum(np.where(self.no_upper, g, -np.inf), np.where(self.no_lower, -g, -np.inf))

    def _product(self, y: Vector) -> tuple[Vector, Vector]:
        """M'y as if in twice the precision, and |M'||y|."""
        g, size = np.empty(len(y)), np.empty(len(y))
        sparse.compensated_affine(sparse.as_csr(self.transposed), y, np.zeros(len(y)), g, size)
        return g, size

    def _settle_signs(self, y: Vector, g: Vector, size: Vector, doubt: Vector) -> bool:
        """Redo the entries of g whose signs are in doubt exactly; return whether all are right."""
        T, unsure = self.transposed, np.flatnonzero((np.abs(g) <= doubt) & (doubt > 0))
        if np.diff(T.indptr)[unsure].sum() > _EXACT_TERMS:
            # Whole multiples of one power of two, none of them large, were summed without rounding.
            unit = np.exp2(np.ceil(np.log2(size.max())) - 52)
            if (y % 1).any() or (T.data % unit).any():
                return False
            unsure = unsure[:0]
        for j in unsure:
            entries = slice(T.indptr[j], T.indptr[j + 1])
            pairs = zip(T.data[entries].tolist(), y[T.indices[entries]].tolist(), strict=True)
            g[j] = float(sum(Fraction(a) * Fraction(b) for a, b in pairs if b))
        return not (self._excess(g) > 0).any()

    def _clearly_singular(self, y: Vector, excess: Vector, size: Vector) -> bool:
        """Whether the block that y annihilates has a clear rank. A singular matrix has, after
        rounding too. The singular values of one that is merely ill-conditioned fade gradually."""
        tight = np.flatnonzero((size > 0) & (excess >= -4 * EPSILON * size))
        if len(tight) * np.count_nonzero(y) > _DENSE_ENTRIES:
            return True
        block = self._block(y, tight, size).toarray()
        values = np.linalg.svd(block, compute_uv=False) if block.size else np.zeros(0)
        shares = values / values.max(initial=0.0)
        return not ((shares > 1e-14) & (shares < 1e-9)).any()

    def _block(self, y: Vector, tight: Any, size: Vector) -> Any:
        """The terms of the `tight` entries of M'y, each row relative to its sum of magnitudes."""
        support = np.flatnonzero(y)
        block = self.transposed[tight][:, support]
        return sp.diags_array(1 / size[tight]) @ block @ sp.diags_array(y[support])

    def _message(self, exact: bool) -> str:
        if is_standard(self.lower, self.upper):
            claim = "No z >= 0 has Mz + q >= 0: the certificate y has y >= 0, M'y <= 0 and q'y < 0"
        else:
            claim = (
                "No z in the box gives w the signs of a solution: the certificate y has "
                "y'(Mz + q) < 0 all over the box, where a solution would have y'w >= 0"
            )
        caveat = "" if exact else ", to within the rounding of M's entries"
        return f"{claim}{caveat}. The rows where y is not zero are the ones in conflict."

    def _polished(self, rough: Vector, weights: Vector) -> Iterator[Vector]:
        """Cleaner forms of a near certificate. `weights` make its entries comparable."""
        rough = self._in_cone(rough)
        shares = np.abs(rough) * weights
        if not 0 < shares.max(initial=0.0) < math.inf:
            return
        support = -1
        for noise in (0.0, 1e-11, 1e-7, 1e-3):
            y = np.where(shares > noise * shares.max(), rough / np.abs(rough).max(), 0.0)
            if support == (support := int(np.count_nonzero(y))):
                continue
            yield y
            yield from _whole_numbers(y)
            for projected in self._projections(y):
                yield projected
                yield from _whole_numbers(projected)

    def _projections(self, y: Vector) -> list[Vector]:
        """y (1 + u) for the least u that zeroes the entries of M'y which are nearly zero."""
        g, size = self._product(y)
        excess = np.where(size > 0, self._excess(g) / size, -np.inf)
        if not 0 < excess.max() < 1e-2:
            return []
        tight, support = np.flatnonzero(excess > -10 * excess.max() - 1e-13), np.flatnonzero(y)
        order = len(tight) + len(support)
        if order * float(min(self.matrix.bandwidth, order)) ** 2 > _PROJECTION_WORK:
            return []
        B = self._block(y, tight, size)
        ridges = [_RIDGE * sp.eye_array(len(each)) for each in (support, tight)]
        system = sp.block_array([[ridges[0], B.T], [B, -ridges[1]]], format="csr")
        try:
            solve = Factorizer(system, symmetric=True).factor()
        except InputError:  # too much fill
            return []
        points = [y]
        while solve and len(points) <= 3:
            defects = self._product(points[-1])[0][tight] / size[tight]
            change = solve(np.r_[np.zeros(len(support)), -defects])[: len(support)]
            points.append(points[-1].copy())
            points[-1][support] += y[support] * change
        return [self._in_cone(point) for point in points[1:]]

    def _programmed(self, deadline: float) -> Iterator[Vector]:
        """Minimise the largest y'w on the box. With M'y = p - m, that is q'y + u'p - l'm."""
        n, M = self.matrix.n, self.matrix.csr
        identity, method = sp.eye_array(n), "highs-ipm" if n > _LARGE else "highs"
        for by_means in (True, False):
            if time.perf_counter() > deadline:
                return
            r, c = free_factors(M, self.q, by_means=by_means)
            scaled = sp.diags_array(c) @ self.transposed @ sp.diags_array(r)
            equations = sp.hstack([scaled, -identity, identity], format="csc")
            # A bound this far away is as good as none, and HiGHS would take its cost for infinite.
            reach = np.r_[self.upper / c, -self.lower / c]
            cost = np.r_[r * self.q, np.where(reach < 1e12, reach, 0.0)]
            least = np.r_[-1.0 * self.no_lower, np.zeros(2 * n)]
            bounds = np.c_[least, np.r_[self.no_upper, np.where(reach < 1e12, np.inf, 0.0)]]
            if not np.isfinite(cost).all():
                continue
            if n > _LARGE and by_means:
                sparsest = _sparsest(cost, bounds, equations, (deadline - time.perf_counter()) / 2)
                yield from self._polished(r * sparsest, 1 / r)
            left = deadline - time.perf_counter()
            vertex = linear_program(cost, bounds, left, method, A_eq=equations, b_eq=np.zeros(n))
            if vertex.status != 0 or not vertex.fun < 0:
                continue
            yield from self._polished(r * vertex.x[:n], 1 / r)

            # A vertex has entries of M'y at zero, where rounding decides. Keep as many as possible
            # away from it, each by a margin of up to 1, with y free to grow.
            side = 1.0 * self.no_upper - self.no_lower
            inner = linear_program(
                np.r_[np.zeros(3 * n), -np.abs(side)],
                np.r_[1e6 * bounds, np.c_[np.zeros(n), np.ones(n)]],
                deadline - time.perf_counter(),
                method,
                A_eq=sp.hstack([equations, sp.diags_array(side)], format="csc"),
                b_eq=np.zeros(n),
                A_ub=np.r_[cost, -side * np.clip(0.0, self.lower, self.upper) / c][None],
                b_ub=[vertex.fun],
            )
            if inner.status == 0:
                yield from self._polished(r * inner.x[:n], 1 / r)


def _sparsest(cost: Vector, bounds: Vector, equations: Any, seconds: float) -> Vector:
    """The y of least 1-norm with a cost of -1, or zeros. The dual simplex method starts from y = 0,
    so it is quick if few rows are in conflict, however large the problem."""
    n = equations.shape[0]
    most = np.where(np.r_[bounds[:, 1], bounds[:n, 0]] != 0, np.inf, 0.0)
    outcome = linear_program(
        np.r_[np.ones(n), np.zeros(2 * n), np.ones(n)],
        np.c_[np.zeros(4 * n), most],
        seconds,
        "highs-ds",
        A_eq=sp.hstack([equations, -equations[:, :n]], format="csc"),
        b_eq=np.zeros(n),
        A_ub=np.r_[cost, -cost[:n]][None],
        b_ub=[-1.0],
    )
    return outcome.x[:n] - outcome.x[3 * n :] if outcome.status == 0 else np.zeros(n)


def _whole_numbers(y: Vector) -> Iterator[Vector]:
    """A multiple of y in small whole numbers, if it is close to one: those multiply exactly."""
    if not y.any() or not np.isfinite(y).all():
        return
    y = y / np.abs(y).max()
    multiple = 1
    while multiple < 10**7:
        misses = np.abs(y * multiple - np.round(y * multiple))
        if misses.max() <= 1e-9 * math.sqrt(multiple):
            yield np.round(y * multiple)
            return
        more = Fraction(y[misses.argmax()] * multiple).limit_denominator(10**5).denominator
        if more == 1:
            yield np.round(y * multiple)
            return
        multiple *= more
