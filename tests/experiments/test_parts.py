"""The benchmark's other parts time only runs that did their work."""

import itertools
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from experiments.benchmark import backends, contact, loading, pivoting, relaxation, timing
from experiments.benchmark.timing import WrongAnswer
from smplcp import gallery
from smplcp import solve as succeeds

PROBLEMS = [(sp.csr_array(np.eye(n) + 1), -np.ones(n)) for n in (2, 3, 4)]


def gives_up(M, q, **options):
    return SimpleNamespace(z=np.zeros(len(q)))


def crashes(*arguments, **options):
    raise MemoryError("no room")


def changing(first, calls, then):
    count = itertools.count()
    return lambda *given, **options: (first if next(count) < calls else then)(*given, **options)


def test_contact_times_only_the_problems_that_both_solve(monkeypatch, capsys):
    clock = [0.0]

    def costing(seconds, solver, M, q):
        clock[0] += seconds
        return solver(M, q)

    def peer(M, q):
        return costing(1000, gives_up, M, q) if len(q) == 3 else costing(2, succeeds, M, q)

    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(smplcp, "solve", lambda M, q: costing(1, succeeds, M, q))
    contact._compare(PROBLEMS, peer, 1)
    text = capsys.readouterr().out
    assert "QuantEcon: 2 of 3 solved; 1 missed 1e-8" in text
    assert "2.0 (2.0 to 2.0)x QuantEcon's speed on the 2 that both solve" in text


@pytest.mark.parametrize(
    ("ours", "peer", "cause"),
    [
        (succeeds, gives_up, "solved none"),
        (succeeds, crashes, "3 raised MemoryError"),
        (succeeds, changing(succeeds, 6, gives_up), "had solved before"),
        (changing(gives_up, 1, succeeds), succeeds, "smplcp missed 1"),
    ],
)
def test_contact_has_no_ratio_after_a_failure(monkeypatch, capsys, ours, peer, cause):
    monkeypatch.setattr(smplcp, "solve", ours)
    contact._compare(PROBLEMS, peer, 1)
    text = capsys.readouterr().out
    assert cause in text and "speed" not in text


@pytest.mark.parametrize("later", [succeeds, gives_up, crashes])
def test_pivoting_has_a_ratio_only_if_the_peer_solves_in_every_round(capsys, later):
    pivoting._one_large(8, 2, changing(succeeds, 2, later))
    text = capsys.readouterr().out
    assert ("QuantEcon / one worker" in text) == (later is succeeds)
    assert ("QuantEcon failed" in text) == (later is not succeeds)


def test_pivoting_ends_if_we_miss(monkeypatch):
    monkeypatch.setattr(smplcp, "solve", changing(succeeds, 2, gives_up))
    with pytest.raises(WrongAnswer, match="solved 0 of 1"):
        pivoting._one_large(8, 1, None)


def descends(M, x, b, iterations):
    x += b / M.diagonal() / 2


@pytest.mark.parametrize(
    ("peer", "said"),
    [
        (descends, "x PyAMG's speed"),
        (None, "PyAMG is absent"),
        (crashes, "no room"),
        (lambda *_, iterations: None, "gained nothing"),
    ],
)
def test_the_sweep_has_a_ratio_only_to_a_peer_that_swept(monkeypatch, capsys, peer, said):
    module = peer and SimpleNamespace(gauss_seidel=peer)
    monkeypatch.setitem(sys.modules, "pyamg.relaxation.relaxation", module)
    relaxation._sweep("", gallery.obstacle(150), 1)
    text = capsys.readouterr().out
    assert said in text and ("speed" in text) == (peer is descends)


def test_a_run_that_ends_early_is_not_credited_with_all_its_sweeps():
    with pytest.raises(WrongAnswer, match="of 300 sweeps"):
        relaxation._sweep("", gallery.obstacle(4), 1)
    with pytest.raises(WrongAnswer, match="ended after"):
        backends._seconds(gallery.obstacle(4), method="sor", max_iter=500)


def test_an_unsolved_run_has_no_time_to_solve():
    with pytest.raises(WrongAnswer, match="time limit"):
        backends._seconds(gallery.obstacle(4), method="sor", time_limit=0)


def test_an_unsolved_omega_is_not_the_best(monkeypatch, capsys):
    def solve(problem, **options):
        return SimpleNamespace(success="omega" not in options, iterations=9, message="")

    monkeypatch.setattr(smplcp, "solve", solve)
    relaxation._automatic_omega(20)
    assert capsys.readouterr().out.count("no ratio") == 2


def test_loading_has_no_ratio_to_a_reader_that_returns_nan(monkeypatch, tmp_path):
    n = loading._write(tmp_path / "M.mtx", 50, "banded")
    monkeypatch.setattr("scipy.io.mmread", lambda path: np.nan * sp.eye_array(n))
    with pytest.raises(AssertionError, match="disagree"):
        loading._compare("banded", tmp_path / "M.mtx", n, 1)
