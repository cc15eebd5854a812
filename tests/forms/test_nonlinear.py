import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import smplcp
from experiments.benchmark import nonlinear_models as models
from smplcp import InputError, solve_mcp
from smplcp.forms.nonlinear.differences import Differences

ROOT = [6**0.5 / 2, 0, 0, 0.5]
SOLUTIONS = {
    models.kojima_shindo: [[1, 0, 3, 0], ROOT],
    models.josephy: [ROOT],
    models.billups: [[1 + 1.01**0.5]],
    models.nash_cournot: [[36.933, 41.818, 43.707, 42.659, 39.179]],  # Murphy et al., to 5 digits
}


@pytest.mark.parametrize("build", SOLUTIONS, ids=lambda build: build.__name__)
@pytest.mark.parametrize("has_jac", [True, False])
def test_the_classics_from_usual_and_far_starts(build, has_jac):
    (F, jac, usual), rng = build(), np.random.default_rng(0)
    for start in (
        usual,
        0 * usual,
        usual + 1e6,
        *(size * rng.random(len(usual)) for size in (1, 1e3)),
    ):
        result = solve_mcp(F, start, jac if has_jac else None)
        assert result.success and np.array_equal(result.w, F(result.z))
        assert np.abs(np.minimum(result.z, result.w)).max() < 1e-9
        assert any(result.z == pytest.approx(each, abs=1e-3) for each in SOLUTIONS[build])


@pytest.mark.parametrize(
    ("F", "start", "root"),
    [
        (lambda z: np.arctan(z - 5), 1e4, 5),  # plain Newton steps overshoot ever farther
        (lambda z: np.exp(z) - 1e6, 0, np.log(1e6)),  # the first overflows
        (lambda z: np.exp(z) - 2, 500, np.log(2)),  # each gains only 1
        (lambda z: np.log(z) + 3, 10, np.exp(-3)),  # the first leaves the domain
        (lambda z: z**3 - 2 * z + 2, 0, -1.7692923542),  # they cycle
        (lambda z: z**3, 1, 0),  # the root has no scale
        (lambda z: (z - 1) ** 3, 9, 1),
    ],
)
def test_equations_that_defeat_plain_steps(F, start, root):
    result = solve_mcp(F, start, lower=None)
    assert result.success and result.z == pytest.approx([root], rel=1e-7) and result.iterations < 40


def test_a_planted_solution_in_a_box_that_F_never_leaves():
    rng, n = np.random.default_rng(0), 30
    B, z = rng.standard_normal((n, n)), np.resize([-1.0, 0.3, 2.0], n)
    M, w = B @ B.T / n + B - B.T, np.resize([1.0, 0.0, -2.0], n)

    def F(x):
        assert x.min() >= -1 and x.max() <= 2
        value = M @ (x - z) + x**5 - z**5 + w
        x[:] = np.nan
        return value

    result = solve_mcp(F, 50, lower=-np.ones(n), upper=2)
    assert result.success and result.z == pytest.approx(z, abs=1e-9)


def test_an_infinite_slope_on_the_bound():
    result = solve_mcp(lambda z: np.sqrt(z) - [-1, 3], [4, 0], lambda z: np.diag(0.5 / np.sqrt(z)))
    assert result.success and result.z == pytest.approx([0, 9])


@pytest.mark.parametrize(
    ("F", "jac", "status", "cause"),
    [
        (lambda z: -1 - z, None, "stalled", "may be none"),
        (lambda z: -np.exp(-z), None, "diverged", "fades"),
        (lambda z: -1 / (1 + z), None, "diverged", "without bound"),
        (lambda z: z - 5, lambda z: 1e12, "stalled", "less than its Jacobian says"),
    ],
)
def test_no_success_without_a_solution(F, jac, status, cause):
    result = solve_mcp(F, 1.0, jac)
    assert result.status == status and cause in result.message and result.residual > 1e-8


def test_a_small_row_is_solved_on_its_own_scale():
    result = solve_mcp(lambda z: z**2 - [1e12, 1e-12], [2e6, 1.0], lambda z: np.diag(2 * z))
    assert result.success and result.z == pytest.approx([1e6, 1e-6], rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "keywords", [{}, {"jac": None}, {"method": "sor"}, {"machine": "balance21000"}]
)
def test_a_large_obstacle_problem(keywords):
    problem = smplcp.gallery.obstacle(30)
    z = np.maximum(0.01 * np.sin(np.arange(900) / 40), 0)
    F, jac, start = models.reacting_membrane(
        problem.M, (z == 0) - problem.M @ z - models.reaction(z)
    )
    result = solve_mcp(F, start, **{"jac": jac} | keywords)
    assert result.success and result.z == pytest.approx(z, abs=1e-8) and result.iterations < 12
    assert result.details["evaluations"] < 400


def test_a_minimal_surface_by_differences():
    n = 2000

    def F(u):
        slopes = np.diff(np.r_[0, u, 0]) * (n + 1)
        return -np.diff(slopes / np.hypot(1, slopes))

    x = np.arange(1, n + 1) / (n + 1)
    result = solve_mcp(F, 0, lower=2 - 20 * (x - 0.5) ** 2)
    tangent = 20 - 40 * 0.15**0.5  # of the string, from the origin to the parabola
    assert result.success and result.iterations < 20
    assert result.z[:500] == pytest.approx(tangent * x[:500], rel=1e-5)


def test_differences_find_the_pattern_and_follow_it_past_a_kink():
    n, rng = 300, np.random.default_rng(0)
    A, far = sp.random_array((n, n), density=0.01, rng=rng).toarray(), rng.permutation(n)

    def F(z):
        return A @ z**2 + z + np.maximum(z[far] - 2, 0) ** 2

    differences = Differences(F, np.zeros(n), np.full(n, 4.0))
    for z in np.zeros(n), rng.random(n), np.minimum(2 + 3 * rng.random(n), 4):
        exact = 2 * A * z + np.eye(n) + np.eye(n)[far] * 2 * np.maximum(z - 2, 0)
        with np.errstate(all="ignore"):
            assert differences.jacobian(z, F(z)).toarray() == pytest.approx(exact, abs=1e-3)


def test_limits_callbacks_and_rules():
    (F, jac, _), start, seen = models.josephy(), np.full(4, 100.0), []
    watched = solve_mcp(F, start, jac, callback=seen.append)
    assert [each.iteration for each in seen] == list(range(1, watched.iterations + 1))
    assert [each.residual for each in seen] == [each.residual for each in watched.history[1:]]
    for keywords, status, steps in (
        ({"max_iter": 2}, "iteration_limit", 2),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda progress: progress.iteration == 3}, "stopped", 3),
        ({"stop": lambda progress: progress.iteration == 1}, "stopped", 1),
    ):
        result = solve_mcp(F, start, jac, **keywords)
        assert (result.status, result.iterations) == (status, steps)
    assert solve_mcp(F, watched.z, jac).iterations == 0


@pytest.mark.parametrize("error", [ZeroDivisionError, InputError, KeyboardInterrupt])
def test_what_F_raises(error):
    def F(z):
        if z[0] < 50:
            raise error("mine")
        return z**3 - 1

    if error is KeyboardInterrupt:
        assert solve_mcp(F, 100).status == "interrupted"
    else:
        with pytest.raises(error, match="mine"):
            solve_mcp(F, 100)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"F": np.eye(2)}, "F must be a function"),
        ({"F": lambda z: z[:1]}, "F must return 2 real numbers"),
        ({"F": lambda z: None}, "but gave None"),
        ({"F": lambda z: np.sqrt(z - 5)}, r"At z0, F\(z\)\[0\] is NaN"),
        ({"jac": lambda z: np.eye(3)}, "must be 2 x 2"),
        ({"jac": np.eye(2)}, "jac must be a function"),
        ({"upper": [1, 2, 3]}, "upper must have 2 entries"),
        ({"maxiter": 3}, "Use max_iter="),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(InputError, match=cause):
        solve_mcp(**{"F": lambda z: z - 2, "z0": [1, 1]} | changes)


@pytest.mark.parametrize(
    ("F", "z0", "jac", "solution"),
    [
        (lambda z: 1e8 * np.maximum(z - 1, 0) + z - 0.5, 1.5, None, 0.5),
        (lambda z: 1e8 * np.maximum(z - 1, 0) + z - 0.5, 1, lambda z: [1 + 1e8 * (z >= 1)], 0.5),
        (lambda z: np.exp(1e6 * (z - 1)) + 0.01, 1, None, 0),
        (lambda z: np.maximum(z - 1, 1e9 * (z - 1)), 3, None, 1),
    ],
)
def test_a_steep_wall_is_not_taken_for_a_root(F, z0, jac, solution):
    result = solve_mcp(F, [z0], jac)
    assert result.success and result.z == pytest.approx([solution])


def test_labels_of_F_and_jac_are_matched_with_those_of_z0():
    def F(z):
        return pd.Series({"b": z[1] + 1, "a": 2 * z[0] + z[1] - 1})

    def jac(z):
        return pd.DataFrame([[1, 0], [1, 2]], ["b", "a"], ["b", "a"])

    result = solve_mcp(F, pd.Series({"a": 1.0, "b": 1.0}), jac)
    assert result.z == pytest.approx([0.5, 0]) and result.iterations == 1
