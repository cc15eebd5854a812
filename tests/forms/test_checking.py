import numpy as np
import pandas as pd
import pytest

import smplcp
from smplcp import InputError, Problem, check
from tests.reference import residual

PROBLEM = Problem([[4, -1, 0], [-2, 5, -1], [0, -3, 6]], [-4, 3, -18], upper=[9, 9, 2])
SOLUTION = np.array([1 + 1 / 18, 2 / 9, 2])


@pytest.mark.parametrize("size", [0, 1e-12, 1e-6, 1])
def test_the_residual_is_that_of_the_reference_and_z_is_not_moved_first(size):
    z = SOLUTION + size * np.array([0.3, -0.2, 1])
    verdict = check(PROBLEM, z)
    assert verdict.success == bool(verdict) == (size < 1e-8)
    expected = residual(PROBLEM.M, PROBLEM.q, z, PROBLEM.lower, PROBLEM.upper)
    assert verdict.residual == pytest.approx(expected, abs=1e-15)
    assert check(PROBLEM, z, tol=10).success and verdict.w == pytest.approx(
        PROBLEM.M @ z + PROBLEM.q
    )


@pytest.mark.parametrize(
    ("q", "z", "cause"),
    [
        (-1e-3, 0, "row 1 is wrong on its own scale"),
        (1e-3, 1e-3, "row 1 is wrong on its own scale"),
        (1e-2, -1e-3, "out of its bounds"),
        (1, np.nan, r"z[1] is nan"),
    ],
)
def test_a_large_load_hides_no_error(q, z, cause):
    verdict = check((np.eye(2), [-1e9, q]), [1e9, z])
    assert not verdict.success and cause in verdict.message


def test_an_interior_point_just_off_its_bound_passes():
    assert check((np.eye(2), [-1, 1]), [1, 1e-9]).success
    assert not check((np.eye(2), [-1, 1]), [1, 1e-7]).success


def test_it_agrees_with_solve_where_float64_has_no_small_residual():
    problem = smplcp.gallery.infinite_bearing(200_000)
    result = smplcp.solve(problem)
    assert result.success and result.residual > 1e-8 and check(problem, result).success
    assert not check(problem, result.z * (1 + 1e-5)).success


def test_a_huge_z_does_not_pass_by_its_rounding():
    assert not check(([[1, -1], [-1, 1]], [-1, 0.5]), [1e17, 1e17]).success
    assert not check(([[1, -1], [-1, 1]], [-1, 1 - 1e-5]), [1e11 + 1, 1e11]).success


def test_labels_and_bad_input():
    M = pd.DataFrame([[1, 0], [0, 2]], ["a", "b"], ["a", "b"])
    assert check(Problem(M, [-1, -4]), pd.Series({"b": 2, "a": 1})).success
    with pytest.raises(InputError, match="z must have 3 entries"):
        check(PROBLEM, [1, 2])
    with pytest.raises(InputError, match="must be a Problem or a tuple"):
        check(PROBLEM.M, SOLUTION)
