"""Spectral radii and definiteness, each within a fixed budget of work."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from smplcp.analysis.graph import (
    irreducible_parts,
    narrowed,
    off_diagonal,
    rows_of,
    symmetrized,
    with_values,
)
from smplcp.core.problem import Vector

ROUNDING = 1e-14  # a relative difference that a sum's rounding explains
NEGLIGIBLE = 1e-12  # a relative difference that the making of the data explains

_LANCZOS_WORK = 3e9  # nonzeros times products
_BAND_WORK = 6e10  # rows times the squared half bandwidth
_BAND_ENTRIES = 3e7
_DENSE_ROWS = 800


class Radius(NamedTuple):
    """A nonnegative matrix's spectral radius: an estimate, a bound, and whether it is below 1."""

    estimate: float | None
    at_most: float
    below_one: bool | None


class Ends(NamedTuple):
    """Values inside the spectrum's range, and whether the largest magnitude has settled."""

    low: float
    high: float
    settled: bool


def perron_radius(B: Any, diagonal: Vector, red: NDArray[np.bool_] | None, enough: float) -> Radius:
    """The radius of B = |D^-1 (M - D)|. `red` is one of its two classes, if it is two-cyclic.

    For any x > 0 the radius lies between the least and the largest of (Bx)_i / x_i. The search
    may end with no estimate once the radius is known to be above `enough`.
    """
    B, part = irreducible_parts(B)
    bounds = _Bounds(part)
    bounds.try_dominance(B, diagonal)
    similar = symmetrized(B)
    estimate = None
    if not bounds.tight:
        estimate = bounds.try_inverse_iteration(B if similar is None else similar)
    if estimate is None and not bounds.tight:
        if similar is not None or bounds.below_one is None:
            # The geometric mean of B and B' never has the larger radius.
            mean = B.sqrt().multiply(B.T.sqrt()) if similar is None else similar
            ends = _perron_ends(mean, red, 1.001 if similar is None else enough)
            bounds.low = max(bounds.low, ends.high * (1 - NEGLIGIBLE))
            estimate = ends.high if similar is not None and ends.settled else None
        # Beside a radius near 1, a few products cannot improve on the bound that dominance gave.
        near_one = bounds.below_one and bounds.low > 0.999
        if bounds.low <= enough and not near_one:
            bounds.try_power_iteration(B)
    if bounds.tight:
        estimate = bounds.high
    return Radius(estimate, bounds.high, bounds.below_one)


def signed_radius(J: Any) -> float | None:
    """An estimate of the spectral radius of any matrix."""
    J, _ = irreducible_parts(J)
    n, rng = J.shape[0], np.random.default_rng(0)
    if (similar := symmetrized(J)) is not None:
        ends = _lanczos(similar.dot, rng.standard_normal(n), 3 * similar.nnz)
        return max(-ends.low, ends.high) if ends.settled else None
    if n > _DENSE_ROWS:
        return None
    # Rounding can move the eigenvalues of a matrix that is far from normal a long way.
    dense, rotation = J.toarray(), np.linalg.qr(rng.standard_normal((n, n)))[0]
    radius, again = (
        abs(np.linalg.eigvals(A)).max() for A in (dense, rotation.T @ dense @ rotation)
    )
    return float(radius) if math.isclose(radius, again, rel_tol=1e-6) else None


def definiteness(H: Any) -> tuple[bool | None, bool | None]:
    """Whether the symmetric H is positive definite, and whether it is positive semidefinite."""
    diagonal, rest = H.diagonal(), off_diagonal(H)
    rows = rows_of(rest)
    if (diagonal < 0).any() or not diagonal[rows].all():
        return False, False
    singular = not diagonal.all()
    diagonal[diagonal == 0] = 1
    root = np.sqrt(diagonal)
    S = with_values(rest, rest.data / root[rows] / root[rest.indices])  # H is congruent to I + S
    if abs(S.data).max(initial=0) > 2:
        return False, False
    B, part = irreducible_parts(with_values(rest, abs(rest.data) / diagonal[rows]))
    bounds = _Bounds(part)
    bounds.try_dominance(B, diagonal)
    if bounds.below_one:
        return not singular, True
    definite, semidefinite = _shifted_definiteness(S)
    if bounds.high <= 1 + ROUNDING:
        semidefinite = True
    return False if singular else definite, semidefinite


def _shifted_definiteness(S: Any) -> tuple[bool | None, bool | None]:
    """The same for I + S, by Cholesky's factorisation or a direction of negative curvature."""
    from scipy.linalg.lapack import dpbtrf

    n, slack = S.shape[0], NEGLIGIBLE * (1 + abs(S).sum(axis=1).max())
    entries, width = narrowed(S)
    if n * width > _BAND_ENTRIES or n * width**2 > _BAND_WORK:
        start = np.random.default_rng(0).standard_normal(n)
        low = _lanczos(S.dot, start, 5 * S.nnz).low
        return (False, False) if low < -1 - 100 * slack else (None, None)
    below = sp.tril(entries)

    def factors(shift: float) -> bool:
        band = np.zeros((width + 1, n), order="F")
        band[0], band[below.row - below.col, below.col] = 1 + shift, below.data
        return bool(dpbtrf(band, lower=1, overwrite_ab=1)[1] == 0)

    return (True, True) if factors(-slack) else (False, factors(slack))


class _Bounds:
    """Collatz-Wielandt bounds on the radius of a nonnegative matrix made of irreducible parts."""

    def __init__(self, part: NDArray[np.int32]) -> None:
        self.part = part
        self.low, self.high = 0.0, math.inf
        self.dominant = np.zeros(part.max() + 1, bool)  # the parts known to have a radius below 1

    @property
    def tight(self) -> bool:
        return self.high - self.low <= max(1e-10 * abs(1 - self.low), ROUNDING * self.low)

    @property
    def below_one(self) -> bool | None:
        if self.dominant.all():
            return True
        return False if self.low >= 1 - ROUNDING else None

    def add(self, ratios: Vector) -> float:
        """Take in the ratios (Bx)_i / x_i of some x > 0, and return the largest."""
        least, most = np.full(len(self.dominant), np.inf), np.zeros(len(self.dominant))
        np.minimum.at(least, self.part, ratios)
        np.maximum.at(most, self.part, ratios)
        self.dominant |= (most <= 1 + ROUNDING) & (least < 1 - NEGLIGIBLE)  # Taussky's theorem
        self.low, self.high = max(self.low, float(least.max())), min(self.high, float(most.max()))
        return float(most.max())

    def try_dominance(self, B: Any, diagonal: Vector) -> None:
        """Diagonal dominance by rows, by columns, and after scaling to a unit diagonal."""
        size = abs(diagonal)
        self.add(B.sum(axis=1))
        self.add(size @ B / size)
        self.add(B @ size**-0.5 * size**0.5)

    def try_power_iteration(self, B: Any) -> None:
        x = np.ones(B.shape[0])
        for step in range(1, int(min(_LANCZOS_WORK / 20 / (B.nnz + 1), 300)) + 1):
            product = B @ x
            if step % 10 == 0:
                self.add(product / x)
            x += product  # the shift keeps a cyclic matrix from oscillating
            x = np.maximum(x / x.max(), 1e-100)

    def try_inverse_iteration(self, B: Any) -> float | None:
        """Noda's iteration, whose upper bound falls to the radius. None if that costs too much."""
        from scipy.linalg import solve_banded

        n = B.shape[0]
        entries, width = narrowed(B)
        steps = int(min(_BAND_WORK / 10 / (n * (width**2 + 400)), 60))
        if steps < 8 or 3 * n * width > _BAND_ENTRIES:
            return None
        band = np.zeros((2 * width + 1, n))
        band[width + entries.row - entries.col, entries.col] = -entries.data

        def solve(shift: float, right_side: Vector) -> Vector:
            band[width] = shift
            try:
                return np.asarray(solve_banded((width, width), band, right_side))
            except np.linalg.LinAlgError:
                return np.full(n, np.nan)

        # If the radius is above 1, this has a negative part y, and By > y where y > 0.
        y = -solve(1.0, np.ones(n))
        if np.isfinite(y).all() and (support := y > 0).any():
            self.low = max(self.low, float(((entries @ (y * support))[support] / y[support]).min()))
        x, shift = np.ones(n), float(entries.sum(axis=1).max())
        for _ in range(steps):
            x = solve(shift * (1 + ROUNDING), x)
            if not np.isfinite(x).all() or x.max() <= 0:
                return None
            x = np.maximum(x / x.max(), 1e-250)
            previous, shift = shift, float((entries @ x / x).max())
            self.high = min(self.high, shift)
            if shift < 1 - NEGLIGIBLE:
                self.dominant[:] = True
            # Where x is far from converged the ratios spread, even if the largest stands still.
            spread = shift - x @ (entries @ x) / (x @ x)
            if max(abs(previous - shift), spread) <= max(1e-8 * abs(1 - shift), 2e-13 * shift):
                return float(shift - spread)
        return None


def _perron_ends(S: Any, red: NDArray[np.bool_] | None, enough: float) -> Ends:
    if red is None or not S.nnz:
        return _lanczos(S.dot, np.ones(S.shape[0]), S.nnz, enough)
    # The square of a two-cyclic matrix acts on one class alone, which halves the work.
    forth, back = S[~red][:, red], S[red][:, ~red]
    ends = _lanczos(lambda x: back @ (forth @ x), np.ones(red.sum()), S.nnz, enough**2)
    return Ends(-math.sqrt(ends.high), math.sqrt(ends.high), ends.settled)


def _lanczos(
    apply: Callable[[Vector], Vector], start: Vector, cost: int, enough: float = math.inf
) -> Ends:
    """The extreme Ritz values of a symmetric operator, one product with which takes `cost`.

    It gives up once the larger is above `enough`.
    """
    from scipy.linalg import eigh_tridiagonal
    from scipy.linalg.blas import daxpy

    steps = int(np.clip(_LANCZOS_WORK / (cost + 2 * len(start)), 20, 5000))
    alphas: list[float] = []
    betas: list[float] = []

    def ritz(count: int, index: int) -> tuple[float, float]:
        value, vector = eigh_tridiagonal(
            alphas[:count], betas[: count - 1], select="i", select_range=(index, index)
        )
        return float(value[0]), abs(betas[count - 1] * float(vector[-1, 0]))

    previous, current, beta = np.zeros_like(start), start / np.linalg.norm(start), 0.0
    for count in range(1, steps + 1):
        product = daxpy(previous, apply(current), a=-beta)
        alphas.append(float(product @ current))
        product = daxpy(current, product, a=-alphas[-1])
        exhausted = np.linalg.norm(product) <= ROUNDING * (beta + abs(alphas[-1]))
        beta = float(np.linalg.norm(product))
        betas.append(beta)
        if exhausted or count % 20 == 0 or count == steps:
            (low, low_error), (high, high_error) = ritz(count, 0), ritz(count, count - 1)
            radius = max(-low, high)
            # Each end has converged, or lies well inside the other's magnitude.
            reach = max(-low + 10 * low_error, high + 10 * high_error)
            if exhausted or reach - radius <= max(1e-5 * abs(1 - radius), NEGLIGIBLE * radius):
                return Ends(low, high, True)
            if high > enough:
                return Ends(low, high, False)
        product /= beta
        previous, current = current, product
    earlier = 4 * steps // 5
    moved = radius - max(-ritz(earlier, 0)[0], ritz(earlier, earlier - 1)[0])
    return Ends(low, high, moved <= 0.01 * abs(1 - radius))
