import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp import gallery
from smplcp.core.matrix import Matrix
from smplcp.core.sparse import as_scipy
from smplcp.methods.multigrid.hierarchy import Hierarchy
from smplcp.runtime.threads import ThreadRuntime
from tests import reference


@pytest.mark.parametrize("name", ["bearing", "obstacle", "stopping", "torsion", "jumping"])
def test_the_iteration_count_does_not_grow(name):
    for n in (50, 137, 300):
        p = gallery.build(f"{name}:n={n}")
        result = smplcp.solve(p, method="multigrid")
        assert reference.residual(p.M, p.q, result.z, p.lower, p.upper) <= 1e-8
        assert result.iterations <= 12


@pytest.mark.parametrize("one_sided", [False, True])
def test_updated_coarse_matrices_equal_the_galerkin_products(one_sided):
    rng, M = np.random.default_rng(0), gallery.stopping(20).M
    if one_sided:
        M = sp.csr_array(M + 50 * (sp.eye_array(400) - sp.eye_array(400, k=43)))
    hierarchy = Hierarchy(Matrix(M), ThreadRuntime(1, None, False).split)
    levels = hierarchy.levels
    assert len(levels) >= 4
    free = np.ones(400, bool)
    for flips in (0, 200, 3, 1):
        free = free ^ np.isin(np.arange(400), rng.choice(400, flips))
        hierarchy.truncate(1, rng.random(levels[1].n) < 0.7)  # as the nested start leaves it
        hierarchy.truncate(0, free)
        expected = M.toarray() * np.outer(free, free)
        for level, coarser in itertools.pairwise(levels):
            P = as_scipy(level.P, coarser.n).toarray().astype(float)
            expected = P.T @ expected @ P
            np.testing.assert_allclose(
                as_scipy(coarser.A, coarser.n).toarray(), expected, atol=1e-9
            )


def test_workers_share_the_work_and_do_not_change_the_answer():
    one, three = (smplcp.solve(gallery.bearing(300), method="multigrid", workers=k) for k in (1, 3))
    assert np.array_equal(one.z, three.z)
    assert (len(one.workers), len(three.workers)) == (1, 3)


def test_warm_starts_near_and_far():
    problem = gallery.obstacle(200)
    solver = smplcp.Solver(problem, method="multigrid")
    cold = solver.solve()
    near = solver.solve(problem.q * (1 + 1e-5), z0=cold.z)
    far = solver.solve(-problem.q, z0=cold.z)
    assert near.success and near.iterations < cold.iterations
    assert far.success and far.iterations <= 20
    assert np.allclose(solver.solve().z, cold.z, rtol=0, atol=1e-9)


def test_the_objective_never_rises_on_a_matrix_that_suits_it_badly():
    p, values = gallery.plate(20), []
    watch = {"callback": lambda at: values.append(at.z @ (at.w + p.q)), "max_iter": 30}
    smplcp.solve(p, method="multigrid", **watch)
    assert len(values) > 10 and (np.diff(values) <= 1e-12 * abs(values[-1])).all()
