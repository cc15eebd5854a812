"""Examples 4.1 to 4.5 of Yahyapour and Edalatpanah's survey (2014). Each starts from z = 1."""

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError, check_count, check_number
from smplcp.core.problem import Problem
from smplcp.gallery.grids import alternating, check_size, interior, laplace, star, stencil


def survey1(n: int = 25) -> Problem:
    """The survey's Example 4.1: convection-diffusion on an n x n grid; nonsymmetric M-matrix."""
    n = check_size(n, axes=2, per_row=5)
    h = 1 / n
    M = star((n, n), 1.0, (-(1 + h) / 4, -(1 - h) / 4), (-(2 + h) / 8, -(2 - h) / 8))
    return Problem(M, -alternating(n**2), z0=1, grid=(n, n))


def survey2(n: int = 30) -> Problem:
    """The survey's Example 4.2: a membrane under the load 4 sin(4xy); symmetric M-matrix."""
    n = check_size(n, axes=2, per_row=5)
    load = 4 * np.sin(4 * np.outer(interior(n), interior(n)))
    return Problem(laplace(n), -load.ravel() / (n + 1) ** 2, z0=1, grid=(n, n))


def survey3(n: int = 10) -> Problem:
    """The survey's Example 4.3: convection-diffusion in a cube; nonsymmetric M-matrix."""
    n = check_size(n, axes=3, per_row=7)
    G, F = ((-(2 + drift) / 12, -(2 - drift) / 12) for drift in (2 / n, 1 / n))
    return Problem(star((n, n, n), 1.0, G, F, F), -alternating(n**3), z0=1, grid=(n, n, n))


def survey4(n: int = 100, seed: int = 0) -> Problem:
    """The survey's Example 4.4: dense, random, nonsymmetric and positive definite.

    As printed its q is positive, so the solution is z = 0.
    """
    n = check_size(n, axes=1, per_row=check_count("n", n))
    rng = np.random.default_rng(check_count("seed", seed, 0))
    M = rng.random((n, n))
    M[np.diag_indices(n)] += n
    return Problem(M, rng.random(n), z0=1)


def survey5(
    n: int = 30, n1: int | None = None, alpha1: float = 0.6, alpha2: float = 1.6
) -> Problem:
    """The survey's Example 4.5: a two-cyclic symmetric M-matrix.

    The first `n1` rows (half by default) have `alpha1` on the diagonal, and the rest `alpha2`.
    """
    n = check_size(n, axes=1, per_row=10, least=2)
    n1 = n // 2 if n1 is None else check_count("n1", n1)
    if n1 >= n:
        raise InputError(f"n1 must be less than n = {n}, not {n1}.")
    n2 = n - n1
    first = check_number("alpha1", alpha1) * sp.eye_array(n1)
    second = check_number("alpha2", alpha2) * sp.eye_array(n2)
    H = stencil((max(n1, n2),), {(-3,): -1 / 6, (-2,): -1 / 6, (0,): -1 / 4, (2,): -1 / 4})[
        :n1, :n2
    ]
    return Problem(sp.block_array([[first, H], [H.T, second]]), -alternating(n), z0=1)
