"""Membranes, plates and bars that meet an obstacle, on the unit square or cube."""

import math

import numpy as np

from smplcp.core.errors import check_count, check_number
from smplcp.core.problem import Problem, Vector
from smplcp.gallery.grids import check_size, interior, laplace, star


def obstacle(n: int = 100) -> Problem:
    """Membrane over a flat obstacle, under a load that changes sign; symmetric M-matrix."""
    n = check_size(n, axes=2, per_row=5)
    return Problem(laplace(n, scale=(n + 1) ** 2), -_load(n).ravel(), grid=(n, n))


def obstacle3d(n: int = 30) -> Problem:
    """The obstacle problem in a cube, on an n x n x n grid; seven-point symmetric M-matrix."""
    n = check_size(n, axes=3, per_row=7)
    load = _load(n)[:, :, None] * np.cos(4 * interior(n))
    return Problem(laplace(n, 3, scale=(n + 1) ** 2), -load.ravel(), grid=(n, n, n))


def jumping(n: int = 100, contrast: float = 1e4, patches: int = 8, seed: int = 0) -> Problem:
    """The obstacle problem with a stiffness that jumps between patches; symmetric M-matrix.

    Each of `patches` x `patches` squares has the stiffness 1 or `contrast`, at random.
    """
    n = check_size(n, axes=2, per_row=5)
    contrast = check_number("contrast", contrast, 1e-100, 1e100)
    patches = min(check_count("patches", patches), n)
    stiff = np.random.default_rng(check_count("seed", seed, 0)).random((patches, patches)) < 0.5
    patch = np.pad(np.arange(n) * patches // n, 1, mode="edge")
    softness = np.where(stiff, 1 / contrast, 1.0)[np.ix_(patch, patch)]
    down = 2 * (n + 1) ** 2 / (softness[:-1, 1:-1] + softness[1:, 1:-1])  # harmonic means
    right = 2 * (n + 1) ** 2 / (softness[1:-1, :-1] + softness[1:-1, 1:])
    centre = down[:-1] + down[1:] + right[:, :-1] + right[:, 1:]
    M = star((n, n), centre, (-down[:-1], -down[1:]), (-right[:, :-1], -right[:, 1:]))
    return Problem(M, -_load(n).ravel(), grid=(n, n))


def plate(n: int = 50) -> Problem:
    """Simply supported plate over a flat obstacle; fourth order, definite, not an M-matrix."""
    n = check_size(n, axes=2, per_row=13)
    second_order = laplace(n, scale=(n + 1) ** 2)
    return Problem(second_order @ second_order, -_load(n).ravel(), grid=(n, n))


def torsion(n: int = 72, load: float = 5.0) -> Problem:
    """Elastic-plastic torsion of a square bar; symmetric M-matrix, with box bounds.

    |z| is at most the distance to the boundary. CUTEst's TORSIONA counts the boundary too: its P
    is n + 2.
    """
    n = check_size(n, axes=2, per_row=5)
    q = np.full(n * n, -check_number("load", load, -math.inf) / (n + 1) ** 2)
    to_edge = np.minimum(interior(n), interior(n)[::-1])
    distance = np.minimum.outer(to_edge, to_edge).ravel()
    return Problem(laplace(n), q, -distance, distance, grid=(n, n))


def _load(n: int) -> Vector:
    x = interior(n)
    return 4 * np.sin(6 * np.outer(x, x)) * np.cos(5 * x)[:, None]
