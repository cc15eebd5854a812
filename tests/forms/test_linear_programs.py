"""`least_norm_lp`, against SciPy."""

import numpy as np
import pytest
import scipy.io
import scipy.optimize

import smplcp
from smplcp.forms import least_norm_problem


def test_bad_input_is_named():
    with pytest.raises(smplcp.InputError, match=r"A\[0, 1\] is NaN"):
        smplcp.least_norm_lp([1, 1], [[1, np.nan]], [1])
    with pytest.raises(smplcp.InputError, match="epsilon"):
        least_norm_problem([1], [[1]], [1], 0)


@pytest.mark.parametrize("seed", range(6))
def test_least_norm_lp_agrees_with_highs_in_any_units(seed):
    c, A, b = smplcp.gallery.random_lp(60, [15, 80][seed % 2], 0.15, seed)
    best = scipy.optimize.linprog(c, -A, -b)
    cost, size = 10.0 ** np.random.default_rng(seed).integers(-10, 10, 2)
    found = smplcp.least_norm_lp(cost * c, A, size * b)
    assert found.success, found.message
    assert found.objective == pytest.approx(cost * size * best.fun, rel=1e-7, abs=0)
    assert b @ found.dual == pytest.approx(cost * best.fun, rel=1e-7, abs=0)
    assert (A @ found.x / size - b).min() > -1e-7
    assert np.linalg.norm(found.x / size) <= np.linalg.norm(best.x) + 1e-7


def test_too_large_an_epsilon_is_no_success():
    program = [-1.0], [[-1.0]], [-10.0]  # the largest x up to 10
    found = smplcp.least_norm_lp(*program, epsilon=1)
    assert (found.success, found.result.success) == (False, True)
    assert found.x == pytest.approx([1])
    assert smplcp.least_norm_lp(*program, epsilon=0.05).x == pytest.approx([10])


def test_a_vertex_that_holds_for_many_epsilons_is_not_taken_for_the_optimum():
    found = smplcp.least_norm_lp([1, 0], [[1, 1e-3], [0, 1], [1, 0]], [1, 1, 0.5])
    assert found.success
    assert found.x == pytest.approx([0.5, 500], rel=1e-6)


def test_programs_without_a_solution():
    assert smplcp.least_norm_lp([-1, 1], [[1, 1]], [1]).status == "ray"
    assert not smplcp.least_norm_lp([1, 1], [[1, 1], [-1, -1]], [2, -1]).success


def test_small_programs_end_as_highs_says():
    for seed in range(100, 130):
        rng = np.random.default_rng(seed)
        m, n = rng.integers(1, 7, 2)
        A, b, c = rng.integers(-3, 4, (m, n)), rng.integers(-3, 3, m), rng.integers(-1, 4, n)
        best, found = scipy.optimize.linprog(c, -A, -b), smplcp.least_norm_lp(c, A, b)
        assert found.status == {0: "solved", 2: "infeasible", 3: "ray"}[best.status]
        assert best.status or found.objective == pytest.approx(best.fun, abs=1e-7)


def test_labels_are_aligned():
    pd = pytest.importorskip("pandas")
    A = pd.DataFrame([[1, 1], [1, 0]], ["total", "first"], ["x", "y"])
    c, b = pd.Series({"y": 1, "x": 2}), pd.Series({"first": 1, "total": 3})
    assert smplcp.least_norm_lp(c, A, b).x == pytest.approx([1, 2])
