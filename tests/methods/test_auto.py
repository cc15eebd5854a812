"""solve(M, q) with no options, on problems too large to pivot; and the honesty of every method."""

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from experiments.benchmark.models import deblurring, power_law_graph
from smplcp import gallery
from smplcp.io import load_matrix
from smplcp.methods.auto import forecast
from smplcp.methods.registry import METHODS
from tests import reference


def solved(problem, **options):
    result = smplcp.solve(problem, **options)
    assert result.success, (result.message, result.attempts)
    residual = reference.residual(problem.M, problem.q, result.z, problem.lower, problem.upper)
    assert residual <= 1.001e-8
    return result


def in_other_units(p, rows, columns):
    M = sp.diags_array(rows) @ p.M @ sp.diags_array(columns)
    return smplcp.Problem(M, rows * p.q, p.lower / columns, p.upper / columns)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("bearing:n=60", "multigrid"),
        ("stopping:n=60", "multigrid"),
        ("obstacle3d:n=14", "multigrid"),
        ("jumping:n=60,contrast=1e6", "multigrid"),
        ("torsion:n=40", "multigrid"),
        ("gram:n=5000", "active_cg"),
        ("plate:n=40", "active_cg"),
    ],
)
def test_the_choice_and_the_answer_survive_shuffling_and_scaling(name, first):
    p = gallery.build(name)
    plain = solved(p)
    assert plain.attempts[0].method == first and plain.attempts[-1].outcome == "solved"
    assert solved(gallery.shuffled(p)).objective == pytest.approx(plain.objective, rel=1e-6)
    rng, ones = np.random.default_rng(0), np.ones(p.n)
    wild, mild = 10 ** rng.uniform(-12, 12, p.n), 10 ** rng.uniform(-2, 2, p.n)
    for rows, columns in [
        *((scale * ones, ones) for scale in (1e-12, 1e12)),
        *((ones, scale * ones) for scale in (1e-12, 1e12)),
        (wild, ones),
        (mild, mild),
    ]:
        result = solved(in_other_units(p, rows, columns))
        assert result.attempts[0].method == first
        assert reference.residual(p.M, p.q, result.z * columns, p.lower, p.upper) < 1e-4
        if name != "gram:n=5000":  # whose z is not unique
            np.testing.assert_allclose(result.z * columns, plain.z, atol=1e-5 * plain.z.max())


def test_every_contact_problem(data):
    paths = sorted((data / "contact").glob("*.mat"))
    assert len(paths) == 145
    for path in paths:
        solved(smplcp.load(path))


@pytest.mark.parametrize(
    "name", ["1138_bus.mtx", "airfoil.mat", "bar.mat", "bcsstk13.mtx", "recirc_flow.mat"]
)
def test_public_matrices_with_planted_solutions(data, name):
    M = load_matrix(data / "matrices" / name)
    for box in (False, True):
        solved(smplcp.Problem(M, *reference.plant(M, np.random.default_rng(0), box)[:3]))


def test_a_slow_method_hands_over_and_a_solver_remembers():
    n = 400
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    skew = sp.diags_array([-300.0, 300], offsets=[-1, 1], shape=(n, n))
    solver = smplcp.Solver(line + skew, trace=True)  # which rules out the shortcut for bands
    first, second = (solver.solve(np.cos(np.arange(n) / scale)) for scale in (30, 40))
    assert first.success and len(first.attempts) > 1 and first.method == "newton"
    assert sum(attempt.iterations for attempt in first.attempts) == first.iterations
    assert second.success and [attempt.method for attempt in second.attempts] == ["newton"]


def test_a_wild_start_does_not_turn_a_solver_against_a_method():
    solver = smplcp.Solver(gallery.obstacle(50))
    assert solver.solve(z0=1e300).success
    assert solver.solve().method == "multigrid"


def test_a_large_saddle_point_problem_is_never_made_dense():
    A = gallery.obstacle(100).M / 1e4
    B = sp.kron(sp.eye_array(2500), np.ones((1, 4)))
    M, rng = sp.block_array([[A, -B.T], [B, None]], format="csr"), np.random.default_rng(0)
    z = rng.random(12_500) * (rng.random(12_500) < 0.5)
    result = solved(smplcp.Problem(M, (z == 0) * rng.random(12_500) - M @ z))
    assert [attempt.method for attempt in result.attempts] == ["newton"]


def test_rows_of_zeros_in_a_large_semidefinite_matrix():
    p = gallery.gram(3000)
    M = sp.block_diag([p.M, sp.csr_array((3, 3))])
    result = solved(smplcp.Problem(M, np.r_[p.q, 1, 0, -1], upper=5))
    assert result.method == "active_cg" and result.z[-3:].tolist() == [0, 0, 5]


def loose_membrane(m):
    M = gallery.laplacian(m).M
    return M - sp.diags_array(M.sum(axis=1))


def drift_on_a_torus(m):
    shift = sp.eye_array(m, k=1) + sp.eye_array(m, k=1 - m)
    line = 5 * sp.eye_array(m) - shift - 4 * shift.T
    return sp.kronsum(line, line)


INFEASIBLE = {
    "loose": loose_membrane(100),
    "rounded": 0.1 * loose_membrane(100),
    "one loose part": sp.block_diag([gallery.laplacian(30).M, loose_membrane(30)]),
    "drift": drift_on_a_torus(100),
    "zeros": sp.csr_array((200, 200)),
    "one empty row": sp.block_diag([sp.csr_array((4, 4)), gallery.gram(2000).M]),
}


@pytest.mark.parametrize("kind", INFEASIBLE)
def test_a_large_infeasible_problem_gets_its_certificate(kind):
    M = INFEASIBLE[kind]
    q = np.cos(np.arange(M.shape[0])) - 0.01
    result = smplcp.solve(M, q)
    y = result.certificate
    assert result.status == "infeasible"
    assert y.min() >= 0 and (M.T @ y).max() <= (1e-15 if kind == "rounded" else 0) and q @ y < 0


def test_a_dense_problem_and_a_strongly_dominant_one_go_to_sweeps():
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(300, 300)) + 60 * np.eye(300)
    dominant = gallery.laplacian(30).M + 4 * sp.eye_array(900)
    for M in (dense, dominant):
        assert solved(smplcp.Problem(M, rng.normal(size=M.shape[0]))).method == "sor"


def hostile_matrix(rng):
    n = int(rng.integers(1, 9))
    A = rng.integers(-3, 4, (n, n)) * (rng.random((n, n)) < 0.7)
    B, positive = A[:, : max(n - 2, 1)], np.diag(rng.integers(1, 4, n))
    kinds = [A, A + A.T, B @ B.T, A - A.T, -abs(A) - abs(A.T) + 4 * positive]
    M = kinds[rng.integers(len(kinds))]
    if rng.random() < 0.6:
        M = M - np.diag(np.diag(M)) + np.maximum(np.diag(np.diag(M)), positive)
    return M * 10.0 ** rng.integers(-12, 13)


@pytest.mark.parametrize("method", METHODS)
def test_no_method_claims_a_success_that_an_independent_residual_rejects(method):
    rng, successes = np.random.default_rng(1), 0
    for trial in range(40):
        M = hostile_matrix(rng)
        q = rng.integers(-3, 4, len(M)) * 10.0 ** rng.integers(-12, 13)
        lower, upper = (0.0, np.inf) if trial % 4 else (-np.inf, 1.0)
        options = {"lower": lower, "upper": upper, "method": method, "max_iter": 300}
        try:
            result = smplcp.solve(sp.csr_array(M) if trial % 2 else M, q, **options)
        except smplcp.InputError:
            continue
        successes += result.success
        assert np.isfinite(result.z).all()
        residual = reference.residual(M, q, result.z, lower, upper)
        assert residual <= 1.001e-8 if result.success else residual > 1e-10
    assert successes >= 3


@pytest.mark.parametrize(
    ("name", "method"),
    [("bearing:n=40", "multigrid"), ("gram:n=2000", "active_cg"), ("bearing:n=8", "sync")],
)
def test_the_choice_on_other_back_ends(name, method):
    result = smplcp.solve(gallery.build(name), machine=smplcp.Machine(4))
    assert result.success and result.method == method and len(result.workers) == 4


def test_a_start_that_solves_the_problem_comes_back_as_a_copy():
    M, q = gallery.obstacle(80).M.copy(), np.ones(6400)
    result = smplcp.solve(M, q)
    assert result.success and not np.shares_memory(result.w, q)


def test_a_graph_without_a_mesh_is_probed_by_conjugate_gradients():
    assert [each.method for each in solved(power_law_graph(3000)).attempts] == ["active_cg"]


def test_bounds_on_few_rows_need_no_interior_steps():
    M, rng = gallery.plate(50).M, np.random.default_rng(0)
    z = rng.random(2500) * (np.arange(2500) % 100 < 98)
    lower = np.where(np.arange(2500) % 100 < 96, -np.inf, 0.0)
    result = solved(smplcp.Problem(M, (z == 0) * M.max() - M @ z, lower), method="newton")
    assert result.details["interior_steps"] == 0
    np.testing.assert_allclose(result.z, z, atol=1e-7)


def test_a_wide_stencil_that_cg_solves_quickly_is_never_ordered(monkeypatch):
    monkeypatch.setattr(forecast, "choose_plan", lambda *_: pytest.fail("M was ordered"))
    assert [attempt.method for attempt in solved(deblurring(50)).attempts] == ["active_cg"]
