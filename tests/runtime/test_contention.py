"""Giving way on a busy computer. The load is described to the code, never made."""

import numpy as np
import pytest

import smplcp
from smplcp import gallery
from smplcp.runtime import contention, threads

GRID = gallery.obstacle(24)


@pytest.fixture
def busy(monkeypatch):
    monkeypatch.setattr(threads.contention, "_until", np.inf)


@pytest.mark.parametrize(
    ("granted", "useful", "is_severe"),
    [
        ([1.0, 1.0], 1.8, False),
        ([1.0, 1.0], 0.1, False),  # a tiny problem, all barriers: that is worth measuring
        ([1.0, 0.2], 1.1, False),  # uneven blocks
        ([0.5, 0.5], 0.9, False),  # half of each core, well used
        ([0.3, 0.3], 0.05, True),
    ],
)
def test_only_a_team_that_lacks_cores_and_loses_by_it_gives_way(
    granted, useful, is_severe, monkeypatch
):
    now = [100.0]
    monkeypatch.setattr(contention, "core_count", lambda: 2)
    monkeypatch.setattr(contention, "_now", lambda: now[0])
    seen = contention.Contention()
    for _ in range(1000):
        seen.note(2e-4, [1e-5, 1e-5], 0.0)
    assert not seen.is_severe  # waking the workers took that long
    seen.note(1.0, granted, useful)
    assert seen.is_severe == is_severe
    now[0] += 10
    assert not seen.is_severe  # it tries again


@pytest.mark.parametrize(
    "options", [{"method": "sync"}, {"method": "chaotic", "sweeps": [1, 3, 2]}]
)
def test_one_thread_gives_the_teams_iterates(options, request, monkeypatch):
    team = smplcp.solve(GRID, workers=3, **options)
    request.getfixturevalue("busy")
    monkeypatch.setattr(threads, "work", None)
    alone = smplcp.solve(GRID, workers=3, **options)
    assert alone.z.tolist() == team.z.tolist()
    assert [each.sweeps for each in alone.workers] == [each.sweeps for each in team.workers]


def test_async_goes_on_as_the_load_comes_and_goes(monkeypatch):
    def toggle(progress):
        monkeypatch.setattr(threads.contention, "_until", np.inf * (progress.iteration % 7 - 3.5))

    assert smplcp.solve(GRID, method="async", workers=3, callback=toggle).success


def test_compare_warns_of_contended_cores_but_not_on_the_emulator(busy, caplog):
    options = {"methods": ["sync"], "workers": 2}
    assert not smplcp.compare(GRID, backend="emulated", **options).contended
    assert "unreliable" not in caplog.text
    rows = smplcp.compare(GRID, **options)
    assert rows.contended and "unreliable" in str(rows) and "unreliable" in caplog.text


@pytest.mark.parametrize(("share", "is_contended"), [(1.0, False), (0.5, True)])
def test_the_probe_compares_processor_time_with_the_clock(share, is_contended, monkeypatch):
    clock = contention.time.perf_counter
    monkeypatch.setattr(contention.time, "thread_time", lambda: share * clock())
    assert contention.cores_are_contended(1) == is_contended
    assert contention.cores_are_contended(contention.core_count() + 1)
