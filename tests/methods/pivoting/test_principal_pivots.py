"""The finite methods of Cottle, Golub and Sacher."""

import numpy as np
import pytest

import smplcp
from smplcp import gallery
from tests import reference

FINITE = ["chandrasekaran", "principal_pivoting", "lp"]


@pytest.mark.parametrize("method", FINITE)
def test_finite_methods_agree_with_newton(method):
    for problem in gallery.infinite_bearing(150), gallery.stopping(12), gallery.american_put(100):
        result = smplcp.solve(problem, method=method)
        assert result.success
        assert result.iterations <= problem.n
        expected = smplcp.solve(problem, method="newton", tol=1e-11).z
        np.testing.assert_allclose(result.z, expected, atol=1e-7 * expected.max())


@pytest.mark.parametrize("method", ["chandrasekaran", "lp"])
def test_any_z_matrix_gives_its_least_solution_or_a_certificate(method):
    outcomes = set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        M, q = np.diag(rng.uniform(0, 3, 5)) - rng.random((5, 5)), rng.normal(size=5) + 0.5
        result, solutions = smplcp.solve(M, q, method=method), reference.enumerate_solutions(M, q)
        outcomes.add(result.status)
        if solutions:
            np.testing.assert_allclose(result.z, np.min(solutions, axis=0), atol=1e-7)
        else:
            y = result.certificate
            assert y.min() >= 0 and (M.T @ y).max() <= 1e-12 and q @ y < 0
    assert outcomes == {"solved", "infeasible"}


def test_a_matrix_that_is_not_a_z_matrix_is_refused():
    with pytest.raises(smplcp.InputError, match=r"Z-matrix.*M\[0, 1\] = 1"):
        smplcp.solve([[2, 1], [1, 2]], [-1, -1], method="chandrasekaran")
