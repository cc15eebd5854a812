"""Thompson's GPSOR and ASOR on linear programs, from A alone."""

import numpy as np
import pytest
import scipy.optimize

import smplcp
from experiments.papers import thompson_programs
from experiments.papers.program_sor import ProgramSOR
from smplcp import Machine, gallery
from smplcp.forms import least_norm_problem


def plain_iterates(c, A, b, epsilon, omega, sweeps, ratio, workers):
    """Each z, and the sweeps that led to it."""
    (m, n), last, repeats = A.shape, np.inf, sweeps
    u, v, M = np.zeros(m), np.zeros(n), A @ A.T
    while True:
        q, d = A @ (v - c) - epsilon * b, np.zeros(m)
        for k in range(workers):
            p = u.copy()
            for i in list(range(m * k // workers, m * (k + 1) // workers)) * repeats:
                p[i] = max(p[i] - omega * (M[i] @ p + q[i]) / M[i, i], 0)
            d += p - u
        step = min([-d @ (M @ u + q) / (d @ M @ d), *(-u[d < 0] / d[d < 0])])
        u = np.maximum(u + step * d, 0)
        v = np.maximum(v - omega * (A.T @ u + v - c), 0)
        yield np.r_[u, v], repeats
        move = step * np.linalg.norm(d)
        repeats, last = 1 if move > ratio * last else sweeps, move


def solved(c, A, b, epsilon, method, **options):
    options.setdefault("machine", Machine.load("crystal", jitter=0))
    return smplcp.solve(least_norm_problem(c, A, b, epsilon), method=method, **options)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("sweeps", [1, 2])
def test_the_iterates_are_those_of_plain_numpy(workers, sweeps):
    (c, A, b), seen = gallery.random_lp(40, 11, 0.3), []
    method = ProgramSOR(A, 1.4, sweeps, ratio=0.7)
    result = solved(c, A, b, 0.2, method, workers=workers, max_iter=12, callback=seen.append)
    plain = plain_iterates(c, A.toarray(), b, 0.2, 1.4, sweeps, 0.7, workers)
    expected, repeats = zip(*(next(plain) for _ in range(12)), strict=True)
    np.testing.assert_allclose([each.z for each in seen], expected, atol=1e-10)
    assert set(repeats) == {1, sweeps}
    assert [worker.sweeps for worker in result.workers] == [sum(repeats)] * workers


def test_it_solves_the_linear_program():
    (c, A, b), epsilon = gallery.random_lp(40, 10, 0.3), 1e-3
    result = solved(c, A, b, epsilon, ProgramSOR(A, 1.5, 2), workers=4, tol=1e-11)
    x = result.w[10:] / epsilon
    assert result.success
    assert min(x.min(), (A @ x - b).min()) > -1e-6
    assert c @ x == pytest.approx(scipy.optimize.linprog(c, -A, -b).fun, abs=1e-6)


def test_a_phase_pays_for_its_products_and_its_messages():
    c, A, b = gallery.random_lp(200, 50, 0.5, solution_density=1)

    def phase(workers, **costs):
        machine = Machine(workers, network="bus", **costs)
        result = solved(c, A, b, 0.2, ProgramSOR(A, 1.0), machine=machine, max_iter=20)
        return max(worker.busy + worker.waiting for worker in result.workers) / 20

    # Every u is positive, so nearly every row moves: two passes over A, and six over the columns.
    assert phase(1, operation=1.0) == pytest.approx(2 * A.nnz + 6 * 200, rel=0.1)
    # One processor's A'd goes to the other, and both come back: at 8 bytes a second, a word each.
    assert phase(2, operation=1e-20, bandwidth=8.0) == pytest.approx(3 * 203)


def test_the_iterations_fall_as_processors_are_added():
    drawn = thompson_programs.programs(*thompson_programs.SIZES[1], scale=1, positive=0.5)
    runs = [thompson_programs.mean_run(drawn, 1.5, 1, workers) for workers in (1, 2, 4, 8)]
    assert [run.iterations for run in runs] == pytest.approx([97, 86, 79, 78], abs=1)
    assert runs[0].seconds / runs[1].seconds > 1.5
