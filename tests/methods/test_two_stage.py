"""Thompson's chapters 4 to 6."""

import numpy as np
import pytest

import smplcp
from smplcp import gallery
from smplcp.linalg import lapack
from smplcp.methods.relaxation import two_stage
from tests import reference

METHODS = ["tsor", "hybrid", "proximal", "modified_hybrid"]


@pytest.mark.parametrize("density", [0.00038, 0.00129])
@pytest.mark.parametrize("solution_density", [0.25, 0.4])
def test_tsor_solves_the_semidefinite_problems_of_table_4_7(density, solution_density):
    problem = gallery.thompson_semidefinite(10_000, density, solution_density)
    result = smplcp.solve(problem, method="tsor", stop="thompson", max_iter=400)
    w = problem.M @ result.z + problem.q
    assert max(-w.min(), abs(result.z @ w)) < 0.5e-4
    assert result.iterations == result.details["sor_sweeps"] + result.details["line_searches"]


def test_tsor_reaches_the_default_tol_there():
    assert smplcp.solve(gallery.thompson_semidefinite(10_000, 0.00129), method="tsor").success


def test_hybrid_mostly_needs_one_newton_step_as_in_table_5_2():
    steps = []
    for n, density in (100, 0.2959), (200, 0.0182), (300, 0.1519), (500, 0.0585), (800, 0.0086):
        for solution_density in 0.25, 0.5, 0.8:
            problem = gallery.thompson_definite(n, density, solution_density)
            result = smplcp.solve(problem, method="hybrid", omega=1.0, tol=1e-12)
            assert result.success
            steps.append(result.details["newton_steps"])
    assert steps.count(1) >= 12


def test_without_sor_it_needs_many_as_in_table_5_1():
    problem = gallery.thompson_definite(100, 0.3, 0.5)
    result = smplcp.solve(problem, method="hybrid", max_sweeps=0)
    assert result.success
    assert result.details["newton_steps"] == result.iterations > 10


@pytest.mark.parametrize("solution_density", [0.25, 0.5, 0.75])
def test_modified_hybrid_beats_proximal_as_in_table_6_1(solution_density):
    problem = gallery.thompson_semidefinite(200, 0.04, solution_density)
    proximal, modified = (smplcp.solve(problem, method=name) for name in METHODS[2:])
    assert proximal.success and modified.success
    assert proximal.details["outer_iterations"] > 1
    assert modified.iterations < proximal.iterations


@pytest.mark.parametrize(
    ("method", "delta"), [("tsor", None), ("hybrid", 0.0), ("modified_hybrid", 0.1)]
)
def test_a_step_of_stage_2_is_the_papers(method, delta):
    rng = np.random.default_rng(0)
    problem = gallery.thompson_definite(30, 0.3, 0.5)
    M, q, z = problem.M.toarray(), problem.q, rng.random(30) * (rng.random(30) < 0.6)
    w, free = M @ z + q, z > 0
    p = np.maximum(z - 1.2 * w / M.diagonal(), 0)
    if delta is None:
        options = {"inner_sweeps": 1}
        p[free] = reference.aor_sweep(M, q, z, 1.2, lower=-np.inf, rows=free.nonzero()[0])[free]
    else:
        options = {"delta": delta} if delta else {}
        shifted = M + delta * M.diagonal().mean() * np.eye(30)
        p[free] = z[free] - np.linalg.solve(shifted[np.ix_(free, free)], w[free])
    d, seen = p - z, []
    length = min(-(d @ w) / (d @ M @ d), *(-z[d < 0] / d[d < 0]))
    options |= {"omega": 1.2, "max_sweeps": 0, "max_iter": 1, "callback": seen.append}
    smplcp.solve(problem, method=method, z0=z, **options)
    np.testing.assert_allclose(seen[0].z, z + length * d, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_multiply_adds_cover_every_sweep_product_and_factorisation(method, monkeypatch):
    seen = []

    def watch(owner, name, cost):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: (seen.append(cost(*a)), real(*a))[1])

    def by_lapack(name, _, n, *rest):
        return {"dpotrf": n**3 / 6, "dpotrs": n**2}[name]

    watch(two_stage, "sweep", lambda rows, unknowns, start, stop, _: (stop - start) ** 2)
    watch(two_stage.Stages, "partition", lambda stages: stages.matrix.stored)
    watch(two_stage.Stages, "_search", lambda stages, d, w: stages.matrix.stored)
    watch(lapack, "call", by_lapack)
    problem = gallery.thompson_definite(120, 0.5, 0.8, uniformity=1)
    result = smplcp.solve(problem.M.toarray(), problem.q, method=method, omega=1.0)
    assert result.success
    assert sum(seen) < result.details["multiply_adds"] < 1.02 * sum(seen)


@pytest.mark.parametrize("method", METHODS)
def test_the_scale_of_the_data_does_not_matter(method):
    problem = gallery.thompson_definite(200, 0.05, 0.7)
    runs = [
        smplcp.solve(problem.M * 2.0**a, problem.q * 2.0**b, method=method)
        for a, b in [(0, 0), (40, -40), (-40, 40)]
    ]
    assert runs[0].success
    assert runs[0].details == runs[1].details == runs[2].details


@pytest.mark.parametrize("method", METHODS)
def test_no_solution_is_no_success(method):
    assert not smplcp.solve([[1, -1], [-1, 1]], [-1, -1], method=method, max_iter=300).success
    with pytest.raises(smplcp.InputError, match="symmetric"):
        smplcp.solve([[2, 1], [0, 2]], [-1, -1], method=method)
