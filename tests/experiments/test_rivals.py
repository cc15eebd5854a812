"""A ratio or a bound needs a peer that really ran for that long."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from experiments.benchmark import peers, rivals
from experiments.benchmark.rivals import Outcome
from experiments.benchmark.timing import WrongAnswer

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

PROBLEM = smplcp.Problem(sp.csr_array([[2.0, -1], [-1, 2]]), [-1, -1])
FAKE = [sys.executable, str(Path(__file__).with_name("fake_peers.py"))]
RATIO = re.compile(r"[\d)]x ")
AMPLE = 600.0


@pytest.fixture(autouse=True)
def fakes_find_the_referee(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(peers.__file__).parents[2]))


@pytest.fixture
def outcome(tmp_path):
    M, path = PROBLEM.M, tmp_path / "problem.npz"
    np.savez(path, data=M.data, indices=M.indices, indptr=M.indptr, q=PROBLEM.q)
    return lambda name, limit: rivals.run_peer(name, FAKE, path, limit)


@pytest.fixture
def race(monkeypatch, capsys):
    """With scripted outcomes, and one second for each solve of ours."""

    def race(repeats=1, **scripts):
        monkeypatch.setattr(rivals, "checked_seconds", lambda call, fault: 1.0)
        monkeypatch.setattr(rivals, "run_peer", lambda name, *_: scripts[name].pop(0))
        near = rivals._race("tiny", PROBLEM, dict.fromkeys(scripts, FAKE), 1, repeats)
        return capsys.readouterr().out, list(near)

    return race


@pytest.mark.parametrize("name", ["succeeds", "crashes_after_solving", "is_checked_off_its_clock"])
def test_a_peer_that_reaches_the_residual_has_a_time(outcome, name):
    assert outcome(name, AMPLE).kind == "solved"


@pytest.mark.parametrize("name", ["overruns", "overruns_in_one_call"])
def test_a_peer_that_overruns_is_cut_off_at_its_limit(outcome, name):
    assert outcome(name, 0.05)[:2] == ("cut off", 0.05)


@pytest.mark.parametrize(
    ("name", "limit", "cause"),
    [
        ("gives_up", AMPLE, "gave up at a residual of 1"),
        ("starts_slowly_and_gives_up", 0.05, "gave up"),
        ("raises", AMPLE, "MemoryError: no room"),
        ("is_killed", AMPLE, "signal 9"),
        ("diverges", AMPLE, "diverged"),
        ("prints_rubbish", AMPLE, "without an answer"),
        ("reports_rubbish", AMPLE, "'inf'"),
        ("does_not_exist", AMPLE, "KeyError"),
    ],
)
def test_any_other_end_is_a_failure_with_its_cause(outcome, name, limit, cause):
    found = outcome(name, limit)
    assert found.kind == "failed" and cause in found.cause


def test_a_hang_before_solving_is_no_overrun(outcome, monkeypatch):
    monkeypatch.setattr(rivals, "_START_UP", 1.0)
    assert str(outcome("hangs_at_the_start", 0.01)) == "failed: hung before it started solving"


def test_absent_peers_give_no_ratio(monkeypatch, capsys):
    monkeypatch.setattr(peers, "PEERS", {"Ghost": (None, "no_such_peer", False)})
    monkeypatch.setattr(rivals.gallery, "obstacle", lambda side: PROBLEM)
    rivals.run(quick=True)
    text = capsys.readouterr().out
    assert re.search("Ghost is absent: .*No module named 'no_such_peer'", text)
    assert "no ratio" in text and not RATIO.search(text)


def test_failed_peers_give_no_ratio_and_do_not_go_on(race):
    text, near = race(A=[Outcome("failed", cause="no room")])
    assert "A failed: no room" in text and not RATIO.search(text) and near == []


def test_a_bound_is_the_shortest_run_and_names_only_peers_that_ran(race):
    cut_off = {"B": [Outcome("cut off", 15)], "C": [Outcome("cut off", 3.99)]}
    text, near = race(A=[Outcome("failed")], **cut_off)
    assert "over 3.9x B and C," in text and near == ["B", "C"]


def test_the_ratio_is_to_the_fastest_over_the_rounds_that_it_solved(race):
    rounds = [Outcome("solved", 2), Outcome("cut off", 15), Outcome("failed"), Outcome("solved", 4)]
    text, near = race(4, A=[Outcome("solved", 9)], B=rounds, C=[Outcome("cut off", 5)])
    assert "3.0 (2.0 to 4.0)x B" in text and text.count("left out") == 2 and near == ["B"]


def test_a_real_crash_in_a_repeat_is_reported(capsys):
    rivals._race("tiny", PROBLEM, {"succeeds_only_once": FAKE}, 1, 2)
    text = capsys.readouterr().out
    assert RATIO.search(text) and not re.search(r"\b(inf|nan)\b", text)
    assert re.search("round 2 is left out.*signal 9", text)


def test_each_timed_solve_of_ours_is_judged(monkeypatch):
    answers = iter([np.ones(2), np.ones(2), np.zeros(2)])
    monkeypatch.setattr(smplcp, "solve", lambda *_: SimpleNamespace(z=next(answers), method=""))
    with pytest.raises(WrongAnswer, match="residual of 1"):
        rivals._race("tiny", PROBLEM, {}, 1, 1)
