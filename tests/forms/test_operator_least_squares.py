"""`nnls` with an operator, against SciPy on its matrix."""

import numpy as np
import pytest
import scipy.optimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import smplcp


def example(m=300, n=160):
    rng = np.random.default_rng(0)
    return rng.standard_normal((m, n)), rng.standard_normal(m)


@pytest.mark.parametrize("shape", [(300, 160), (120, 170), (30, 8)])
def test_it_agrees_with_scipy(shape):
    A, b = example(*shape)
    x, norm = smplcp.nnls(aslinearoperator(A), b)
    expected, least = scipy.optimize.nnls(A, b)
    assert norm == pytest.approx(least, rel=1e-10)
    np.testing.assert_allclose(x, expected, atol=1e-6)


def test_bounds_and_a_warm_start():
    A, b = example()
    answer = smplcp.nnls(aslinearoperator(A), b, -0.05, 0.05)
    expected = scipy.optimize.lsq_linear(A, b, (-0.05, 0.05), method="bvls").x
    np.testing.assert_allclose(answer.x, expected, atol=1e-7)
    again = smplcp.nnls(aslinearoperator(A), b, -0.05, 0.05, z0=answer.x)
    assert again.success and again.result.iterations == 0


def test_a_close_fit_goes_on_past_the_normal_equations():
    A, noise = example()
    b, seen = A.sum(axis=1) + 1e-5 * noise, []
    answer = smplcp.nnls(aslinearoperator(A), b, callback=lambda at: seen.append(at.iteration))
    assert answer.success and len(answer.result.attempts) > 1
    assert answer.norm == pytest.approx(scipy.optimize.nnls(A, b)[1], rel=1e-8)
    assert seen == list(range(1, answer.result.iterations + 1))
    short = smplcp.nnls(aslinearoperator(A), b, max_iter=len(seen) - 5)
    assert (short.status, short.result.iterations) == ("iteration_limit", len(seen) - 5)


def test_refusals():
    A, b = example()
    with pytest.raises(smplcp.InputError, match="without rmatvec"):
        smplcp.nnls(LinearOperator(A.shape, A.dot), b)
    with pytest.raises(smplcp.InputError, match="not the transpose"):
        smplcp.nnls(LinearOperator(A.shape, A.dot, A[::-1].T.dot), b)
    with pytest.raises(smplcp.InputError, match="entries of A"):
        smplcp.nnls(aslinearoperator(A), b, method="sor")
