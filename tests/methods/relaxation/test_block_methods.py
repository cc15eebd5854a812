"""Cottle, Golub and Sacher's methods against their tables and theorems, and Bai's Method 3.1."""

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp import gallery
from tests import reference
from tests.methods.table import MATRICES

INNER = ["factorization", "pivoting", "sor"]

# t, SOR's omega and iterations, block SOR's, and the positive entries (346 is a misprint of 336)
TABLE_4 = [
    (1, 1.20, 19, 1.08, 7, 60),
    (2, 1.40, 32, 1.26, 14, 118),
    (3, 1.50, 42, 1.40, 20, 174),
    (6, 1.68, 60, 1.58, 36, 336),
    (9, 1.76, 79, 1.66, 50, 480),
    (12, 1.78, 89, 1.72, 60, 610),
    (30, 1.82, 124, 1.74, 97, 900),
]
# Free grid lines, and the omegas for SOR and block SOR
TABLE_12 = [
    (1, 1.07, 1.00), (2, 1.20, 1.07), (3, 1.31, 1.17), (4, 1.40, 1.26), (6, 1.52, 1.39),
    (9, 1.63, 1.51), (12, 1.69, 1.59), (17, 1.75, 1.67), (22, 1.79, 1.71), (30, 1.82, 1.75),
]  # fmt: skip


def iterates(*problem, **options):
    seen = []
    smplcp.solve(*problem, callback=lambda progress: seen.append(progress.z), **options)
    return np.array(seen)


def block_sweep(M, q, z, omega, edges):
    """Algorithm IV, with each block solved by enumeration."""
    z = z.copy()
    for rows in map(slice, edges[:-1], edges[1:]):
        own = M[rows, rows]
        exact = reference.enumerate_solutions(own, M[rows] @ z - own @ z[rows] + q[rows])[0]
        change = exact - z[rows]
        z[rows] += min([omega, *(-z[rows][change < 0] / change[change < 0])]) * change
        z[np.abs(z) < 1e-14] = 0
    return z


@pytest.mark.parametrize(("t", "omega", "count", "block_omega", "block_count", "positive"), TABLE_4)
def test_table_4(t, omega, count, block_omega, block_count, positive):
    problem = gallery.laplacian(30, t)
    assert smplcp.solve(problem, method="sor", omega=omega, stop="cottle").iterations == count
    for inner in INNER:
        method = smplcp.BlockSOR(omega=block_omega, inner=inner)
        result = smplcp.solve(problem, method=method, stop="cottle")
        assert (result.iterations, np.count_nonzero(result.z)) == (block_count, positive)


@pytest.mark.parametrize(("lines", "point", "block"), TABLE_12)
def test_table_12(lines, point, block):
    assert smplcp.laplacian_omega(30, lines) == pytest.approx(point, abs=0.006)
    assert smplcp.laplacian_omega(30, lines, block=True) == pytest.approx(block, abs=0.006)


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("kind", ["stieltjes", "spd", "h_matrix"])
def test_a_block_sweep_is_algorithm_iv(kind, inner):
    rng = np.random.default_rng(1)
    M = MATRICES[kind](rng).toarray()
    n, q, z = len(M), reference.plant(M, rng)[0], rng.random(len(M))
    options = {"method": "block_sor", "omega": 1.4, "block_size": 5, "inner": inner}
    for found in iterates(M, q, z0=z, max_iter=3, **options):
        z = block_sweep(M, q, z, 1.4, [*range(0, n, 5), n])
        np.testing.assert_allclose(found, z, atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_theorems_3_to_5_on_monotone_iterates(seed):
    rng = np.random.default_rng(seed)
    B = sp.random_array((40, 40), density=0.15, rng=rng).toarray()
    M = np.diag(1.05 * B.sum(axis=1) + 0.1) - B
    q, _, _, solution = reference.plant(M, rng)
    options = {"method": "block_sor", "omega": rng.uniform(0.3, 1), "block_size": 1 + 2 * seed}
    above = solution + np.linalg.solve(M, rng.random(40))
    below = smplcp.solve(M, q + rng.random(40), method="newton").z
    below_is_pulled_up = smplcp.solve(M, q, method="sor", omega=1.0, z0=below, max_iter=1).z
    for z0, sign in (np.zeros(40), 1), (above, -1), (below_is_pulled_up, 1):
        path = np.r_[[z0], iterates(M, q, z0=z0, **options)]
        assert (sign * np.diff(path, axis=0)).min() > -1e-12
        np.testing.assert_allclose(path[-1], solution, atol=1e-5)


def test_the_block_size_is_a_grid_line():
    for problem in gallery.bearing(13), gallery.plate(13), gallery.obstacle3d(13):
        for M in problem.M, problem.M.toarray():
            result = smplcp.solve(M, problem.q, method="block_sor", max_iter=1)
            assert result.details["block_size"] == 13
    assert smplcp.solve(gallery.infinite_bearing(200), method="block_sor").iterations == 1


def test_auto_omega_is_near_the_best_for_blocks():
    problem = gallery.laplacian(60, 60)
    best = smplcp.solve(problem, method="block_sor", omega=smplcp.laplacian_omega(60, block=True))
    assert smplcp.solve(problem, method="block_sor").iterations < 1.5 * best.iterations


def test_a_block_on_which_block_pivots_cycle_and_one_that_is_singular():
    cyclic = smplcp.solve([[1, 0, 2], [2, 1, 0], [0, 2, 1]], [-1, -2, -1], method="block_sor")
    assert (cyclic.success, cyclic.iterations) == (True, 1)
    assert smplcp.solve([[1, 1], [1, 1]], [-1, -1], method="block_sor").success


def test_kept_factors_survive_a_change_of_bounds():
    problem = gallery.torsion(10)
    with smplcp.Solver(problem, method="block_sor") as solver:
        assert solver.solve().success
        found = solver.solve(lower=None, upper=None).z
    np.testing.assert_allclose(found, np.linalg.solve(problem.M.toarray(), -problem.q), atol=1e-6)


def test_refusals():
    with pytest.raises(smplcp.InputError, match="block_size is for"):
        smplcp.Sync(block_size=4)
    with pytest.raises(smplcp.InputError, match="gamma and ordering"):
        smplcp.Sync(local="exact", gamma=1.0)


@pytest.mark.parametrize(
    ("options", "size"), [({"local": "exact"}, 8), ({"local": "block_sor", "block_size": 2}, 2)]
)
def test_a_phase_of_method_3_1(options, size):
    rng = np.random.default_rng(0)
    problem, z0 = gallery.laplacian_random(4, 1, 4), rng.random(16)
    M, q, blocks = problem.M.toarray(), problem.q, [(0, 8), (4, 12), (8, 16)]
    total, cover = np.zeros(16), np.zeros(16)
    for start, stop in blocks:
        total[start:stop] += block_sweep(M, q, z0, 1.0, range(start, stop + 1, size))[start:stop]
        cover[start:stop] += 1
    found = iterates(problem, method="sync", blocks=blocks, omega=1.0, z0=z0, max_iter=1, **options)
    np.testing.assert_allclose(found[0], total / cover, atol=1e-12)


@pytest.mark.parametrize("local", ["block_sor", "exact"])
@pytest.mark.parametrize("method", ["sync", "chaotic", "async"])
def test_each_mode_takes_each_local_step(method, local):
    for problem in gallery.bearing(20), gallery.torsion(12), gallery.stopping(12):
        result = smplcp.solve(problem, method=method, local=local, workers=3, backend="emulated")
        assert (
            reference.residual(problem.M, problem.q, result.z, problem.lower, problem.upper) < 2e-8
        )
