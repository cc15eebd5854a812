"""Journal bearings: z is the pressure in an oil film, which cavitates where it would be negative.

The first axis of each grid runs around the journal, and the second along it.
"""

from typing import Any

import numpy as np

from smplcp.core.errors import check_number
from smplcp.core.problem import Problem, Vector
from smplcp.gallery.grids import check_size, star


def bearing(n: int = 100, eccentricity: float = 0.8, length: float = 1.0) -> Problem:
    """Finite journal bearing: the Reynolds equation on an n x n grid; symmetric M-matrix.

    `length` is in diameters. The unit of pressure is 6 x viscosity x angular speed x
    (radius / clearance)^2.

    >>> bearing(30)
    Problem(n=900, 4380 nonzeros)
    """
    n = check_size(n, axes=2, per_row=5)
    dx, dz = 2 * np.pi / (n + 1), 2 * check_number("length", length, 1e-6, 1e6) / (n + 1)
    M, q = reynolds(film(n, eccentricity), dx, dz)
    return Problem(M, q, grid=(n, n))


def infinite_bearing(n: int = 1000, eccentricity: float = 0.8) -> Problem:
    """Infinitely long journal bearing, at n points around the journal; tridiagonal M-matrix.

    The units are those of `bearing`. Cottle, Golub and Sacher (1974, section 3.3) give the
    pressure in closed form.
    """
    n = check_size(n, axes=1, per_row=3)
    dx = 2 * np.pi / (n + 1)
    before, _, after = film(n, eccentricity)
    left, right = before**3 / dx**2, after**3 / dx**2
    return Problem(star((n,), left + right, (-left, -right)), (after - before) / dx, grid=(n,))


def minpack_bearing(n: int = 98, eccentricity: float = 0.1) -> Problem:
    """MINPACK-2's journal bearing by finite elements on an n x n grid; symmetric M-matrix.

    CUTEst's JNLBRNG1 and JNLBRNG2 (eccentricity 0.5) count the boundary too: their P is n + 2.
    """
    n = check_size(n, axes=2, per_row=5)
    eccentricity = _check_eccentricity(eccentricity)
    dx, dz = 2 * np.pi / (n + 1), 20 / (n + 1)
    angle = dx * np.arange(n + 2)[:, None]
    cube = (1 + eccentricity * np.cos(angle)) ** 3
    around = (cube[:-1] + cube[1:]) / 2 * dz / dx
    along = (cube[:-2] + 4 * cube[1:-1] + cube[2:]) / 6 * dx / dz
    centre = around[:-1] + around[1:] + 2 * along
    M = star((n, n), centre, (-around[:-1], -around[1:]), (-along, -along))
    return Problem(M, np.repeat(-dx * dz * eccentricity * np.sin(angle[1:-1]), n), grid=(n, n))


def film(n: int, eccentricity: float) -> Vector:
    """The film's thickness half a step before, at, and half a step after each of n points."""
    positions = np.arange(1, n + 1) + np.array([[-0.5], [0], [0.5]])
    return 1 + _check_eccentricity(eccentricity) * np.cos(2 * np.pi / (n + 1) * positions)


def reynolds(thickness: Vector, dx: float, dz: float) -> tuple[Any, Vector]:
    """M and q of -div(h^3 grad p) + dh/dx by five-point differences, for h as `film` gives it."""
    n = thickness.shape[1]
    before, at, after = thickness[:, :, None]
    across, along = 1 / dx**2, at**3 * (1 / dz**2)
    centre = (after**3 + before**3) * across + 2 * along
    M = star((n, n), centre, (-(before**3) * across, -(after**3) * across), (-along, -along))
    return M, np.repeat((after - before) / dx, n)


def _check_eccentricity(eccentricity: float) -> float:
    return check_number("eccentricity", eccentricity, 0, 1, closed=True)
