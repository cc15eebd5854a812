"""Random problems built around a known solution, after Thompson (1987)."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError, check_count, check_number
from smplcp.core.problem import Problem, Vector
from smplcp.forms import least_norm_problem
from smplcp.gallery.grids import check_size


def gram(n: int = 10_000, solution_density: float = 0.25, seed: int = 0) -> Problem:
    """M = AA' with three entries in each row of A and 4n/5 columns; singular, with no grid.

    `solution_density` is the share of positive entries in the planted solution.
    """
    n = check_size(n, axes=1, per_row=13, least=2)
    solution_density = _check_share("solution_density", solution_density)
    rng = np.random.default_rng(check_count("seed", seed, 0))
    columns = rng.integers(4 * n // 5, size=3 * n)
    entries = rng.uniform(-1, 1, 3 * n), (np.arange(3 * n) // 3, columns)
    return _plant(sp.csr_array(entries, shape=(n, 4 * n // 5)), solution_density, rng)


def thompson_definite(
    n: int = 1500,
    density: float | None = None,
    solution_density: float = 0.25,
    seed: int = 0,
    uniformity: float = 0.0,
) -> Problem:
    """Thompson's random positive definite M = AA', with a planted solution.

    `density` is roughly the share of nonzeros in M (by default about 12 a row), and
    `solution_density` the share of positive entries in the solution. The thesis does not say how
    A is drawn. Here each row has one entry in [1, 2] that secures the rank, and the others are
    uniform on [-1, 1] at random places. As `uniformity` rises to 1, the range of that one entry
    moves to [-1, 1] too, which makes M far worse conditioned.
    """
    n = check_count("n", n)
    return _thompson(n, n, density, solution_density, seed, uniformity)


def thompson_semidefinite(
    n: int = 1000,
    density: float | None = None,
    solution_density: float = 0.25,
    seed: int = 0,
    uniformity: float = 0.0,
) -> Problem:
    """Thompson's random semidefinite M = AA' of rank 4n/5, with a planted solution.

    The arguments are those of `thompson_definite`.
    """
    n = check_count("n", n, 2)
    return _thompson(n, 4 * n // 5, density, solution_density, seed, uniformity)


def thompson_lp(
    n: int = 500,
    constraints: int | None = None,
    density: float = 0.05,
    epsilon: float = 0.2,
    seed: int = 0,
) -> Problem:
    """The LCP of Thompson's random least-norm linear program; symmetric semidefinite.

    The program is that of `random_lp`, with `epsilon` |x|^2 / 2 added to its cost. The LCP has an
    unknown for each constraint, then one for each of the n variables.
    """
    return least_norm_problem(*random_lp(n, constraints, density, seed), epsilon)


def random_lp(
    n: int = 500,
    constraints: int | None = None,
    density: float = 0.05,
    seed: int = 0,
    scale: float = 1.0,
    solution_density: float = 0.5,
) -> tuple[Vector, Any, Vector]:
    """(c, A, b) of a solvable program: minimise c'x with Ax >= b and x >= 0.

    It has n variables and by default n/4 constraints, as in Thompson's section 2.7. `density` is
    roughly the share of nonzeros in A, which are uniform on [-`scale`, `scale`]. A primal and a
    dual solution are planted, and `solution_density` is the share of positive entries in each.
    """
    n = check_size(n, axes=1, per_row=1)
    m = max(n // 4, 1) if constraints is None else check_count("constraints", constraints)
    per_row = max(round(_check_share("density", density) * n), 1)
    check_size(m, axes=1, per_row=2 * per_row)
    scale = check_number("scale", scale)
    solution_density = _check_share("solution_density", solution_density)
    rng = np.random.default_rng(check_count("seed", seed, 0))
    places = np.arange(m * per_row) // per_row, rng.integers(n, size=m * per_row)
    A = sp.csr_array((scale * rng.uniform(-1, 1, m * per_row), places), shape=(m, n))
    basic, binding = rng.random(n) < solution_density, rng.random(m) < solution_density
    x, multipliers = basic * rng.random(n), binding * rng.random(m)
    return A.T @ multipliers + ~basic * rng.random(n), A, A @ x - ~binding * rng.random(m)


def _thompson(
    n: int, rank: int, density: float | None, solution_density: float, seed: int, uniformity: float
) -> Problem:
    check_size(n, axes=1, per_row=1)
    density = min(12 / n, 1) if density is None else _check_share("density", density)
    check_size(n, axes=1, per_row=2 * density * n)
    solution_density = _check_share("solution_density", solution_density)
    uniformity = _check_share("uniformity", uniformity)
    rng = np.random.default_rng(check_count("seed", seed, 0))
    # With k entries a row, two rows of A meet in a Poisson number of columns, of mean about
    # (k^2 - 1) / rank. The diagonal, and the rows whose first entries meet, are nonzero anyway.
    by_chance = min(max(density - (3 * n - 2 * rank) / n**2, 0), 0.999)
    extra = round(n * (math.sqrt(1 - rank * math.log1p(-by_chance)) - 1))
    rows = np.concatenate([rng.permutation(n), rng.integers(n, size=extra)])
    columns = np.concatenate([np.arange(n) % rank, rng.integers(rank, size=extra)])
    first = rng.uniform(1 - 2 * uniformity, 2 - uniformity, n)
    values = np.concatenate([first, rng.uniform(-1, 1, extra)])
    return _plant(sp.csr_array((values, (rows, columns)), shape=(n, rank)), solution_density, rng)


def _plant(A: Any, solution_density: float, rng: np.random.Generator) -> Problem:
    M, n = (A @ A.T).tocsr(), A.shape[0]
    positive = rng.random(n) < solution_density
    z = positive * rng.random(n)
    w = ~positive * rng.random(n)
    return Problem(M, w - M @ z)


def _check_share(name: str, value: float) -> float:
    share = check_number(name, value, closed=True)
    if share > 1:
        raise InputError(f"{name} is a share, so it must be at most 1, not {value!r}.")
    return share
