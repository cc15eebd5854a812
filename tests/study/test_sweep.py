import signal

import numpy as np
import pandas as pd
import pytest

import smplcp
from smplcp import InputError, gallery, sweep
from smplcp.study.rows import Runs
from tests.study.support import read_csv

GRID = {"problem": "laplacian:n=6", "method": ["sor", "sync"], "omega": [1.0, 1.4], "workers": 2}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "runs.csv"


def test_pandas_reads_rows_that_agree_with_solve(out):
    runs, frame = sweep(GRID, out), pd.read_csv(out)
    assert len(frame) == 4
    for row in frame.itertuples():
        result = smplcp.solve(gallery.laplacian(6), method=row.method, omega=row.omega, workers=2)
        assert (row.status, row.iterations) == ("solved", result.iterations)
        assert row.residual == pytest.approx(result.residual, rel=1e-12, abs=0)
        assert row.sweeps_per_worker == result.iterations
        assert (row.smplcp, row.numpy, row.clock) == (smplcp.__version__, np.__version__, "wall")
    assert frame.workers_used.tolist() == [1, 1, 2, 2]
    assert pd.DataFrame(runs).seconds.tolist() == pytest.approx(frame.seconds.tolist())


def test_runs_that_diverge_or_fail_are_rows():
    problems = {
        "indefinite": smplcp.Problem([[1, -3], [-3, 1]], [-1, -1]),
        "no diagonal": smplcp.Problem([[0, 1], [-1, 0]], [-1, 1]),
        "fine": gallery.laplacian(3),
    }
    runs = sweep(problem=problems, method="sor", omega=1.0)
    assert [(run["problem"], run["status"]) for run in runs] == list(
        zip(problems, ["diverged", "error", "solved"], strict=True)
    )
    assert [run["problem"] for run in runs.best()] == ["fine"]
    assert "positive diagonal" in runs.summary()


def test_settings_that_only_clash_with_each_other_are_rows():
    runs = sweep(
        GRID, method="sync", omega=1.0, machine=["balance21000", "crystal"], workers=[2, 9]
    )
    failed = [(run["machine"], run["workers"]) for run in runs if run["status"] == "error"]
    assert (len(runs), failed) == (4, [("balance21000", 9)])
    assert {run["clock"] for run in runs if run["status"] != "error"} == {"emulated"}


def test_the_best_settings_go_by_the_median_of_finished_repeats():
    runs = sweep(GRID, method="sor", omega=[1.0, 1.2, 1.4], repeats=3)
    times = {1.0: [1, 5, 6], 1.2: [4, 9, 3], 1.4: [1, 1, 1]}
    rows = [run | {"seconds": times[run["omega"]][run["repeat"] - 1]} for run in runs]
    rows[-1]["status"] = "stalled"
    assert [(row["omega"], row["seconds"]) for row in Runs(rows).best()] == [(1.2, 4)]


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", "\t=a", " =a", "'=a", '=a,"b"\nc'])
def test_text_never_becomes_a_formula(out, name):
    study = {"problem": {name: gallery.laplacian(3)}, "method": "sor", "lower": -1}
    (run,) = sweep(study, out)
    (cells,) = read_csv(out)
    assert cells["problem"].startswith("'")
    assert cells["lower"] == "-1"
    assert run["problem"].split() == name.split()
    assert sweep(study, out).resumed == 1


def test_a_file_cut_inside_a_row_is_completed(out):
    study = {**GRID, "problem": {'Größe, "1"': gallery.laplacian(4)}, "method": "sor"}
    sweep(study, out)
    whole, names = out.read_bytes(), [row["run"] for row in read_csv(out)]
    ends = [place for place, byte in enumerate(whole) if byte == ord("\n")]
    inside = range(ends[0], len(whole), 29)
    for cut in {*inside, *range(ends[1] - 2, ends[1] + 18), *range(ends[2] - 2, len(whole) + 1)}:
        out.write_bytes(whole[:cut])
        kept = whole[:cut].count(b"smplcp-sweep-1")
        assert sweep(study, out).resumed == kept
        assert [row["run"] for row in read_csv(out)] == names
        assert out.read_bytes().splitlines()[: kept + 1] == whole.splitlines()[: kept + 1]


def test_a_widened_grid_runs_only_what_is_new_and_a_narrowed_one_loses_nothing(out):
    before = sweep(GRID, out)
    wider = sweep(
        GRID, out, omega=[1.7, 1.4, 1], ordering=["color", "natural", "auto"], tol=1e-8, repeats=2
    )
    assert (len(wider), wider.resumed) == (36, 4)
    rows = read_csv(out)
    assert [float(row["seconds"]) for row in rows[:4]] == [run["seconds"] for run in before]
    assert {row["ordering"] for row in rows[:4]} == {"natural", "auto"}
    assert sweep(GRID, out, omega=1.4).resumed == 2
    assert read_csv(out) == rows


def test_a_file_saved_again_with_notes_carries_on(out):
    sweep(GRID, out)
    frame = pd.read_csv(out).assign(notes="two\nlines")[::-1]
    frame.to_csv(out, index=False, encoding="utf-8-sig", lineterminator="\r\n")
    assert sweep(GRID, out, omega=[1.0, 1.4, 1.5]).resumed == 4
    assert [row["notes"] for row in read_csv(out)] == ["two\nlines"] * 4 + [""] * 2


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda _: b"name,price\napple,3\n", "not the output of a sweep"),
        (lambda _: b"problem,method", "not the output of a sweep"),
        (lambda _: b"\x89PNG\0\1\2\3", "not the output of a sweep"),
        (lambda _: b"\0" * 100, "not the output of a sweep"),
        (lambda data: data.replace(b"sweep-1", b"sweep-2"), "line 2: its format is"),
        (lambda data: data.replace(b"solved,", b'"solved,', 1), "this row is damaged"),
        (lambda data: data + b"my notes\n", "line 6: this row is damaged"),
        (lambda data: data.replace(b"solved,", b"", 1), "line 2: this row is damaged"),
    ],
)
def test_a_file_that_is_not_this_sweeps_is_left_alone(out, spoil, cause):
    sweep(GRID, out)
    out.write_bytes(data := spoil(out.read_bytes()))
    with pytest.raises(InputError, match=cause):
        sweep(GRID, out)
    assert out.read_bytes() == data


def test_another_sweep_or_a_changed_problem_is_refused(out, tmp_path):
    smplcp.save(case := tmp_path / "case.npz", gallery.laplacian(4))
    sweep(GRID, out, problem=case)
    data = out.read_bytes()
    with pytest.raises(InputError, match="another sweep"):
        sweep(GRID, out, problem=case, tol=1e-4)
    smplcp.save(case, gallery.laplacian(4, t=2))
    with pytest.raises(InputError, match="has changed"):
        sweep(GRID, out, problem=case)
    assert out.read_bytes() == data


def test_two_sweeps_cannot_write_one_file(out):
    def intrude(done, total):
        with pytest.raises(InputError, match="another sweep is writing"):
            sweep(GRID, out)

    assert len(sweep(GRID, out, progress=intrude)) == len(read_csv(out)) == 4
    assert list(out.parent.iterdir()) == [out]


def test_a_run_cut_by_ctrl_c_is_not_saved_even_if_it_already_passes(out):
    saved, armed = [], [True]

    def slow_rule(progress):
        if armed and saved[-1] == 2 and progress.residual < 1e-10:
            signal.raise_signal(signal.SIGINT)
        return progress.residual < 1e-12

    def watch(done, total):
        saved.append(len(read_csv(out)))

    runs = sweep(GRID, out, stop=slow_rule, progress=watch)
    assert (saved, runs.interrupted, len(read_csv(out))) == ([0, 1, 2], True, 2)
    armed.clear()
    assert max(run["residual"] for run in sweep(GRID, out, stop=slow_rule)) < 1e-12


def test_objects_and_arrays_are_settings_too():
    methods = [smplcp.Chaotic(sweeps=2), smplcp.Chaotic(sweeps=3)]
    problem = gallery.laplacian(4)
    runs = sweep(problem=problem, method=methods, omega=np.linspace(1, 1.5, 2), upper=np.ones(16))
    assert [(run["sweeps"], run["omega"]) for run in runs] == [(2, 1), (2, 1.5), (3, 1), (3, 1.5)]
    assert runs[0]["objective"] == pytest.approx(
        smplcp.solve(problem.M, problem.q, upper=1).objective
    )
    with pytest.raises(InputError, match="by name"):
        sweep(problem=problem, stop=[lambda p: True, lambda p: False])
