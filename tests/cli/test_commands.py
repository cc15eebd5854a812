import math
from pathlib import Path

import pytest

import smplcp
from smplcp.methods.registry import METHODS
from tests.cli.test_solve import document
from tests.study.support import read_csv

SWEEP = """
[grid]
problem = ["bearing:n=10"]
method = ["sor", "sync"]
omega = [1.2, 1.5, 1.8]
workers = [1, 2]
"""


def test_compare_prints_one_row_a_method(run):
    outcomes, used, notes = run("compare bearing:n=12").stdout.split("\n\n")
    _, header, *rows = (line.split() for line in outcomes.splitlines())
    assert header[2:] == [
        "status",
        "phases",
        "worker",
        "seconds",
        "speed-up",
        "waiting",
        "residual",
    ]
    assert used.splitlines()[1].split()[2:] == ["omega", "overlap", "phase", "seconds"]
    assert notes.startswith("Problem: bearing:n=12 on threads.")
    assert [row[:3] for row in rows] == [
        ["sor", "1", "solved"],
        *([mode, "2", "solved"] for mode in ("sync", "chaotic", "async")),
    ]


def test_compare_on_a_machine_with_a_list_of_workers(run):
    command = "compare bearing:n=12 --methods sor,sync --machine crystal --workers 1,2,4"
    assert "emulated seconds" in run(command).stdout
    serial, *others = document(run(f"{command} --json"))["runs"]
    assert [row["workers"] for row in others] == [1, 2, 4]
    for row in others:
        assert row["speedup"] == pytest.approx(serial["seconds"] / row["seconds"])


def test_compare_exits_with_1_if_a_run_is_unsolved_and_2_if_none_can_start(run):
    assert "iteration_limit" in run("compare bearing:n=12 --max-iter 2", code=1).stdout
    Path("M.txt").write_text("0 1\n1 0\n")
    assert "positive diagonal" in run("compare M.txt q.txt", code=2).stderr


def test_compare_saves_its_table_but_not_over_its_input(run):
    command = "compare M.txt q.txt --methods sor,sync --omega 1.1,1.2 --out"
    assert "one value for each worker" in run(f"{command} rows.csv").stdout
    rows = [(row["problem"], row["method"], row["status"]) for row in read_csv("rows.csv")]
    assert rows == [("M.txt", "sor", "solved"), ("M.txt", "sync", "solved")]
    assert "would replace" in run(f"{command} q.txt", code=2).stderr


def test_analyze_needs_no_q(run):
    found = document(run("analyze M.txt --json"))
    assert (found["m_matrix"], found["jacobi_radius"]) == (True, pytest.approx(0.5))
    lines = [" ".join(line.split()) for line in run("analyze laplacian:n=9").stdout.splitlines()]
    assert f"best omega for SOR {2 / (1 + math.sin(math.pi / 10)):.6g}" in lines
    assert "sor 0 < omega < 2 Cryer 1969, Theorem 3.1" in lines


def test_every_method_is_listed_and_described(run):
    assert [entry["name"] for entry in document(run("methods --json"))] == list(METHODS)
    listing = run("methods").stdout
    for name, method in METHODS.items():
        text = run(f"methods {name}").stdout
        assert method.__doc__.splitlines()[0] in listing
        assert all(f"--{option.replace('_', '-')} " in text for option in method.option_names())


def test_the_gallery_is_listed_described_and_saved(run):
    assert [entry["name"] for entry in document(run("gallery --json"))] == smplcp.gallery.names()
    assert "eccentricity  0.8" in run("gallery bearing:n=4 --out b.mtx").stdout
    assert (smplcp.load("b.mtx").q == smplcp.gallery.bearing(4).q).all()


def test_sweep_writes_rows_then_a_summary_and_carries_on(run):
    Path("study.toml").write_text(SWEEP)
    assert "12 runs: 12 solved" in run("sweep study.toml --out runs.csv").stdout
    again = document(run("sweep study.toml --out runs.csv --json"))
    assert (again["planned"], again["resumed"], len(read_csv("runs.csv"))) == (12, 12, 12)
    assert again["best"][0]["seconds"] == min(row["seconds"] for row in again["runs"])


@pytest.mark.parametrize(
    "flags",
    ["--plot a.png --x omgea", "--plot a.png --measure speed", "--x omega", "--plot a.gif",
     "--plot a.png --x omega --y omega", "--jobs 0"],
)  # fmt: skip
def test_sweep_checks_its_flags_before_it_writes(run, flags):
    Path("study.toml").write_text(SWEEP)
    run(f"sweep study.toml --out runs.csv {flags}", code=2)
    assert not Path("runs.csv").exists()


@pytest.mark.parametrize(
    ("command", "label"),
    [
        ("solve bearing:n=10", "free boundary"),
        ("solve M.txt q.txt", "sweeps per worker"),
        ("solve bearing:n=10 --method sync --workers 2 --figure timeline", "sweeping"),
        ("compare bearing:n=10", "chaotic, 2 workers"),
        ("compare bearing:n=10 --machine crystal --workers 1,2", "speed-up over serial SOR"),
        ("sweep study.toml --measure iterations", "sync, workers = 2"),
        ("sweep study.toml --y workers", "time (s)"),
        ("sweep study.toml --figure winners --measure residual", "workers"),
        (
            "solve bearing:n=10 --method sync --machine crystal",
            "bearing:n=10 on crystal (emulated)",
        ),
    ],
)
def test_plot_draws_the_fitting_figure(run, command, label):
    Path("study.toml").write_text(SWEEP)
    run(f"{command} --plot figure.svg")
    assert f"<!-- {label} -->" in Path("figure.svg").read_text()
