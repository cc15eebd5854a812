"""Whatever could be a bound, another M or a list of entries is used, or named."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.io

from smplcp.io import load, load_matrix
from smplcp.io.tables import reading
from tests.io.support import M, Q, assert_same, refusal

INF = np.inf
LOWER, UPPER = [-1, -INF, 0], [INF, 1.5, INF]
VECTORS = pd.DataFrame({"q": Q, "lower": [-1, None, 0], "upper": [None, 1.5, None]})
ENTRIES = [(i, j, M[i, j]) for j in range(3) for i in range(3) if M[i, j]]


@pytest.fixture(params=["by cells", "in bulk"], autouse=True)
def parser(request, monkeypatch):
    if request.param == "in bulk":
        monkeypatch.setattr(reading, "_SAMPLE_BYTES", 1)


@pytest.fixture
def matrix(write):
    return write(savetxt(M), "M.txt")


@pytest.fixture
def mat(tmp_path):
    def make(**variables):
        scipy.io.savemat(tmp_path / "case.mat", variables)
        return tmp_path / "case.mat"

    return make


def savetxt(table, **options):
    np.savetxt(text := io.StringIO(), table, **options)
    return text.getvalue()


def lines(form, first=1, entries=ENTRIES):
    return "".join(form.format(i + first, j + first, value) + "\n" for i, j, value in entries)


@pytest.mark.parametrize(
    "content",
    [
        VECTORS.to_csv(),
        VECTORS.to_csv(index=False),
        VECTORS.to_csv(sep=";", decimal=","),
        VECTORS.to_csv(sep="\t", index=False),
        VECTORS[["upper", "lower", "q"]].to_csv(index=False),
        VECTORS.to_csv(header=["q [N]", "Lower bound (mm)", "x_upper/mm"], index_label="node"),
        "".join(f",,{line},\n" for line in VECTORS.to_csv(index=False).split()),
        "label,q,lb,ub\n,-1.5,-1,\n,2.25,,1.5\n,-3,0,\n",
        "q,lower,upper\n[N],[m],\n-1.5,-1,\n2.25,,1.5\n-3,0,\n",
        savetxt(np.c_[Q, LOWER, UPPER], header="q lower upper"),
        savetxt(np.c_[Q, LOWER, UPPER], header="Case 2\nq, lower, upper"),
        savetxt(np.c_[Q, LOWER, UPPER], header="q,lb,ub", delimiter=","),
        savetxt(np.c_[Q, LOWER, UPPER], header="q (N) lower (mm) upper bound", comments=""),
        '"q" "lower..mm." "upper.bound"\n"1" -1.5 -1 NA\n"2" 2.25 NA 1.5\n"3" -3 0 Inf\n',
        '"q","lower","upper"\n"4",-1.5,-1,NA\n"7",2.25,NA,1.5\n"9",-3,0,NA\n',
        "q lower upper\n1 -1.5 -1 NA\n2 2.25 NA 1.5\n3 -3 0 NA\n",
    ],
)
def test_bounds_as_tools_write_them(matrix, write, caplog, content):
    problem = load(matrix, write(content))
    assert_same([problem.q, problem.lower, problem.upper], [Q, LOWER, UPPER])
    assert not caplog.records


@pytest.mark.parametrize(
    "content",
    [
        VECTORS.upper.to_csv(),
        VECTORS.upper.to_csv(index=False),
        VECTORS.upper.rename(None).to_csv(),
        VECTORS.upper.rename(None).to_csv(index=False),
        "upper\n\n1.5\n\n",
        "lower,upper\n,\n0,1.5\n,\n",
        "NA\n1.5\nNA\n",
        ",1.5,\n",
    ],
)
def test_blanks_in_a_file_of_bounds(matrix, write, content):
    assert_same(load(matrix, Q, upper=write(content)).upper, UPPER)


def test_a_first_bound_is_not_taken_for_all_in_silence(matrix, write, caplog):
    assert_same(load(matrix, Q, upper=write("upper\n2\n\n\n")).upper, [2, INF, INF])
    assert_same(load(matrix, Q, upper=write("upper\n2\n")).upper, [2, 2, 2])
    assert "taken for all 3" in caplog.text


def test_two_columns_of_integers_are_not_one_of_decimals(matrix, write):
    problem = load(matrix, write("q,upper (mm)\n-1,10\n-2,25\n3,5\n"))
    assert_same([problem.q, problem.upper], [[-1, -2, 3], [10, 25, 5]])


def test_a_column_of_M_that_sounds_like_a_bound(write, caplog):
    load(write("a,q,max\n4,-1,9\n-2,-2,9\n"))
    assert "'max' was read as one of M" in caplog.text


def test_one_bound_and_spare_line_ends(matrix, write):
    assert_same(load(matrix, Q, upper=write("2\n\n\n")).upper, [2, 2, 2])


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("whole", [True, False])
def test_numbered_columns(write, index, whole):
    matrix, q = (M.astype(int), Q.astype(int)) if whole else (M, Q)
    table = pd.DataFrame(matrix)
    for both in table.assign(q=q), pd.concat([pd.Series(q, name="q"), table], axis=1):
        problem = load(write(both.to_csv(index=index)))
        assert_same(np.c_[problem.M, problem.q], np.c_[matrix, q])
    problem = load(write(table.to_csv(index=index)), write(pd.Series(q).to_csv(index=index), "q"))
    assert_same(np.c_[problem.M, problem.q], np.c_[matrix, q])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("q,lower,upper\n,0,1\n,0,1\n,0,1\n", "'q' has no values"),
        ("q,upper\n-1,5,1\n-2,5,1\n-3.5,5,1\n", "2 headings for 3 columns"),
        ("q lower upper\n-1.5 1\n-2 1\n-3 1\n", "3 headings for 2 columns"),
        ("q,upper\n-1.5,1\n,1\n-3,1\n", "line 3: a cell is empty"),
        ("q,lower,upper\nabout 1,0,\n2,,1\n3,0,\n", "line 2: 'about 1' is not a number"),
        ('q\n"#DIV/0!"\n1\n2\n3\n', "line 2: '#DIV/0!' is not a number"),
        ("q,upper (mm),upper (in)\n-1.5,1,2\n2,1,2\n-3,1,2\n", "could each be upper"),
    ],
)
def test_headings_that_do_not_fit(matrix, write, content, cause):
    assert cause in refusal(load, matrix, write(content))


def test_a_last_column_without_a_heading_moves_none(matrix, write, caplog):
    problem = load(matrix, write("q,upper,\n1,5,7\n2,5,7\n3,5,7\n"))
    assert_same([problem.q, problem.upper], [[1, 2, 3], [5, 5, 5]])
    assert "(column 3) was not read" in caplog.text


def test_a_column_of_unknown_meaning(matrix, write, caplog):
    path = write(VECTORS.to_csv(columns=["q", "upper"], header=["q", "cap"], na_rep="inf"))
    assert_same(load(matrix, path).upper, [INF] * 3)
    assert "cap was not read as a bound" in caplog.text
    caplog.clear()
    table = pd.DataFrame(M).assign(force=Q, cap=VECTORS.upper)
    problem = load(write(table.to_csv()), names={"q": "force", "upper": "cap"})
    assert_same([problem.q, problem.upper], [Q, UPPER])
    assert not caplog.records


@pytest.mark.parametrize("names", [("xl", "xu"), ("lbx", "ubx"), ("LowerBound", "upper_limits")])
def test_other_names_of_bounds(mat, names):
    problem = load(mat(M=M, q=Q, **dict(zip(names, (LOWER, UPPER), strict=True))))
    assert_same([problem.lower, problem.upper], [LOWER, UPPER])


@pytest.mark.parametrize(
    ("other", "warning"),
    [
        ({"obstacle": Q}, "obstacle was not read as a bound"),
        ({"xmin": 0, "xmax": 1}, "xmin, xmax were not read as bounds"),
        ({"bounds": np.c_[LOWER, UPPER]}, "bounds was not read"),
        ({"K": M.T}, "K (3 x 3) was not read as M"),
        ({"tol": 1e-8, "title": "upper plate"}, None),
    ],
)
def test_what_is_left_over_is_named(mat, caplog, other, warning):
    assert_same(load(mat(A=M, q=Q, **other)).M, M)
    assert warning in caplog.text if warning else not caplog.records


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("row,col,value\n" + lines("{},{},{}"), None),
        ("data;j;i\n" + lines("{2};{1};{0}", 0), None),
        ("# i j a\n" + lines("{} {} {}"), None),
        (pd.DataFrame(ENTRIES, columns=["row", "column", "x"]).to_csv(), None),
        (pd.DataFrame(ENTRIES).to_csv(index=False), "read as a header"),
        (lines("{} {} {}"), "counted from 1"),
        (lines("{},{},{}", 0, ENTRIES[::-1]), "counted from 0"),
        (savetxt([*np.add(ENTRIES, (1, 1, 0)), (3, 3, 0)]), "counted from 1"),
        (pd.DataFrame(M).stack().to_csv(), None),
        ("3 3 7\n" + lines("{} {} {}"), "read as the size"),
    ],
)
def test_triplets(write, caplog, content, warning):
    assert_same(load(write(content), Q).M, M)
    assert warning in caplog.text if warning else not caplog.records


def test_three_triplets_or_a_dense_matrix(write, caplog):
    path = write("1 1 2.5\n1 2 -1\n2 2 4.5\n")
    assert_same(load(path, Q).M, np.loadtxt(path))
    assert "could be entries" in caplog.text
    assert_same(load(path, [1, 1]).M, [[2.5, -1], [0, 4.5]])
    assert "one triangle, which was taken as it stands" in caplog.text
    assert_same(load_matrix(write("i,j,v\n1,1,2\n2,2,3\n3,3,4\n")), np.diag([2, 3, 4]))
    caplog.clear()
    load(write("2 1 0\n1 2 1\n0 1 2\n"), Q)
    assert not caplog.records


def test_a_list_that_was_cut_short(write):
    path = write("3 3 9\n" + lines("{} {} {}"))
    assert "promise 9 entries, but 7 follow" in refusal(load, path, Q)


def test_triangles_of_finite_element_codes(write):
    K = np.array([[4, -1, 0, 0.5], [-1, 5, -2, 0], [0, -2, 6, -3], [0.5, 0, -3, 7]])
    upper = [(i, j, K[i, j]) for j in range(4) for i in range(j + 1)]
    assert_same(load_matrix(write(lines("{} {}  {:.13e}", 1, upper), "job.sti")), K)
    freedoms = ["9,1", "9,2", "12,1", "12,2"]
    abaqus = "".join(f"{freedoms[j]}, {freedoms[i]},  {value:.15e}\n" for i, j, value in upper)
    assert_same(load_matrix(write(abaqus, "job_STIF1.mtx")), K)
    assert_same(load(write(abaqus), np.ones(4)).M, K)
    assert_same(load_matrix(write(lines("{} {} {}"), "job_STIF1.mtx")), M)
