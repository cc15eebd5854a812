"""Recording a run's schedule, and following it again."""

import dataclasses

import numpy as np
import pytest

import smplcp
from smplcp import Machine, gallery
from tests.runtime.support import counts

GRID = gallery.obstacle(30)
SHAKY = Machine(speeds=[1, 0.3, 1], jitter=0.3, latency=2e-6, loss=0.05, timeout=1e-5)


def traced(problem=GRID, **keywords):
    return smplcp.solve(problem, trace=True, **keywords)


def assert_same(replayed, recorded):
    assert (replayed.status, replayed.iterations) == (recorded.status, recorded.iterations)
    assert np.array_equal(replayed.z, recorded.z)
    assert [each.sweeps for each in replayed.workers] == [each.sweeps for each in recorded.workers]


@pytest.mark.parametrize("where", [{"machine": SHAKY}, {"speeds": [1, 0.3, 1]}])
@pytest.mark.parametrize(
    "keywords",
    [
        {"method": "chaotic"},
        {"method": "chaotic", "overlap": 30, "stop": "cottle"},
        {"method": "chaotic", "blocks": [range(899, 0, -2), (0, 500), (400, 900)], "tol": 1e-10},
        {"method": "chaotic", "sweeps": counts, "max_iter": 17},
        {"method": "sync", "balance": "dynamic", "omega": 1.0},
        {"method": "async"},
        {"method": "asor", "sweeps": "dynamic"},
        {"method": "multigrid", "mode": "chaotic", "sweeps": "dynamic"},
    ],
)
def test_a_replay_is_the_same_bit_for_bit_anywhere(keywords, where):
    recorded = traced(**keywords, **where)
    for elsewhere in {}, {"machine": Machine(8, barrier=1e-3)}:
        assert_same(smplcp.solve(GRID, replay=recorded, **elsewhere), recorded)


@pytest.mark.parametrize(
    "keywords", [{"method": "async", "overlap": 5}, {"method": "multigrid", "mode": "async"}]
)
def test_stale_reads_are_exact_from_the_emulator_and_in_order_from_threads(keywords):
    recorded = traced(machine=SHAKY, **keywords)
    assert_same(smplcp.solve(GRID, replay=recorded), recorded)
    recorded = traced(speeds=[1, 0.3], max_iter=4, **keywords)
    first, second = (smplcp.solve(GRID, replay=recorded, machine=m) for m in (None, SHAKY))
    assert_same(first, second)
    assert [each.sweeps for each in first.workers] == [each.sweeps for each in recorded.workers]
    assert smplcp.solve(GRID, replay=traced(workers=2, **keywords)).success


def test_an_async_replay_keeps_the_order_of_the_trace():
    recorded = traced(method="async", overlap=0, omega=1.0, max_iter=20, speeds=[1, 0.3])
    ends = [each.worker for each in sorted(traced(replay=recorded).trace, key=lambda x: x.stop)]
    events = sorted(
        (t, k) for k, doing, *times in recorded.trace if doing == "sweeping" for t in times
    )
    assert ends == [worker for _, worker in events]


@pytest.mark.parametrize(("method", "backend"), [("chaotic", "processes"), ("async", "threads")])
def test_deaths_are_replayed_on_real_workers(method, backend):
    recorded = traced(method=method, machine=Machine.load(SHAKY, deaths=[(0, 1e-4)]))
    replayed = smplcp.solve(GRID, replay=recorded, backend=backend)
    assert replayed.details["lost"] == [0]
    assert_same(replayed, recorded)


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv"])
def test_from_a_saved_result(suffix, tmp_path):
    blocks = [range(0, 900, 2), (0, 500), (400, 900)]
    for keywords in {"method": "chaotic", "blocks": blocks}, {"method": "async"}:
        recorded = traced(machine=SHAKY, max_iter=9, **keywords)
        smplcp.save(path := tmp_path / f"run.{suffix}", recorded)
        again = traced(method=keywords["method"], replay=smplcp.load_result(path))
        assert_same(again, recorded)
        assert again.details["staleness"] == recorded.details["staleness"]
        assert_same(smplcp.solve(GRID, replay=again), recorded)


def test_a_solver_records_and_replays_each_run_whole():
    with smplcp.Solver(GRID, method="chaotic", machine=SHAKY, trace=True) as solver:
        solver.solve(2 * GRID.q)
        recorded = solver.solve()
    with smplcp.Solver(GRID, replay=recorded) as solver:
        assert_same(solver.solve(), recorded)
        assert_same(solver.solve(), recorded)


def test_another_omega_on_the_same_schedule_and_no_success_from_a_loose_record():
    recorded = traced(method="chaotic", overlap=0, omega=1.5, tol=1e-3, machine=SHAKY)
    for omega in 1.5, 1.0:
        replayed = smplcp.solve(GRID, replay=recorded, omega=omega)
        assert replayed.status == "iteration_limit" and replayed.iterations == recorded.iterations
        assert np.array_equal(replayed.z, recorded.z) == (omega == 1.5)


def test_staleness_follows_from_the_counts_and_the_latency():
    def staleness(machine, **keywords):
        result = traced(
            smplcp.Problem(GRID.M, -np.ones(900)),
            omega=1.0,
            overlap=0,
            max_iter=200,
            machine=machine,
            **keywords,
        )
        return result.details["staleness"], result

    assert staleness(Machine(2), method="sync")[0] == {"mean": 0, "max": 0, "counts": [400]}
    found, _ = staleness(Machine(2), method="chaotic", sweeps=[1, 3])
    assert found == {"mean": 0.75, "max": 2, "counts": [400, 200, 200]}
    found, result = staleness(Machine(2), method="async")
    assert found["max"] <= 1
    sweep = result.workers[0].busy / result.workers[0].sweeps
    # Mail takes 10 sweeps, and is then the newest for 10 more. Only whole ones count.
    assert staleness(Machine(2, latency=10 * sweep), method="async")[0]["mean"] == pytest.approx(
        14, abs=1.5
    )
    assert "staleness" not in smplcp.solve(GRID, method="async", workers=2).details


def test_refusals():
    recorded = traced(method="chaotic", machine=SHAKY, max_iter=3)
    damaged = dataclasses.replace(recorded, schedule=recorded.schedule | {"workers": 2})
    stepped = traced(method="sync", local=lambda local: local.z, workers=1, max_iter=1)
    for problem, keywords, cause in [
        (GRID, {"replay": "run.npz"}, "load_result"),
        (GRID, {"replay": smplcp.solve(GRID, method="sync")}, "trace=True"),
        (GRID, {"replay": traced(method="sync", z0=1.0, max_iter=1)}, "does not keep the z0"),
        (GRID, {"replay": damaged}, "is damaged"),
        (GRID, {"replay": stepped}, "does not keep the local"),
        (GRID, {"replay": recorded, "method": "async"}, "a run of 'chaotic'"),
        (GRID, {"replay": recorded, "workers": 2}, "had 3 workers"),
        (GRID, {"replay": recorded, "overlap": 2}, "overlap differs"),
        (gallery.obstacle(20), {"replay": recorded}, "900 rows"),
    ]:
        with pytest.raises(smplcp.InputError, match=cause):
            smplcp.solve(problem, **keywords)
