"""Method 3.1 in full, against plain transcriptions of its formulas."""

import collections
import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from tests import reference
from tests.runtime.support import counts, planted

H = planted("h_matrix", box=True)
BLOCKS = [(0, 30), (20, 48)]


def iterates(problem, phases, **keywords):
    seen = []
    limits = {"max_iter": phases, "tol": 0.0, "callback": lambda progress: seen.append(progress.z)}
    smplcp.solve(problem, **limits, **keywords)
    return seen[:phases]


def start(problem):
    return np.clip(0.0, problem.lower, problem.upper)


def test_splittings_and_weights_that_change_by_phase():
    rng = np.random.default_rng(0)
    M = rng.uniform(-1, 1, (6, 6)) + 7 * np.eye(6)
    q, forms = (
        rng.normal(size=6),
        [np.tril(M), np.triu(M), np.triu(np.tril(M, 1), -1), 9 * np.eye(6)],
    )

    def splitting(worker, phase):
        return forms[(worker + phase) % 4]

    def weights(phase):
        E = np.random.default_rng(phase).random((3, 6)) * [[phase % 2], [1], [1]]
        return E / E.sum(axis=0)

    options = {"method": "chaotic", "splittings": splitting, "weights": weights, "sweeps": counts}
    z, found = np.zeros(6), iterates(smplcp.Problem(M, q), 5, workers=3, **options)
    for phase in range(5):
        own = [z] * 3
        for k in range(3):
            for _ in range(counts(k, phase)):
                B = splitting(k, phase)
                (own[k],) = reference.enumerate_solutions(B, (M - B) @ own[k] + q)
        z = (weights(phase) * own).sum(axis=0)
        np.testing.assert_allclose(found[phase], z, atol=1e-13)


def test_the_splitting_of_sor_on_blocks_is_sor():
    B = sp.tril(H.M, -1) + sp.diags_array(H.M.diagonal() / 1.1)
    expected = iterates(H, 4, method="sync", blocks=BLOCKS, omega=1.1)
    for splittings in [B, B], [B.tocsr()[a:b, a:b].toarray() for a, b in BLOCKS]:
        found = iterates(H, 4, method="sync", blocks=BLOCKS, splittings=splittings)
        np.testing.assert_allclose(found, expected, atol=1e-13)


def test_weights_by_phase_in_compiled_sweeps():
    def weights(phase):
        return [1, 3] if phase % 2 else [2, 1]

    z, found = start(H), iterates(H, 4, method="sync", omega=1.0, blocks=BLOCKS, weights=weights)
    for phase in range(4):
        box = H.lower, H.upper
        a, b = (reference.aor_sweep(H.M, H.q, z, 1.0, None, *box, range(*rows)) for rows in BLOCKS)
        z = np.r_[a[:20], np.average([a, b], 0, weights(phase))[20:30], b[30:]]
        np.testing.assert_allclose(found[phase], z, atol=1e-13)


def jacobi(local):
    return local.z - (local.M @ local.z + local.q) / local.M.diagonal()


def test_a_python_step_sees_its_own_problem_and_its_place():
    calls = []

    def step(local):
        calls.append((local.worker, local.phase, local.step, *local.rows[[0, -1]]))
        return jacobi(local)

    found = iterates(H, 5, method="sync", local=jacobi, omega=0.9, workers=3)
    np.testing.assert_allclose(found, iterates(H, 5, method="jacobi", omega=0.9), atol=1e-13)
    iterates(H, 2, method="chaotic", local=step, sweeps=[1, 2], blocks=BLOCKS)
    first, second = (
        [(0, p, 0, 0, 29) for p in (0, 1)],
        itertools.product([1], (0, 1), (0, 1), [20], [47]),
    )
    assert sorted(calls) == [*first, *second]


@pytest.mark.parametrize("method", ["chaotic", "async"])
def test_a_python_step_runs_on_the_emulator_and_its_errors_reach_the_caller(method):
    machine = smplcp.Machine(speeds=[1, 0.3, 1], deaths=[(0, 2e-6)])
    result = smplcp.solve(H, method=method, local=jacobi, machine=machine)
    assert result.success and result.details["lost"] == [0]
    with pytest.raises(ZeroDivisionError):
        smplcp.solve(
            H, method=method, local=lambda local: local.z + 1 / (local.phase - 2), machine=machine
        )


@pytest.mark.parametrize("dense", [False, True])
def test_the_modulus_step_is_bais_msmaor(dense):
    problem, (alpha, beta, shift) = planted("m_matrix", dense=dense), (1.1, 0.8, 0.7)
    M, q, blocks = reference.dense(problem.M), problem.q, [(0, 30), (30, 56)]
    D, options = np.diag(np.diag(M)), {"omega": alpha, "gamma": beta, "shift": shift}
    L, Omega = -np.tril(M, -1), shift * D
    L[30:, :30] = 0
    U = D - L - M
    x = np.minimum(-q / np.diag(Omega), 0)
    for z in iterates(problem, 5, method="sync", local="modulus", blocks=blocks, **options):
        right = ((1 - alpha) * D + (alpha - beta) * L + alpha * U) @ x
        right += alpha * ((Omega - M) @ abs(x) - 2 * q)
        x = np.linalg.solve(alpha * Omega + D - beta * L, right)
        np.testing.assert_allclose(z, (abs(x) + x) / 2, atol=1e-12)


@pytest.mark.parametrize("options", [{"local": "modulus"}, {"ordering": "random"}])
@pytest.mark.parametrize("method", ["sync", "chaotic", "async"])
def test_they_solve_box_problems_in_every_mode(method, options):
    result = smplcp.solve(H, method=method, workers=3, **options)
    assert result.success and reference.residual(H.M, H.q, result.z, H.lower, H.upper) <= 1e-8


def test_a_given_order():
    order, box = np.random.default_rng(0).permutation(48), (H.lower, H.upper)
    (z,) = iterates(H, 1, method="aor", omega=1.1, gamma=0.6, ordering=order)
    np.testing.assert_allclose(z, reference.aor_sweep(H.M, H.q, start(H), 1.1, 0.6, *box, order))
    (z,) = iterates(H, 1, method="sor", omega=1.1, ordering=[*order, *order[::-1]])
    there = reference.aor_sweep(H.M, H.q, start(H), 1.1, None, *box, order)
    np.testing.assert_allclose(
        z, reference.aor_sweep(H.M, H.q, there, 1.1, None, *box, order[::-1])
    )
    (z,) = iterates(H, 1, method="sync", omega=1.1, ordering=order, blocks=[(0, 20), (20, 48)])
    late = reference.aor_sweep(H.M, H.q, start(H), 1.1, None, *box, order[order >= 20])
    np.testing.assert_allclose(z[20:], late[20:])


def test_random_orders_are_uniform_and_repeat_with_their_seed():
    M, q, orders = (
        [[3, -1, 0.5], [1, 4, -2], [0.3, -1, 2]],
        np.array([-1.0, -2, -3]),
        collections.Counter(),
    )
    problem, z = smplcp.Problem(M, q, -np.inf), np.zeros(3)
    found = iterates(problem, 600, method="sor", omega=0.01, ordering="random")
    for new in found:
        tried = {
            o: reference.aor_sweep(M, q, z, 0.01, None, -np.inf, rows=o)
            for o in itertools.permutations(range(3))
        }
        (order,), z = [o for o, each in tried.items() if abs(each - new).max() < 1e-13], new
        orders[order] += 1
    assert len(orders) == 6 and 70 < min(orders.values()) <= max(orders.values()) < 130
    with smplcp.Solver(H, method="sor", ordering="random", seed=3) as solver:
        assert np.array_equal(solver.solve().z, solver.solve().z)


def test_gpsor_on_given_blocks_searches_along_their_sweeps():
    problem, blocks = planted("spd"), [range(0, 48, 2), range(47, 0, -2)]
    M, q, z = reference.dense(problem.M), problem.q, np.zeros(48)
    for found in iterates(problem, 3, method="gpsor", omega=1.2, blocks=blocks):
        d = sum(reference.aor_sweep(M, q, z, 1.2, rows=rows) - z for rows in blocks)
        z = z + min([-d @ (M @ z + q) / (d @ M @ d), *(-z[d < 0] / d[d < 0])]) * d
        np.testing.assert_allclose(found, z, atol=1e-12)


def test_asor_takes_every_form_of_sweeps():
    def sweeps(**options):
        machine = smplcp.Machine(speeds=[1, 0.25])
        result = smplcp.solve(
            planted("stieltjes"), method="asor", machine=machine, max_iter=6, **options
        )
        return [worker.sweeps for worker in result.workers]

    assert sweeps(sweeps=[3, 1], ratio=np.inf) == [18, 6]
    assert sweeps(sweeps=lambda worker, phase: 1 + worker * phase) == [6, 21]
    assert sweeps(sweeps="dynamic", max_sweeps=3) == [18, 6]
    assert sweeps(sweeps="dynamic")[0] >= 24


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"splittings": H.M}, "must list a matrix B for each worker"),
        ({"splittings": [np.eye(5)]}, "has 5 rows, but M has 48"),
        ({"splittings": [np.zeros((48, 48))]}, r"splittings\[0\] needs a positive diagonal"),
        ({"splittings": lambda k, p: np.full((48, 48), np.nan)}, r"splittings\(0, 0\).*NaN"),
        ({"splittings": [H.M], "local": "exact"}, "splittings or local"),
        ({"local": lambda local: None}, "must return 48 real numbers.*NoneType"),
        ({"local": jacobi, "backend": "processes"}, "another backend"),
        ({"local": jacobi, "gamma": 0.5}, "not a function"),
        ({"shift": 2}, 'shift is for local="modulus"'),
        ({"blocks": BLOCKS, "weights": lambda phase: [1, 1 - phase * 2]}, r"In weights\(1\)"),
        ({"ordering": range(47)}, "lacks row 47"),
        ({"ordering": [0.5, 1]}, "whole numbers"),
        ({"ordering": [0, *range(48)], "gamma": 0.5}, "row 0 twice"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(smplcp.InputError, match=cause):
        smplcp.solve(H, method="sync", **keywords)


def test_gpsor_refuses_overlapping_blocks():
    with pytest.raises(smplcp.InputError, match="several hold row 20"):
        smplcp.solve(planted("spd"), method="gpsor", blocks=BLOCKS)
