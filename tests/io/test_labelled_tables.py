import numpy as np
import pandas as pd
import pytest

from smplcp import InputError, load
from smplcp.io import load_matrix
from smplcp.study.problems import open_problem
from tests.io.support import M, Q, assert_same

GOODS, SHUFFLE, UPPER = ["wheat", "corn", "soy"], [2, 0, 1], np.array([1, np.inf, 3])
FRAME, VECTORS = pd.DataFrame(M, GOODS, GOODS), pd.DataFrame({"q": Q, "upper": UPPER}, GOODS)


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
@pytest.mark.parametrize(
    "index",
    [
        GOODS,
        pd.Index(GOODS, name="good"),
        [0, 1, 2],
        [30, 10, 20],
        pd.Index([1, 2, 3], name="node"),
        pd.Index([101, 205, 150], name="code"),
        pd.MultiIndex.from_tuples([("north", "oil"), ("north", "gas"), ("south", "oil")]),
    ],
)
def test_files_follow_the_rows_of_the_matrix(write, caplog, index, options):
    matrix = write(pd.DataFrame(M, index, index).iloc[:, ::-1].to_csv(**options), "M.csv")
    problem = load(matrix, write(VECTORS.set_axis(index).iloc[SHUFFLE].to_csv(**options)))
    assert_same(problem.M, M)
    assert_same([problem.q, problem.upper], [Q, UPPER])
    assert "M's columns were put in the order of its rows" in caplog.text
    assert "q was put in the order of M's labels" in caplog.text
    assert_same(load_matrix(matrix), M)


@pytest.mark.parametrize(
    "matrix",
    [
        FRAME.to_csv(),
        FRAME.to_csv(index=False),
        FRAME.to_csv(header=False),
        FRAME.to_csv(sep=" ", index_label=False),
        FRAME.reset_index(names="good").to_csv(),
        FRAME.set_axis(["e1", "e2", "e3"]).to_csv(),
        FRAME.to_csv().replace("\n", "\n,[t],[t],[t]\n", 1),
    ],
)
@pytest.mark.parametrize(
    "q",
    [
        "soy,-3\nwheat,-1.5\ncorn,2.25\n",
        "soy,wheat,corn\n-3,-1.5,2.25\n",
        "q,good\n-3,Soy\n-1.5,Wheat\n2.25,Corn\n",
        ",good,q\n0,soy,-3\n1,wheat,-1.5\n2,corn,2.25\n",
    ],
)
def test_wherever_the_labels_stand(write, matrix, q):
    assert_same(load(write(matrix, "M.csv"), write(q)).q, Q)


def test_one_table_and_later_vectors(write):
    problem = load(write(FRAME.iloc[:, SHUFFLE].join(VECTORS).to_csv(), "all.csv"))
    assert_same(problem.M, M)
    assert_same([problem.q, problem.upper], [Q, UPPER])
    doubled = 2 * VECTORS.q.iloc[SHUFFLE]
    assert_same(open_problem(problem, write(doubled.to_csv())).q, 2 * Q)
    assert_same(load(write(FRAME.to_csv()), doubled).q, 2 * Q)


def test_long_tables_numbered_in_order_only_at_first(write):
    rng, n = np.random.default_rng(0), 240
    matrix, q = rng.integers(10, size=(n, n)), rng.normal(size=n)
    order = np.r_[:210, 210 + rng.permutation(30)]
    table = pd.DataFrame(matrix).iloc[order].to_csv()
    problem = load(write(table, "M.csv"), write(pd.Series(q).to_csv()))
    assert_same(problem.M, matrix[np.ix_(order, order)])
    assert_same(problem.q, q[order])


def test_labels_that_cannot_be_matched(write, caplog):
    named, plain = (
        write(FRAME.to_csv(), "M.csv"),
        write(FRAME.to_csv(None, header=False, index=False), "P.csv"),
    )
    with pytest.raises(InputError, match=r"file\.txt: .* 'oat' is only in q"):
        load(named, write("oat,1\nwheat,2\ncorn,3\n"))
    with pytest.raises(InputError, match=r"M's columns and M's rows are in different orders"):
        load(write(FRAME.set_axis(["corn", "wheat", "oat"]).to_csv()), Q)
    with pytest.raises(InputError, match=r"u\.csv: .* upper and q are in different orders"):
        load(plain, write(VECTORS.q.to_csv()), upper=write(VECTORS.upper[::-1].to_csv(), "u.csv"))
    assert_same(load(plain, write("node,q\n3,1\n1,2\n2,3\n")).q, [1, 2, 3])
    assert "the row numbers of q are out of order" in caplog.text
