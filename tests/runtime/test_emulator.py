"""The emulator: its clock against sums worked out on paper, and what a run must not depend on."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp import Machine, gallery
from tests import reference
from tests.runtime.support import check_trace, fixed_count_runs, planted

GRID = gallery.obstacle(32)
ROUGH = Machine(speeds=[1, 0.7, 1, 0.3], jitter=0.2, barrier=1e-7, latency=3e-7, bandwidth=1e9)
MODES = ["sync", "chaotic", "async", "gpsor", "asor"]


def fingerprint(result):
    return result.z.tolist(), result.iterations, result.seconds, result.workers, result.trace


def chain(n):
    M = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    return smplcp.Problem(M, -np.ones(n))


@pytest.mark.parametrize(("problem", "keywords"), fixed_count_runs())
def test_fixed_counts_give_the_iterates_of_threads(problem, keywords):
    real = smplcp.solve(problem, workers=3, **keywords)
    emulated = smplcp.solve(problem, workers=3, machine=ROUGH, **keywords)
    assert emulated.success and emulated.iterations == real.iterations
    assert emulated.z.tolist() == real.z.tolist()
    assert emulated.emulated and "emulated s" in repr(emulated)


@pytest.mark.parametrize("method", [*MODES, "lemke"])
@pytest.mark.parametrize("limit", [None, 5e-5])
def test_pauses_and_callbacks_change_nothing(method, limit, monkeypatch):
    problem = gallery.obstacle(12) if method == "lemke" else GRID
    keywords = {"method": method, "machine": ROUGH, "trace": True, "time_limit": limit}
    with smplcp.Solver(problem, **keywords) as solver:
        plain = solver.solve()
        assert fingerprint(solver.solve()) == fingerprint(plain)
    assert plain.status == ("time_limit" if limit else "solved")
    check_trace(plain, sweeping_each_step=method != "async")
    watched = smplcp.solve(problem, callback=lambda progress: None, **keywords)
    assert fingerprint(watched)[1:] == fingerprint(plain)[1:]
    assert limit or watched.z.tolist() == plain.z.tolist()  # if cut short, it has seen more points
    monkeypatch.setattr("smplcp.runtime.emulator.team.PAUSE_SECONDS", -1.0)
    assert fingerprint(smplcp.solve(problem, **keywords)) == fingerprint(plain)


@pytest.mark.parametrize(
    ("network", "messages", "reduction"),
    [("bus", 6, (6, 3 + 3 * 4)), ("links", 2, (2, 1 + 2))],  # in messages and in their words
)
def test_a_phase_costs_the_slowest_sweep_the_mail_and_the_test(network, messages, reduction):
    costs = {"operation": 1.0, "barrier": 1000.0, "latency": 1e5, "bandwidth": 8e-7}
    machine = Machine(speeds=[1, 0.5, 1, 1], network=network, **costs)
    blocks = [(0, 10), (10, 20), (20, 30), (30, 40)]
    options = {"omega": 1.0, "gamma": 0.5, "blocks": blocks, "max_iter": 3, "stop": "cottle"}
    result = smplcp.solve(chain(40), method="sync", machine=machine, **options)
    slowest = (30 + 2 + 2 + 10) / 0.5  # nonzeros; numbers posted and collected; rows tested
    mail = messages * (1e5 + 1e7) + reduction[0] * 1e5 + reduction[1] * 1e7
    assert result.seconds == pytest.approx(3 * (slowest + 2 * 1000 + mail), rel=1e-12)


def test_the_same_arithmetic_costs_the_same_and_only_a_vector_machine_gives_a_discount():
    def sweep_time(problem, vector=1, **options):
        machine = Machine(1, operation=1.0, vector=vector)
        result = smplcp.solve(problem, method="aor", omega=1.2, machine=machine, **options)
        return result.workers[0].busy / result.iterations

    shuffled, dense = gallery.shuffled(GRID), smplcp.Problem(np.eye(8) + 1, -np.ones(8))
    for options in {}, {"gamma": 1.2}, {"gamma": 1.0}, {"ordering": "color"}:
        assert sweep_time(GRID, **options) == sweep_time(shuffled, **options) == GRID.M.nnz
        assert sweep_time(shuffled, vector=4, **options) == GRID.M.nnz
    for gamma in None, 1.2, 1.0:
        assert sweep_time(GRID, vector=4, gamma=gamma) == GRID.M.nnz / 4
    assert (sweep_time(dense), sweep_time(dense, vector=4)) == (64, 16)
    assert {Machine.load(name).vector for name in ("crystal", "balance21000")} == {1}


def test_shared_rows_are_combined_once_and_serial_runs_pay_for_their_tests():
    options = {"omega": 1.0, "max_iter": 1, "machine": Machine(operation=1.0)}
    result = smplcp.solve(chain(40), method="sync", blocks=[(0, 40)] * 2, **options)
    assert result.workers[0].busy == 118 + 2 * 40 / 2
    assert result.seconds == 118 + 40 + (118 + 40) / 2  # the residual takes a product and a pass
    assert smplcp.solve(chain(40), method="sor", **options).seconds == 118 + (118 + 40)


@pytest.mark.parametrize(("network", "hops"), [("bus", 7), ("links", 3)])
def test_a_broadcast_goes_to_each_in_turn_on_a_bus_and_doubles_on_links(network, hops):
    machine = Machine(8, operation=1e-20, latency=1.0, network=network)
    result = smplcp.solve(gallery.thompson_definite(40, density=1), method="lemke", machine=machine)
    assert result.seconds == pytest.approx(hops * result.iterations)


@pytest.mark.parametrize("method", ["chaotic", "async"])
def test_a_processor_four_times_slower_does_a_quarter_of_the_sweeps(method):
    machine = Machine(speeds=[1, 1, 1, 0.25])
    result = smplcp.solve(gallery.obstacle(100), method=method, machine=machine, overlap=0)
    assert result.success
    for fast in result.workers[:3]:
        assert result.workers[3].sweeps / fast.sweeps == pytest.approx(0.25, rel=0.12)
    same = smplcp.solve(
        gallery.obstacle(100), method=method, backend="emulated", speeds=machine.speeds, overlap=0
    )
    assert same.workers == result.workers


def test_dynamic_counts_follow_the_barrier_and_their_bound():
    def sweeps_a_phase(machine, **options):
        result = smplcp.solve(GRID, method="chaotic", machine=machine, max_iter=5, **options)
        return [worker.sweeps / 5 for worker in result.workers]

    assert sweeps_a_phase(Machine(2, barrier=1e-3)) == [16, 16]
    assert sweeps_a_phase(Machine(2, barrier=1e-3), max_sweeps=5) == [5, 5]
    assert sweeps_a_phase(Machine(2, barrier=1e-3), overlap=200) == [4, 4]
    assert sweeps_a_phase(Machine(2)) == [1, 1]
    assert sweeps_a_phase(Machine(speeds=[1, 0.001]), max_sweeps=7, overlap=0) == [7, 1]


def test_late_mail_is_really_stale():
    def after_ten_sweeps(latency):
        options = {"omega": 1.0, "max_iter": 10, "blocks": [(0, 20), (20, 40)]}
        return smplcp.solve(chain(40), method="async", machine=Machine(latency=latency), **options)

    alone = smplcp.solve(chain(20), method="sor", omega=1.0, max_iter=10)
    np.testing.assert_allclose(after_ten_sweeps(1.0).z[:20], alone.z, rtol=1e-14)
    assert after_ten_sweeps(0.0).z[19] > 1.5 * alone.z[19]


def test_async_recovers_when_omega_backs_off():
    rng = np.random.default_rng(0)
    M = np.eye(48) + 0.6 * np.triu(np.ones((48, 48)), 1) - 0.6 * np.tril(np.ones((48, 48)), -1)
    M = sp.csr_array(np.triu(np.tril(M, 2), -2))
    q = reference.plant(M, rng)[0]
    result = smplcp.solve(M, q, method="async", machine=ROUGH)
    assert result.success and result.details["omega"] < 1


def test_jitter_has_its_mean_and_spread_and_follows_the_seed():
    def step_times(**costs):
        options = {"omega": 1e-3, "max_iter": 2000, "trace": True}
        result = smplcp.solve(chain(40), method="sync", machine=Machine(1, **costs), **options)
        return np.array([b - a for _, activity, a, b in result.trace if activity == "sweeping"])

    times = step_times(jitter=0.3) / step_times()
    assert (times.mean(), times.std()) == pytest.approx((1, 0.3), abs=0.02)
    assert abs(np.corrcoef(step_times(jitter=0.3, seed=1), times)[0, 1]) < 0.1


def test_the_driver_is_charged_only_on_request():
    free, charged = (
        smplcp.solve(GRID, method="async", machine=Machine.load(ROUGH, driver_operation=cost))
        for cost in (0.0, 1e-9)
    )
    assert charged.z.tolist() == free.z.tolist() and charged.workers == free.workers
    assert charged.seconds > free.seconds + len(free.history) * GRID.M.nnz * 1e-9


@pytest.mark.parametrize("method", MODES)
def test_a_thousand_processors(method):
    problem = chain(3000)
    result = smplcp.solve(problem, method=method, machine=Machine(1024, latency=1e-8))
    assert len(result.workers) == 1024
    assert reference.residual(problem.M, problem.q, result.z, problem.lower, problem.upper) <= 1e-8


def test_many_blocks_of_a_dense_matrix_agree_with_sparse_ones():
    dense = smplcp.Problem(planted("spd").M.toarray() + 0.01, planted("spd").q, upper=np.arange(48))
    sparse = smplcp.Problem(sp.csr_array(dense.M), dense.q, upper=dense.upper)
    options = {"method": "sync", "omega": 0.5, "overlap": 2, "max_iter": 9, "machine": Machine(12)}
    np.testing.assert_allclose(*(smplcp.solve(each, **options).z for each in (dense, sparse)))


@pytest.mark.parametrize("dense", [False, True])
def test_memory_does_not_grow_as_processors_times_n(dense):
    problem = gallery.obstacle(30 if dense else 200)
    problem = smplcp.Problem(problem.M.toarray(), problem.q) if dense else problem

    def peak(workers):
        tracemalloc.start()
        smplcp.solve(problem, method="sync", machine=Machine(workers), max_iter=2, overlap=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)  # loads the kernels
    vectors_each = (peak(128) - peak(2)) / (128 * 8 * problem.n)
    assert vectors_each < (5 if dense else 0.25)


def test_a_trace_is_whole_when_one_phase_outgrows_its_buffer():
    options = {"omega": 1e-3, "max_iter": 2, "trace": True, "overlap": 0}
    result = smplcp.solve(chain(8), method="async", machine=Machine(speeds=[1, 1e-4]), **options)
    assert result.workers[0].sweeps > 18_000
    check_trace(result, sweeping_each_step=False)
