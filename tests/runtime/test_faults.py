"""Delays and faults on the emulator, against times that can be worked out by hand."""

import numpy as np
import pytest

import smplcp
from smplcp import Machine, gallery
from tests import reference
from tests.runtime.support import check_trace, planted

GRID = gallery.obstacle(40)
SYNC = {"method": "sync", "omega": 1.5, "overlap": 0, "max_iter": 50, "tol": 0.0}
MODES = [
    {"method": "sync"},
    {"method": "chaotic"},
    {"method": "async"},
    {"method": "async", "overlap": 0},
    {"method": "multigrid", "mode": "async"},
]


def run(keywords, **machine):
    return smplcp.solve(GRID, machine=Machine(4, **machine), **keywords)


def solved(keywords, **machine):
    result = run(keywords, **machine)
    assert result.success, result.message
    assert reference.residual(GRID.M, GRID.q, result.z, GRID.lower, GRID.upper) <= 1e-8
    return result


def test_a_pause_holds_up_sync_by_its_length_and_counts_as_waiting():
    plain = run(SYNC)
    pauses = [(2, plain.seconds / 3, 1.0), (2, 0.5, 1.5), (1, 99.0, 1.0)]  # two of them overlap
    paused = run(SYNC | {"trace": True}, pauses=pauses)
    assert paused.seconds == pytest.approx(2 + plain.seconds * 2 / 3, abs=plain.seconds / 25)
    assert paused.workers[2].busy == pytest.approx(plain.workers[2].busy)
    assert np.array_equal(paused.z, plain.z)
    check_trace(paused, sweeping_each_step=False)


def test_speeds_change_at_their_times():
    busy = run(SYNC).workers[1].busy
    assert run(SYNC, speed_changes=[(1, 0, 0.5)]).workers[1].busy == pytest.approx(2 * busy)
    # In its first `busy` seconds it does a tenth of its work, less the time of the tests.
    result = run(SYNC, speed_changes=[(1, busy, 1.0), (1, 0, 0.1)])
    assert result.workers[1].busy == pytest.approx(1.9 * busy, rel=0.05)


@pytest.mark.parametrize("keywords", MODES[2:4])
def test_async_sweeps_on_while_one_pauses(keywords):
    plain = solved(keywords)
    start, length = plain.seconds / 4, 2 * plain.seconds
    result = solved(keywords | {"trace": True}, pauses=[(0, start, length)])
    margin, at_work = length / 10, np.zeros(4)
    for worker, activity, a, b in result.trace:
        if activity == "sweeping" and start + margin < a < b < start + length - margin:
            at_work[worker] += b - a
    assert at_work[0] == 0 and (at_work[1:] > 0.6 * length).all()


def test_faults_that_never_strike_change_nothing():
    idle = {"loss": 1e-15, "pauses": [(1, 1e3, 1)], "deaths": [(0, 1e3)], "staleness": 1000}
    for keywords in MODES[1:4]:
        assert solved(keywords, latency=1e-5, **idle).seconds == pytest.approx(
            solved(keywords, latency=1e-5).seconds
        )


def test_the_time_limit_holds_during_a_pause():
    result = run({"method": "async", "time_limit": 2e-3}, pauses=[(0, 1e-4, 1e9)])
    assert result.status == "time_limit" and result.seconds == pytest.approx(2e-3, rel=0.01)


@pytest.mark.parametrize(
    "keywords",
    [
        *MODES,
        {"method": "auto"},
        {"method": "active_cg"},
        {"method": "asor", "sweeps": [1, 2, 3, 2], "balance": "speeds"},
        {"method": "chaotic", "sweeps": lambda worker, phase: 1 + worker % 2, "omega": [1.5] * 4},
        {"method": "sync", "blocks": [(0, 500), (400, 900), (900, 1200), (1100, 1600)]},
    ],
)
def test_the_others_take_over_from_the_dead(keywords):
    whole = solved(keywords).seconds
    result = solved(keywords, deaths=[(1, 0.3 * whole), (3, 0.7 * whole)], timeout=whole / 50)
    assert result.details["lost"] == [1, 3] and len(result.workers) == 4
    assert (
        result.workers[1].busy <= 0.45 * whole < result.workers[0].busy + result.workers[0].waiting
    )
    assert result.seconds < 4 * whole


def test_a_death_is_noticed_after_the_timeout_and_a_solver_gets_its_processors_back():
    machine = Machine(3, deaths=[(0, 0)], timeout=7.0)
    with smplcp.Solver(planted("monotone"), method="lemke", machine=machine) as solver:
        for result in solver.solve(), solver.solve():
            assert result.success and result.seconds == pytest.approx(7.0, abs=0.01)
            assert result.workers[1].waiting == pytest.approx(7.0, abs=0.01)
            assert result.details["lost"] == [0] and result.workers[0].sweeps == 0


@pytest.mark.parametrize("keywords", [MODES[0], MODES[2], MODES[4]])
def test_no_processor_is_left(keywords):
    result = run(keywords, deaths=[(k, 1e-5 * k) for k in range(4)], timeout=1e-6)
    assert result.status == "stalled" and "have died" in result.message


def test_only_the_links_in_use_cost_their_latency():
    plain, looks = run(SYNC), len(run(SYNC).history) - 1  # a look is an exchange among all
    assert run(SYNC, link_latencies=[(2, 1, 1.0)]).seconds == pytest.approx(
        plain.seconds + 50 + looks
    )
    assert run(SYNC, link_latencies=[(0, 3, 1.0)]).seconds == pytest.approx(plain.seconds + looks)
    everywhere = [(a, b, 1e-5) for a in range(4) for b in range(a)]
    assert (
        run(MODES[3], link_latencies=everywhere).iterations
        == run(MODES[3], latency=1e-5).iterations
    )


def test_lost_messages_cost_sync_the_expected_timeouts():
    loss, phases = 0.2, 2000
    result = run(SYNC | {"max_iter": phases, "omega": 0.1}, loss=loss, timeout=1.0)
    expected = sum(1 - (1 - loss**tries) ** 6 for tries in range(1, 30))  # of six messages
    assert result.iterations == phases and result.seconds / phases == pytest.approx(
        expected, rel=0.06
    )


@pytest.mark.parametrize("keywords", MODES)
def test_every_mode_gets_through_heavy_losses_and_repeats(keywords):
    first, again, other = (solved(keywords, loss=0.4, timeout=1e-5, seed=s) for s in (1, 1, 2))
    assert first.seconds == again.seconds != other.seconds


@pytest.mark.parametrize("keywords", [*MODES[1:4], {"method": "chaotic", "overlap": 0}])
@pytest.mark.parametrize("bound", [0, 2])
def test_no_read_is_staler_than_the_bound(keywords, bound):
    machine = {"speeds": [1, 0.1, 1, 1], "latency": 2e-5, "jitter": 0.2}
    free = solved(keywords | {"trace": True}, **machine)
    result = solved(keywords | {"trace": True}, staleness=bound, **machine)
    assert result.details["staleness"]["max"] == bound < free.details["staleness"]["max"]


def test_a_callback_changes_nothing_under_faults():
    faults = {"pauses": [(0, 5e-5, 1e-4)], "deaths": [(2, 2e-4)], "loss": 0.1, "timeout": 1e-5}
    for keywords in MODES[0], MODES[2] | {"balance": "dynamic"}:
        alone, watched = solved(keywords, **faults), solved(keywords | {"callback": id}, **faults)
        assert np.array_equal(alone.z, watched.z) and alone.seconds == watched.seconds


def test_a_machine_file_holds_faults(tmp_path):
    (path := tmp_path / "shaky.toml").write_text(
        "processors = 2\npauses = [[1, 0.5, 2]]\nloss = 0.1"
    )
    machine = Machine.load(path, name="")
    assert machine == Machine(2, pauses=[(1, 0.5, 2.0)], loss=0.1)
    assert str(machine).endswith("pauses (1 0.5 2), loss 0.1")


@pytest.mark.parametrize(
    ("machine", "cause"),
    [
        ({"pauses": (1, 0.5, 2)}, r"list of \(processor, start, seconds\)"),
        (
            {"deaths": [(4, 1.0)]},
            r"processor of deaths\[0\] is 4, but they are numbered from 0 to 3",
        ),
        ({"speed_changes": [(0, 1.0, 0)]}, r"speed of speed_changes\[0\]"),
        ({"link_latencies": [(0, 1, np.nan)]}, "latency of link_latencies"),
        ({"loss": 1}, r"loss must be a number in \[0, 1\)"),
        ({"staleness": -1}, "staleness must be"),
        ({"staleness": 1}, "sweeps can be at most 2, but it is 3"),
    ],
)
def test_refusals(machine, cause):
    with pytest.raises(smplcp.InputError, match=cause):
        run({"method": "chaotic", "sweeps": 3}, **machine)
