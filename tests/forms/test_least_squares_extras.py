"""Several right-hand sides, and equality constraints."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from smplcp import InputError, nnls
from smplcp.forms.least_squares import columns


@pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("condition", [1, 1e9])
def test_each_column_is_fitted_as_by_scipy(form, condition):
    rng = np.random.default_rng(0)
    U, _, V = np.linalg.svd(rng.standard_normal((30, 6)), full_matrices=False)
    A = U * np.geomspace(1, 1 / condition, 6) @ V
    B = np.c_[A @ rng.random((6, 4)), rng.standard_normal((30, 5)), np.zeros(30)]
    X, norms = found = nnls(form(A), B)
    assert X.shape == (6, 10) and found.statuses == ("solved",) * 10
    for x, norm, b in zip(X.T, norms, B.T, strict=True):
        expected = scipy.optimize.nnls(A, b)
        assert x == pytest.approx(expected[0], rel=1e-5, abs=1e-6)
        assert norm == pytest.approx(expected[1], abs=1e-7)


def simplex_projection(b):
    falling = np.sort(b)[::-1]
    return np.maximum(b - ((falling.cumsum() - 1) / np.arange(1, len(b) + 1)).max(), 0)


def test_many_columns_on_the_simplex_take_one_batch(monkeypatch):
    B, calls = np.random.default_rng(0).standard_normal((7, 500)), []
    fit = columns.fit_with_equalities
    monkeypatch.setattr(columns, "fit_with_equalities", lambda *a: calls.append(a) or fit(*a))
    found = nnls(np.eye(7), B, A_eq=np.ones(7), b_eq=1)
    assert found.success and len(calls) < 5
    assert found.x == pytest.approx(np.apply_along_axis(simplex_projection, 0, B), abs=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_a_planted_fit_with_equalities_in_any_units(seed):
    rng, (m, n) = np.random.default_rng(seed), (40, 12)
    A, C, x = (
        rng.standard_normal((m, n)),
        rng.standard_normal((3, n)),
        np.resize([0, 0.5, 1, 0.2], n),
    )
    pull = np.select([x == 0, x == 1], [-1, 1]) + C.T @ rng.standard_normal(3)
    b, C = (
        A @ x + np.linalg.lstsq(A.T, pull)[0],
        np.r_[C, C[:1]] * 10.0 ** rng.uniform(-6, 6, (4, 1)),
    )
    units, form = 10.0 ** rng.uniform(-3, 3, n), sp.csr_array if seed % 2 else np.array
    found = nnls(form(A / units), b, upper=units, A_eq=form(C / units), b_eq=C @ x)
    assert found.success and found.x / units == pytest.approx(x, abs=1e-10)
    assert found.norm == pytest.approx(np.linalg.norm(A @ x - b))


def test_a_column_that_fails_is_named_and_the_rest_are_kept():
    totals = np.array([[1, 2, 3, 4, -1, 6.0]])
    found = nnls(np.eye(2), np.zeros((2, 6)), A_eq=[1, 1], b_eq=totals)
    assert found.status == "infeasible" and "Column 4" in found.message
    assert found.statuses.count("solved") == 5 and found.x[:, 5] == pytest.approx([3, 3])
    assert set(nnls(np.eye(2), np.ones((2, 6)), time_limit=0).statuses) == {"time_limit"}


def test_labels_shapes_and_bad_input():
    A = pd.DataFrame(np.eye(2), ["r", "s"], ["a", "b"])
    assert nnls(A, pd.DataFrame([[3, 4], [1, 2]], ["s", "r"])).x.tolist() == [[1, 2], [3, 4]]
    assert nnls(A, [0, 0], A_eq=pd.Series({"b": 1, "a": 0}), b_eq=2).x == pytest.approx([0, 2])
    assert nnls(np.eye(2), [[1], [2]]).x.shape == nnls(np.eye(2), [[1, 2]]).x.shape == (2,)
    for keywords, cause in (
        ({"b": np.ones((3, 2))}, "b must have 2 rows"),
        ({"A_eq": [1, 1]}, "go together"),
        ({"A_eq": [1, 1, 1], "b_eq": 1}, "A_eq has 3 columns"),
        ({"A_eq": np.eye(2), "b_eq": [1, 2, 3]}, "b_eq must have 2 entries"),
    ):
        with pytest.raises(InputError, match=cause):
            nnls(**{"A": np.eye(2), "b": [1, 1]} | keywords)
