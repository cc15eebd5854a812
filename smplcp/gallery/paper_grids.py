"""The grid problems of Bai, and of Cottle, Golub and Sacher (1974, section 4.3)."""

import numpy as np

from smplcp.core.errors import InputError, check_count
from smplcp.core.problem import Problem, Vector
from smplcp.gallery.bearings import film, reynolds
from smplcp.gallery.grids import alternating, check_size, laplace


def bai(n: int = 80) -> Problem:
    """Bai's test: the five-point Laplacian, q = 10, -10, 10, ..., started from z = 40."""
    n = check_size(n, axes=2, per_row=5)
    return Problem(laplace(n), 10 * alternating(n * n), z0=40, grid=(n, n))


def laplacian(n: int = 30, t: int | None = None) -> Problem:
    """Five-point Laplacian (Cottle's LAP), with q = -3 on t grid lines and 1 on the rest.

    This is the problem of their Table 4. By default t is a fifth of n.
    """
    n = check_size(n, axes=2, per_row=5)
    t = max(n // 5, 1) if t is None else check_count("t", t, 0)
    if t > n:
        raise InputError(f"t counts grid lines, so it must be at most n = {n}, not {t}.")
    return Problem(laplace(n), np.repeat(np.where(np.arange(n) < t, -3.0, 1.0), n), grid=(n, n))


def laplacian_random(n: int = 32, alpha: int = 8, beta: int = 16, seed: int = 0) -> Problem:
    """Five-point Laplacian (Cottle's LAP), with a random q whose signs repeat.

    |q_j| is uniform on [0, 2], and q_j is positive where j mod beta <= alpha, counting from 1.
    The paper's formula has the two letters the other way round from its tables.
    """
    n = check_size(n, axes=2, per_row=5)
    q = _signed_random(n * n, alpha, beta, seed)
    return Problem(laplace(n), q, grid=(n, n))


def jb(n: int = 31, eccentricity: float = 0.8) -> Problem:
    """Cottle's JB matrix with its own q: a journal bearing; symmetric M-matrix.

    The paper does not fix the domain. Here x is in [0, 1], z is in [0, 1/2] and the film's
    thickness is (1 + eccentricity cos 2 pi x) / 2. For true proportions see `bearing`.
    """
    n = check_size(n, axes=2, per_row=5)
    M, slope = reynolds(film(n, eccentricity) / 2, 1 / (n + 1), 0.5 / (n + 1))
    return Problem(M, 6 * np.pi * slope, grid=(n, n))


def jb_random(n: int = 32, alpha: int = 8, beta: int = 16, seed: int = 0) -> Problem:
    """Cottle's JB matrix, with the random q of `laplacian_random`."""
    own = jb(n)
    return Problem(own.M, _signed_random(own.n, alpha, beta, seed), grid=own.grid)


def _signed_random(rows: int, alpha: int, beta: int, seed: int) -> Vector:
    alpha, beta = check_count("alpha", alpha, 0), check_count("beta", beta, 2)
    if alpha >= beta - 1:
        raise InputError(
            f"With alpha = {alpha} and beta = {beta} all of q is positive, and z = 0 is the "
            "solution. Make alpha less than beta - 1."
        )
    size = np.random.default_rng(check_count("seed", seed, 0)).uniform(0, 2, rows)
    positive = np.arange(1, rows + 1) % min(beta, rows + 1) <= min(alpha, rows)
    return np.where(positive, size, -size)
