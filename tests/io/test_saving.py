import csv
import dataclasses
import json
import os

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from smplcp import InputError, Problem, Result, Status
from smplcp.core.result import Attempt, Check, Interval, WorkerReport
from smplcp.files.opening import atomic_write, check_writable
from smplcp.io import load, load_result, record, save
from smplcp.io.saving import check_savable
from tests.io.support import M, Q, assert_same, refusal

ENDINGS = [".npz", ".mat", ".mtx", ".csv", ".mtx.gz", ".CSV.gz"]
AWKWARD = np.array([-0.0, 5e-324, 1.7976931348623157e308, 0.1 + 0.2, -1e22, 1 / 3])


def problems():
    random = np.random.default_rng(0)
    matrix = sp.random_array((18, 18), density=0.2, rng=random)
    lower, upper = np.tile([-np.inf, 0.0, -1.5], 6), np.tile([np.inf, 2.5], 9)
    return [
        Problem(matrix, np.tile(AWKWARD, 3), lower, upper, z0=random.normal(size=18), grid=(3, 6)),
        Problem(np.outer(AWKWARD, [1, 0, -1, 0.5, 0.25, 0]), AWKWARD),
        Problem(sp.csr_array((2, 2)), [1, 2]),
        Problem([[2]], [-1]),
        Problem(np.empty((0, 0)), []),
        Problem(sp.csr_array((0, 0)), []),
    ]


def result(z=AWKWARD, **changes):
    fields = {
        "z": z,
        "w": np.resize([np.nan, np.inf, -np.inf, 2.5], len(z)),
        "status": Status.DIVERGED,
        "message": '=1+1;=cmd|"x",\n@SUM(A1) # é\t%',
        "residual": float("inf"),
        "objective": -1 / 3,
        "iterations": 7,
        "method": "+sor",
        "seconds": 0.25,
        "history": tuple(Check(k, k / 3, 0.1, 10.0**-k) for k in range(40)),
        "certificate": z[::-1],
        "workers": (WorkerReport(3, 0.1, 0.2),),
        "attempts": (Attempt("sor", "-why", 3, "stalled"),),
        "trace": (Interval(0, "sweeping", 0.0, 0.5),),
        "emulated": True,
        "settings": {"omega": 1.5, "sweeps": (1, 2), "stop": None, "more": {1: [True], "$x": 2}},
        "details": {"pivots": 12},
    }
    return Result(**fields | changes)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("problem", problems(), ids=repr)
def test_a_problem_comes_back_exactly(tmp_path, ending, problem):
    path = tmp_path / f"problem{ending}"
    save(path, problem)
    loaded = load(path)
    for name in ("M", "q", "lower", "upper"):
        assert_same(getattr(loaded, name), getattr(problem, name))
    assert sp.issparse(loaded.M) == sp.issparse(problem.M)
    assert loaded.grid == problem.grid
    assert np.array_equal(loaded.z0, problem.z0)
    assert os.listdir(tmp_path) == [path.name]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    "saved", [result(), result(np.ones(1), certificate=None), result(np.empty(0))], ids=repr
)
def test_a_result_comes_back_exactly(tmp_path, ending, saved):
    save(tmp_path / f"result{ending}", saved)
    loaded = load_result(tmp_path / f"result{ending}")
    for field in dataclasses.fields(Result):
        actual, expected = getattr(loaded, field.name), getattr(saved, field.name)
        if isinstance(expected, np.ndarray):
            assert_same(actual, expected)
        else:
            assert repr(actual) == repr(expected)


def test_settings_that_json_lacks(tmp_path):
    loop = []
    loop.append(loop)
    odd = {"x": np.arange(3.0), "k": np.int64(4), "stop": len, "loop": loop}
    save(tmp_path / "r.csv", result(details=odd))
    details = load_result(tmp_path / "r.csv").details
    assert_same(details["x"], [0, 1, 2])
    assert (details["k"], details["stop"]) == (4, repr(len))


def test_other_programs_read_our_files(tmp_path):
    problem, saved = Problem(sp.csr_array(M), Q), result(Q)
    for ending in ENDINGS[:4]:
        save(tmp_path / f"p{ending}", problem)
        save(tmp_path / f"r{ending}", saved)
    assert_same(sp.load_npz(tmp_path / "p.npz"), M)
    assert_same(scipy.io.mmread(tmp_path / "p.mtx"), M)
    assert_same(scipy.io.loadmat(tmp_path / "p.mat")["M"], M)
    assert_same(pd.read_csv(tmp_path / "p.csv").query("name == 'q'")["value"], Q)
    assert_same(scipy.io.mmread(tmp_path / "r.mtx").ravel(), Q)
    with np.load(tmp_path / "r.npz") as npz:
        for file in (npz, scipy.io.loadmat(tmp_path / "r.mat"), pd.read_csv(tmp_path / "r.csv")):
            assert_same(np.ravel(file["z"]), Q)
            assert np.ravel(file["status"])[0] == "diverged"
        assert json.loads(str(npz["settings"]))["omega"] == 1.5


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula(tmp_path, separator):
    save(tmp_path / "r.csv", result(abs(Q), w=abs(Q)))
    with open(tmp_path / "r.csv", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]


def test_a_csv_file_survives_a_spreadsheet(tmp_path):
    save(tmp_path / "p.csv", Problem(M, Q, upper=7))
    table = pd.read_csv(tmp_path / "p.csv")
    table.iloc[:, ::-1].assign(remark="x").to_csv(
        tmp_path / "p.csv", sep=";", decimal=",", index=False, encoding="utf-16"
    )
    problem = load(tmp_path / "p.csv")
    assert_same(problem.M, M)
    assert_same(problem.upper, [7, 7, 7])


@pytest.mark.parametrize("ending", ENDINGS[:4])
def test_kinds_and_versions(tmp_path, monkeypatch, ending):
    problem, solved = tmp_path / f"p{ending}", tmp_path / f"r{ending}"
    save(problem, Problem(M, Q))
    save(solved, result(2 * Q))
    assert_same(load(problem, z0=solved).z0, 2 * Q)
    assert "holds a result" in refusal(load, solved)
    assert "not a result" in refusal(load_result, problem)
    with monkeypatch.context() as future:
        future.setattr(record, "VERSION", 2)
        save(problem, Problem(M, Q))
    assert "version 2" in refusal(load, problem)


def test_a_failed_write_keeps_the_old_file(write):
    path = write("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert os.listdir(path.parent) == [path.name]


def test_writing_keeps_a_link_and_the_permissions(write):
    path = write("old")
    path.chmod(0o640)
    link = path.with_name("link")
    link.symlink_to(path)
    with atomic_write(link) as stream:
        stream.write(b"new")
    assert link.is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


def test_unwritable_paths(tmp_path):
    check_savable(tmp_path / "fine.npz")
    assert not os.listdir(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    for path, cause in [
        (tmp_path / "missing" / "r.npz", "missing does not exist"),
        (tmp_path, "is a folder"),
        (tmp_path / "pipe", "not a regular file"),
        (tmp_path / ("x" * 300), "too long"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_writable(path)
    with pytest.raises(InputError, match=r"must end in one of \.npz"):
        check_savable(tmp_path / "r.xlsx")
    with pytest.raises(InputError, match="a Problem or a Result"):
        save(tmp_path / "r.npz", M)
