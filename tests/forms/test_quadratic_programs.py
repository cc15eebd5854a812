import json
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import smplcp
from experiments.benchmark.programs import read_program
from smplcp import InputError, solve_qp
from smplcp.forms.quadratic import convexity

FORMS = {
    "dense": np.array,
    "list": np.ndarray.tolist,
    "csc": sp.csc_matrix,
    "csr": sp.csr_array,
    "coo": sp.coo_array,
}


def planted(n, seed=0):
    """The arguments, and the only solution with its multipliers."""
    rng = np.random.default_rng(seed)

    def rows(count):
        return rng.standard_normal((count, n)) * (rng.random((count, n)) < 8 / n)

    B, G, A, x = rows(n), rows(n // 2) + np.eye(n // 2, n), rows(n // 8), rng.standard_normal(n)
    A += np.eye(n // 8, n, n // 2)
    y, z = rng.standard_normal(len(A)), (1 + rng.random(len(G))) * (np.arange(len(G)) % 3 == 0)
    z_box = np.select([np.arange(n) % 8 == 5, np.arange(n) % 16 == 7], [-1.5, 2.5])
    P, lb, ub = B.T @ B + np.eye(n), x - (z_box >= 0), np.where(z_box > 0, x, np.inf)
    q = -(P @ x + A.T @ y + G.T @ z + z_box)
    return [P, q, G, G @ x + (z == 0), A, A @ x, lb, ub], (x, y, z, z_box)


@pytest.mark.parametrize("n", [16, 240])
@pytest.mark.parametrize("forms", [*FORMS, "csr csc dense"])
def test_planted_solutions_and_multipliers(n, forms):
    arguments, expected = planted(n)
    P, q, x = *arguments[:2], expected[0]
    for place, form in zip((0, 2, 4), forms.split() * 3, strict=False):
        arguments[place] = FORMS[form](arguments[place])
    found = solve_qp(*arguments)
    assert found.success and found.convex
    for ours, theirs in zip((found.x, found.y, found.z, found.z_box), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert found.objective == pytest.approx(x @ P @ x / 2 + q @ x)


def test_the_public_programs(data):
    for name, best in json.loads((data / "qp" / "objectives.json").read_text()).items():
        program, constant = read_program(data / "qp" / f"{name}.mat")
        with warnings.catch_warnings(action="ignore"):
            found = solve_qp(*program.as_arguments())
        assert found.success and found.convex == (name != "VALUES"), name
        assert found.objective + constant == pytest.approx(best, rel=1e-5, abs=1e-5), name


def test_short_forms_and_absent_bounds():
    assert solve_qp(np.eye(2), [1, -2]).x == pytest.approx([-1, 2])
    one_row = solve_qp(np.eye(2), [0, 0], A=[1, 1], b=2, G=np.eye(2), h=[np.inf, 1e20], ub=1e30)
    assert one_row.x == pytest.approx([1, 1]) and one_row.y == pytest.approx([-1])
    assert one_row.z.tolist() == [0, 0]
    linear = solve_qp(None, [-1, -2], [[1, 1]], [4], lb=0, ub=[None, 3])
    assert linear.x == pytest.approx([1, 3]) and linear.objective == pytest.approx(-7)


def test_only_the_symmetric_part_counts_and_a_triangle_is_pointed_out():
    assert solve_qp([[2, 3], [-1, 2]], [-3, -3]).x == pytest.approx([1, 1])
    for form in np.array, sp.csc_array:
        P = form(2 * np.eye(200) + 2 * np.eye(200, k=1) * (np.arange(200) % 2))
        with pytest.warns(UserWarning, match="triangular"):
            assert solve_qp(P, np.full(200, -3)).x == pytest.approx(np.ones(200))


@pytest.mark.parametrize("n", [16, 240])
@pytest.mark.parametrize("is_unbounded_too", [False, True])
def test_infeasible_with_a_certificate(n, is_unbounded_too):
    P, q, G, h, A, b, lb, ub = planted(n)[0]
    G, h = np.r_[G, -G[:1] - G[1:2]], np.r_[h, -h[0] - h[1] - 1]
    if is_unbounded_too:
        P[-1], P[:, -1], G[:, -1], A[:, -1], q[-1], ub[-1] = 0, 0, 0, 0, -1, np.inf
    found = solve_qp(sp.csc_array(P), q, G, h, A, b, lb, ub)
    assert found.status == "infeasible" and not found.success
    y, z, box = found.y, found.z, np.where(abs(found.z_box) > 1e-9, found.z_box, 0)
    assert z.min() >= 0 and abs(A.T @ y + G.T @ z + box).max() < 1e-8
    assert b @ y + h @ z + box[box != 0] @ np.where(box > 0, ub, lb)[box != 0] < 0


@pytest.mark.parametrize(("n", "method"), [(8, "auto"), (8, "newton"), (160, "auto")])
def test_unbounded_with_a_ray(n, method):
    rng = np.random.default_rng(n)
    B, G, q = rng.standard_normal((n // 2, n)), rng.standard_normal((n // 4, n)), rng.random(n)
    found = solve_qp(B.T @ B, q, G, -np.ones(n // 4), method=method)
    assert found.status == "unbounded" and (G @ found.x).max() <= -1 + 1e-8
    assert abs(B @ found.ray).max() < 1e-8 and (G @ found.ray).max() < 1e-8 and q @ found.ray < 0


def test_a_flat_direction_that_a_bound_closes_is_no_ray():
    assert solve_qp(np.diag([1, 0]), [0, -1], ub=[None, 5]).x == pytest.approx([0, 5])
    assert solve_qp(np.diag([1, 1e-14]), [0, -1]).x == pytest.approx([0, 1e14])
    assert solve_qp([[-1]], [-1], lb=0).status == "unbounded"


@pytest.mark.parametrize("n", [3, 120, 400])
@pytest.mark.parametrize("storage", ["dense", "factored", "probed"])
def test_convexity_is_told_where_the_diagonal_hides_it(n, storage, monkeypatch):
    if storage == "probed":
        monkeypatch.setattr(convexity, "_FLOPS", 0)
        monkeypatch.setattr(convexity, "_FLOPS_AN_ENTRY", 0)
    P = np.kron(np.eye(n // 3), np.ones((3, 3)) + 0.5 * np.eye(3))
    form, q = np.array if storage == "dense" else sp.csc_array, np.cos(np.arange(len(P)))
    with warnings.catch_warnings(action="error"):
        assert solve_qp(form(P), q, lb=-1, ub=1).convex
    P[-1, -2] = P[-2, -1] = -1
    with pytest.warns(UserWarning, match="only a stationary point"):
        found = solve_qp(form(P), q, lb=-1, ub=1)
    assert found.success and found.convex is False and "stationary" in found.message


def test_starts_limits_and_callbacks():
    arguments, seen = planted(240)[0], []
    first = solve_qp(*arguments, callback=lambda progress: seen.append(len(progress.z)))
    assert set(seen) == {240} and solve_qp(*arguments, initvals=first).result.iterations == 0
    assert solve_qp(*arguments, z0=first.x).x == pytest.approx(first.x, abs=1e-6)
    cut = solve_qp(*arguments, max_iter=1)
    assert cut.status == "iteration_limit" and "initvals" in cut.message


def test_labels_are_aligned():
    P = pd.DataFrame(np.diag([1.0, 2.0]), ["a", "b"], ["a", "b"])
    G = pd.DataFrame([[1, 0], [0, 1]], ["cap b", "cap a"], ["b", "a"])
    found = solve_qp(P, pd.Series({"b": -8, "a": -1}), G, pd.Series({"cap a": 5, "cap b": 3}))
    assert found.x == pytest.approx([1, 3]) and found.z == pytest.approx([2, 0])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"G": [[1, 1]]}, "G and h go together"),
        ({"A": [[1, 1, 1]], "b": [1]}, "A has 3 columns"),
        ({"G": [[1, 1]], "h": [1, 2]}, "h must have 1 entries"),
        ({"G": [[1, 1]], "h": [np.nan]}, r"h\[0\] is nan"),
        ({"A": sp.csc_array([[1, np.inf]]), "b": [1]}, r"A\[0, 1\] is inf"),
        ({"q": np.array([0, np.nan])}, r"q\[1\] is NaN"),
        ({"lb": np.array([0.0, 2]), "ub": np.ones(2)}, r"lb\[1\] = 2.0 > ub\[1\]"),
        ({"P": np.ones((2, 3))}, "P must be a square"),
        ({"lower": 0}, "Use lb="),
        ({"A_eq": [1, 1]}, "Use A="),
        ({"solver": "osqp"}, "Use method="),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(InputError, match=cause):
        smplcp.solve_qp(**{"P": np.eye(2), "q": [1, 1]} | changes)


def test_an_answer_as_a_start_and_for_check():
    answer = smplcp.solve_qp(np.eye(2), [-1, 1], lb=0)
    assert smplcp.check((np.eye(2), [-1, 1]), answer).success
    with pytest.raises(InputError, match="Give its x"):
        smplcp.solve_qp(np.eye(2), [-1, 1], G=[1, 1], h=-1, initvals=answer)
