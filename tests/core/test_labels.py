import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import smplcp
from smplcp import InputError, Problem, Solver, solve, solve_many
from smplcp.core.labels import aligned_with

# Z is planted: its entries are at the lower bound, inside, at the upper bound, and inside.
M = np.array([[4.0, -1, 0, 1], [-2, 5, -1, 0], [0, -1, 3, -1], [0.5, 0, -1, 6]])
LOWER, UPPER, Z = np.array([-1.0, 0, 0.5, -3]), np.array([5.0, 4, 2, 7]), np.array([-1, 3, 2, -2.5])
Q = np.array([2, 0, -1, 0]) - M @ Z
GOODS, SHUFFLE = ["wheat", "corn", "soy", "rye"], [2, 0, 3, 1]
FRAME, SERIES = pd.DataFrame(M, GOODS, GOODS), pd.Series(Q, GOODS)
BOX = {"lower": LOWER, "upper": UPPER}


def shuffled(values, index=GOODS):
    return pd.Series(values, index).iloc[SHUFFLE]


def assert_planted(result):
    np.testing.assert_allclose(result.z, Z, atol=1e-7)


@pytest.mark.parametrize(
    "index",
    [
        GOODS,
        [3, 1, 0, 2],
        [10, 20, 30, 40],
        [0.5, np.nan, -1, 1],
        pd.date_range("2024-01-01", periods=4),
        pd.CategoricalIndex(GOODS),
        pd.MultiIndex.from_product([["b", "a"], [1, 2]]),
    ],
)
def test_vectors_follow_the_matrix(index):
    frame, q = pd.DataFrame(M, index, index), shuffled(Q, index)
    box = {"lower": shuffled(LOWER, index)[::-1], "upper": shuffled(UPPER, index).to_frame().T}
    problem = Problem(frame, q.to_frame(), **box, z0=shuffled(Z, index))
    np.testing.assert_array_equal([problem.q, problem.lower, problem.z0], [Q, LOWER, Z])
    assert_planted(solve(frame, q, **box))
    assert_planted(Solver(frame, **box).solve(q))
    assert_planted(Solver(frame).solve(q, **box))
    assert_planted(Solver(pickle.loads(pickle.dumps(problem))).solve(q))
    assert_planted(solve_many([(frame, q)], **box)[0])


def test_equations_and_unknowns_may_have_different_names():
    equations = ["e1", "e2", "e3", "e4"]
    frame = pd.DataFrame(M, equations, GOODS)
    assert_planted(solve(frame, shuffled(Q, equations), lower=shuffled(LOWER), upper=UPPER))
    assert_planted(solve(pd.DataFrame(M, columns=GOODS), shuffled(Q), **BOX))


def test_labels_match_across_spellings():
    frame = pd.DataFrame(M, [7, 8, 9, 10], ["7", "8", "9", "10"])
    assert_planted(solve(frame, shuffled(Q, [7.0, 8, 9, 10]), **BOX))
    assert_planted(solve(FRAME, shuffled(Q).rename(str.title), **BOX))


@pytest.mark.parametrize(
    ("matrix", "q"),
    [
        (FRAME, pd.Series(Q)),
        (pd.DataFrame(M), SERIES),
        (pd.DataFrame(M), pd.Series(Q, [0, 2, 3, 9])),
        (pd.DataFrame(M, index=[1, 2, 3, 4]), pd.Series(Q)),
        (M, pd.Series(Q, SHUFFLE)),
        (pd.DataFrame(M, list("aabc"), list("aabc")), pd.Series(Q, list("aabc"))),
    ],
)
def test_position_holds_where_no_label_says_otherwise(matrix, q, caplog):
    assert_planted(solve(matrix, q, **BOX))
    assert not caplog.text


def test_unrelated_labels_go_by_position_with_a_warning(caplog):
    assert_planted(solve(FRAME, pd.Series(Q, list("abcd")), **BOX))
    assert "q and M's rows have no label in common" in caplog.text


@pytest.mark.parametrize(
    ("matrix", "q", "upper", "cause"),
    [
        (FRAME.iloc[:, SHUFFLE], SERIES, 9, "one has 'soy' where the other has 'wheat'"),
        (pd.DataFrame(M).iloc[SHUFFLE], Q, 9, "M's columns and M's rows are in different orders"),
        (FRAME, SERIES.rename({"soy": "oat"}), 9, "'oat' is only in q, and 'soy' is only in M's"),
        (FRAME, SERIES[:3], 9, "'rye' is only in M's rows"),
        (FRAME, SERIES.iloc[[0, 1, 2, 3, 3]], 9, "5 labels in q, but 4 in M's rows"),
        (pd.DataFrame(M, list("aabc")), pd.Series(Q, list("abca")), 9, "'a' is repeated"),
        (pd.DataFrame(M), pd.Series(Q).sort_values(), 9, "default index"),
        (M, SERIES, shuffled(UPPER), "labels of (upper and q|q and upper) are in different orders"),
    ],
)
def test_what_cannot_be_aligned_is_refused(matrix, q, upper, cause):
    for call in solve, Problem, smplcp.compare:
        with pytest.raises(InputError, match=cause):
            call(matrix, q, upper=upper)
    with pytest.raises(InputError, match=cause):
        solve_many(matrix, [q], upper=upper)


def test_analyze_refuses_shuffled_columns():
    with pytest.raises(InputError, match=r"M\[M.index\]"):
        smplcp.analyze(FRAME.iloc[:, SHUFFLE])


def test_tables_of_right_sides_and_bounds():
    scales = {"dry": 1, "wet": 2, "hot": 3}
    q, lower, upper = (
        pd.DataFrame({case: shuffled(scale * values) for case, scale in scales.items()})
        for values in (Q, LOWER, UPPER)
    )
    for table in q, q.T:
        results = solve_many(FRAME, table, lower=lower.T.sort_index(), upper=upper)
        np.testing.assert_allclose([each.z for each in results], np.outer([1, 2, 3], Z), atol=1e-7)
    with pytest.raises(InputError, match=r"Problem 1: .* different orders"):
        solve_many(M, [SERIES, shuffled(Q)])


@pytest.mark.parametrize("fill", [0.0, 1.0])
def test_a_sparse_frame_stays_sparse(fill):
    problem = Problem(FRAME.astype(pd.SparseDtype(float, fill)), shuffled(Q), **BOX)
    assert sp.issparse(problem.M) == (fill == 0)
    assert_planted(solve(problem))


def test_each_side_of_a_rectangular_matrix():
    A = pd.DataFrame(M[:, :2], GOODS, ["x", "y"])
    assert aligned_with(A, "A", 0, b=shuffled(Q))[0].tolist() == Q.tolist()
    lower, upper = aligned_with(A, "A", 1, lower=pd.Series({"y": 2, "x": 1}), upper=None)
    assert (lower.tolist(), upper) == ([1, 2], None)
