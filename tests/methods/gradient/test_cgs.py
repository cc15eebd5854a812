"""The survey's Algorithm 3."""

import numpy as np
import pytest
import scipy.sparse.linalg

import smplcp
from smplcp import gallery


def test_without_bounds_it_is_scipys_cgs():
    problem, ours, theirs = gallery.survey1(8), [], []
    smplcp.solve(problem.M, problem.q, lower=None, method="cgs", max_iter=5, callback=ours.append)
    scipy.sparse.linalg.cgs(
        problem.M, -problem.q, rtol=0, maxiter=5, callback=lambda z: theirs.append(z.copy())
    )
    np.testing.assert_allclose([progress.z for progress in ours], theirs, atol=1e-9)


@pytest.mark.parametrize("name", ["survey1", "survey2", "survey3", "survey4", "survey5"])
def test_the_surveys_examples(name):
    result = smplcp.solve(gallery.build(name), method="cgs")
    assert result.success
    expected = smplcp.solve(gallery.build(name), method="newton").z
    np.testing.assert_allclose(result.z, expected, atol=1e-5)


def test_a_breakdown_is_reported():
    result = smplcp.solve([[0, 1], [-1, 0]], [-1, 1], method="cgs")
    assert result.status == "stalled"
    assert "broke down" in result.message
