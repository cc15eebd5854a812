"""What 0.1.0 wrote opens whole."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import smplcp
from smplcp.study.ledger import read_runs
from tests import reference

FOLDER = Path(__file__).parent / "0.1.0"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
SUFFIXES = ["npz", "mat", "mtx", "csv"]


def written(name):
    """The fields of a result as its CSV file spells them, read without smplcp."""
    with (FOLDER / f"{name}.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    record = json.loads(rows[0]["smplcp"])
    return record | {key: [float(row[key]) for row in rows] for key in record["arrays"]}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_problems(suffix):
    problem = smplcp.load(FOLDER / f"problem.{suffix}")
    assert reference.dense(problem.M).tolist() == EXPECTED["M"]
    assert (problem.q.tolist(), problem.upper.tolist()) == (EXPECTED["q"], EXPECTED["upper"])
    assert problem.lower.tolist() == [-bound for bound in EXPECTED["upper"]]
    assert problem.grid == (4, 4)
    np.testing.assert_allclose(smplcp.solve(problem).z, EXPECTED["z"], atol=1e-8)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", ["result", "infeasible"])
def test_results_keep_every_field(name, suffix):
    result, fields = smplcp.load_result(FOLDER / f"{name}.{suffix}"), written(name)
    for key in fields.keys() - {"kind", "version", "n", "arrays", "rows"}:
        value = getattr(result, key)
        as_written = value.tolist() if key in fields["arrays"] else json.loads(json.dumps(value))
        assert as_written == fields[key], key
    if name == "result":
        assert result.success and result.z.tolist() == EXPECTED["z"]
        counts = result.iterations, len(result.history), len(result.trace)
        assert counts == (EXPECTED["iterations"], EXPECTED["history"], EXPECTED["trace"])
    else:
        assert result.certificate.tolist() == EXPECTED["certificate"]


def test_the_machine_file():
    machine = smplcp.Machine.load(FOLDER / "machine.toml")
    assert (machine.processors, machine.latency, machine.jitter) == (3, 2e-4, 0.05)
    assert (machine.network, machine.bandwidth) == ("bus", 10e6)


def test_the_sweep_table():
    with (FOLDER / "sweep.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    runs = read_runs(FOLDER / "sweep.csv")
    assert len(runs) == 16
    for run, row in zip(runs, rows, strict=True):
        assert {key: "" if run[key] is None else str(run[key]) for key in row} == row


@pytest.mark.parametrize("kept", [16, 11])
def test_the_sweep_resumes(tmp_path, kept, caplog):
    folder = shutil.copytree(FOLDER, tmp_path / "study")
    table = folder / "sweep.csv"
    lines = table.read_text().splitlines(keepends=True)[: 1 + kept]
    table.write_text("".join(lines))
    stored = list(read_runs(table))
    runs = smplcp.sweep(folder / "sweep.toml", table)
    assert (len(runs), runs.resumed) == (16, kept)
    assert f"{kept} rows written under other prices" in caplog.text
    assert {run["status"] for run in runs} == {"solved"}
    assert runs[:kept] == stored and read_runs(table) == runs
    assert {run["smplcp"] for run in runs[kept:]} <= {smplcp.__version__}


def test_a_sweep_over_presets_and_orderings_resumes(tmp_path):
    table = shutil.copy(FOLDER / "presets.csv", tmp_path)
    runs = smplcp.sweep(FOLDER / "presets.toml", table)
    assert runs.resumed == len(runs) == 8 and runs == read_runs(FOLDER / "presets.csv")


def test_rows_of_this_release_resume_without_a_warning(tmp_path, caplog):
    for _ in range(2):
        runs = smplcp.sweep(FOLDER / "presets.toml", tmp_path / "new.csv")
    assert runs.resumed == 8 and "prices" not in caplog.text


def test_a_pickled_problem_and_result():
    problem, result = pickle.loads((FOLDER / "result.pickle").read_bytes())
    assert problem.M.tolist() == EXPECTED["M"] and smplcp.solve(problem).success
    assert result.success and result.z.tolist() == EXPECTED["z"]
