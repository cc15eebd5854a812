import inspect
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import smplcp
from smplcp.cli import main
from smplcp.core import progress
from smplcp.methods.registry import METHODS
from tests.study.support import start_python


def document(result):
    return json.loads(result.stdout, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))


def test_two_files_give_the_known_solution(run):
    found = document(run("solve M.txt q.txt --json"))
    assert (found["status"], found["n"]) == ("solved", 2)
    assert found["objective"] == pytest.approx(-0.25)
    assert found["residual"] <= 1e-8
    text = run("solve M.txt q.txt").stdout
    assert found["attempts"][0]["reason"] in text
    assert ["z", "0.5", "0"] in [line.split() for line in text.splitlines()]


@pytest.mark.parametrize("mode", ["sor", "sync", "chaotic", "async"])
def test_every_mode_solves_the_public_problems(run, data, mode):
    bearing = [data / "matrices/jnlbrng1.mtx", data / "matrices/jnlbrng1_q.txt"]
    contact = [data / "contact/normal_fc2d_granularflowonwall_02020_00213.mat"]
    for files, objective in (bearing, -0.0483645950882), (contact, -2.41901973996e-4):
        found = document(run(["solve", *files, "--method", mode, "--workers", 2, "--json"]))
        assert found["objective"] == pytest.approx(objective, rel=1e-6)


def test_each_keyword_and_method_option_has_one_flag():
    python_only = {"M", "callback", "progress", "method_options"}
    keywords = set(inspect.signature(smplcp.solve).parameters) - python_only
    options = {option for method in METHODS.values() for option in method.option_names()}
    for command, absent in ("solve", set()), ("compare", {"method", "replay"}):
        flags = [flag.name for flag in main.commands[command].params]
        assert len(flags) == len(set(flags))
        assert (keywords | options) - set(flags) == absent


def test_flags_reach_the_method(run):
    """Bai's section 6: 84 phases, with two sweeps a phase at omega = 1.95."""
    flags = "--method chaotic --omega 1.95 --sweeps 2 --blocks 0:3200,1600:4800,3200:6400"
    found = document(run(f"solve bai {flags} --stop bai --json", code=1))
    assert (found["status"], found["iterations"]) == ("stopped", 84)
    assert [worker["sweeps"] for worker in found["workers"]] == [168] * 3


@pytest.mark.parametrize(
    ("flags", "z"),
    [
        ("--upper 0.25", [0.25, 0]),
        ("--lower none", [1 / 3, -1 / 3]),
        ("--lower -inf --upper inf", [1 / 3, -1 / 3]),
        ("--lower -0.25", [0.375, -0.25]),
        ("--lower bound.txt", [1, 1]),
        ("--method gaor --omega bound.txt", [0.5, 0]),
    ],
)
def test_bounds_from_numbers_and_files(run, flags, z):
    np.savetxt("bound.txt", [1, 1])
    run(f"solve M.txt q.txt {flags} --out z.npz")
    assert smplcp.load_result("z.npz").z == pytest.approx(z, abs=1e-7)


def test_a_saved_result_is_a_start_for_a_gallery_problem(run):
    run("solve bearing:n=8 --out z.csv")
    assert document(run("solve bearing:n=8 --z0 z.csv --json"))["iterations"] == 0


def test_variables_can_be_named_and_the_error_says_how(run):
    scipy.io.savemat("case.mat", {"K": [[2.0]], "C": [[4.0]], "force": [-2.0], "g": [1.0]})
    assert "--names M=NAME" in run("solve case.mat", code=2).stderr
    found = document(run("solve case.mat --names M=C,q=force --json"))
    assert found["objective"] == pytest.approx(-0.5)


def test_a_list_of_workers_gives_one_document(run):
    found = document(run("solve bearing:n=12 --method sync --workers 1,2,4 --json"))
    assert [len(each["workers"]) for each in found["runs"]] == [1, 2, 4]


def test_emulated_seconds_are_labelled(run):
    command = "solve bearing:n=12 --method sync --machine balance21000"
    assert "emulated seconds" in run(command).stdout
    assert document(run(f"{command} --json"))["emulated"] is True


def test_json_has_null_for_what_is_not_finite(run):
    found = document(run("solve M.txt q.txt --method asor --ratio inf --max-iter 0 --json", code=1))
    assert (found["status"], found["settings"]["ratio"]) == ("iteration_limit", None)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve absent.mtx", "absent.mtx: no such file"),
        ("solve baering:n=5", "Did you mean 'bearing'"),
        ("solve bearing:m=5", "argument of bearing 'm'"),
        ("solve bearing:n=1e9", "n"),
        ("solve M.txt", "no q"),
        ("solve q.txt M.txt", "square"),
        ("solve . q.txt", "folder"),
        ("solve M.txt q.txt --method chaotc", "Did you mean 'chaotic'"),
        ("solve M.txt q.txt --method sor --omega 2.5", "omega"),
        ("solve M.txt q.txt --method sor --omega 1,5", "omega"),
        ("solve M.txt q.txt --method sor --omega [1", "omega"),
        ("solve M.txt q.txt --method sor --sweeps 2", "chaotic"),
        ("solve M.txt q.txt --method sync --blocks 0:1:2", "blocks"),
        ("solve M.txt q.txt --workers 1,two", "workers"),
        ("solve M.txt q.txt --workers []", "--workers"),
        ("solve M.txt q.txt --tol nan", "tol"),
        ("solve M.txt q.txt --tol -1", "tol"),
        ("solve M.txt q.txt --max-iter 1.5", "max_iter"),
        ("solve M.txt q.txt --lower 2 --upper 1", "cross"),
        ("solve M.txt q.txt --lower 0,5", "0.5"),
        ("solve M.txt q.txt --z0 nan", "z0"),
        ("solve M.txt q.txt --names K", "M=K"),
        ("solve M.txt q.txt --backend gpu", "threads"),
        ("solve M.txt q.txt --machine cray", "balance21000"),
        ("solve M.txt q.txt --method sync --speeds 1,x", "speeds"),
        ("solve M.txt q.txt --figure timeline", "--plot"),
        ("solve M.txt q.txt --plot z.png --grid 3,3", "grid"),
        ("analyze q.txt", "q.txt: M must be a square"),
        ("compare M.txt q.txt --methods sor,sync --sweeps 2", "chaotic"),
        ("compare M.txt q.txt --repeats 0", "repeats"),
        ("methods sorr", "Did you mean 'sor'"),
        ("gallery --out a.npz", "needs a problem"),
        ("sweep absent.toml", "absent.toml: no such file"),
    ],
)
def test_bad_input_names_its_cause(run, command, cause):
    result = run(f"{command} --json", code=2)
    assert cause in result.stderr
    assert not result.stdout


@pytest.mark.parametrize(
    "flags", ["--out absent/z.npz", "--out z.xlsx", "--plot absent/z.png", "--plot z.jpg"]
)
def test_a_bad_output_is_reported_before_the_solve(run, monkeypatch, flags):
    monkeypatch.setattr(smplcp.Solver, "solve", lambda *_: pytest.fail("it began to solve"))
    assert "Cannot write" in run(f"solve M.txt q.txt {flags}", code=2).stderr


def test_the_result_never_replaces_the_problem(run):
    run("gallery laplacian:n=3 --out case.npz")
    assert "would replace" in run("solve case.npz --out ./case.npz", code=2).stderr
    assert smplcp.load("case.npz").n == 9


def test_progress_shows_only_on_long_runs_and_stays_off_standard_output(run, monkeypatch):
    command = "solve bearing:n=12 --method sor --json"
    monkeypatch.setattr(progress, "running_time", lambda: 0.0)
    assert "iteration" not in run(command).stderr
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.0)
    result = run(command)
    assert f"100%  iteration {document(result)['iterations']}," in result.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar(monkeypatch):
    reader, writer = os.openpty()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    with open(writer, "w", encoding="utf-8") as terminal, open(reader, "rb", 0) as screen:
        monkeypatch.setattr(sys, "stderr", terminal)
        with progress.Bar(visible=True) as bar:
            bar.show(0.5, "5 of 10 runs")
        monkeypatch.undo()
        shown = b""
        while b"5 of 10 runs" not in shown:
            shown += screen.read(4096)
    assert b"[" + b"#" * 12 + b" " * 12 + b"]  50%" in shown


def test_a_plain_solve_imports_nothing_for_presentation(run):
    process = start_python("-X", "importtime", "-m", "smplcp", "solve", "M.txt", "q.txt")
    out, imports = process.communicate(timeout=300)
    assert (process.returncode, out.split()[:2]) == (0, ["status", "solved"])
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "click" in modules
    assert not modules & {"rich", "matplotlib", "dask", "smplcp.study.plan"}
    assert sorted(path.name for path in Path().iterdir()) == ["M.txt", "q.txt"]


def test_a_saved_trace_is_replayed(run):
    flags = "--method chaotic --machine crystal --workers 3 --overlap 4 --trace --json"
    recorded = document(run(f"solve obstacle:n=12 {flags} --out run.npz"))
    replayed = document(run("solve obstacle:n=12 --replay run.npz --json"))
    assert replayed["objective"] == recorded["objective"] and not replayed["emulated"]
    assert replayed["iterations"] == recorded["iterations"]
