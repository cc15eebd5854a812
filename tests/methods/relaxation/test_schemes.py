"""The default splittings: they are serial SOR in some order, and so they scale."""

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from experiments.benchmark.meshes import mesh_obstacle
from smplcp import Machine, gallery
from smplcp.methods.relaxation import sweepers
from tests import reference
from tests.methods.table import MATRICES


def periodic(m):
    ring = sp.diags_array([-1.0] * 4, offsets=[-1, 1, 1 - m, m - 1], shape=(m, m))
    return sp.csr_array(sp.kronsum(ring, ring) + 4.1 * sp.eye_array(m * m))


KINDS = {
    "grid": lambda: gallery.bearing(17).M,
    "seven colours": lambda: gallery.obstacle(12).M,
    "shuffled": lambda: gallery.shuffled(gallery.obstacle(14)).M,
    "3-D": lambda: gallery.obstacle3d(6).M,
    "mesh": lambda: mesh_obstacle(16).M,
    "periodic": lambda: periodic(14),
    "flow": lambda: gallery.stopping(16).M,
    "two pieces": lambda: sp.block_diag([gallery.obstacle(9).M, mesh_obstacle(11).M], "csr"),
    "no cuts": lambda: gallery.gram(150).M + sp.eye_array(150),
}


def planted(kind):
    M, rng = KINDS[kind](), np.random.default_rng(0)
    q, lower, upper, _ = reference.plant(M, rng, box=True)
    return smplcp.Problem(M, q, lower, upper, z0=np.clip(rng.normal(size=len(q)), lower, upper))


def iterate(count, problem, **options):
    return smplcp.solve(problem, stop=lambda progress: progress.iteration == count, **options)


@pytest.fixture
def splittings(monkeypatch):
    seen, build = [], sweepers.Sweepers._build

    def watch(self, splitting, kept):
        seen.append(splitting)
        return build(self, splitting, kept)

    monkeypatch.setattr(sweepers.Sweepers, "_build", watch)
    return seen


@pytest.mark.parametrize("gamma", [None, 0.7])
@pytest.mark.parametrize("ordering", ["auto", "natural", "color"])
@pytest.mark.parametrize("workers", [2, 7])
@pytest.mark.parametrize("kind", KINDS)
def test_a_phase_is_a_serial_sweep_stage_by_stage(kind, workers, ordering, gamma, splittings):
    problem, factors = planted(kind), {"omega": 1.7, "gamma": gamma}
    # With a factor for each worker, the exchange is always in stages.
    options = factors | {"omega": [1.7] * workers, "machine": Machine(workers)}
    result = iterate(3, problem, method="sync", ordering=ordering, **options)
    shares = splittings[0].shares
    rows = np.concatenate([share.block.indices for share in shares])
    order = rows[np.argsort(np.concatenate([share.stages for share in shares]), kind="stable")]
    assert sorted(order) == list(range(problem.n)) and len(shares) == workers
    z = problem.z0
    for _ in range(3):
        z = reference.aor_sweep(
            problem.M, problem.q, z, 1.7, gamma, problem.lower, problem.upper, order
        )
    np.testing.assert_allclose(result.z, z, atol=1e-11)
    assert [worker.sweeps for worker in result.workers] == [3] * workers


@pytest.mark.parametrize("kind", KINDS)
def test_colour_order_gives_serial_iterates_by_any_scheme_and_partition(kind):
    problem, options = planted(kind), {"omega": 1.8, "ordering": "color"}
    serial = iterate(6, problem, method="sor", **options).z
    for machine in Machine(3), Machine(16), Machine(4, barrier=1.0):
        result = iterate(6, problem, method="sync", machine=machine, **options)
        np.testing.assert_allclose(result.z, serial, atol=1e-12)
    assert result.details["stages"] == 1 and result.details["overlap_share"] > 0
    result = iterate(2, problem, method="chaotic", machine=machine, max_sweeps=3, **options)
    assert result.details["sweeps"] == 3
    np.testing.assert_allclose(result.z, serial, atol=1e-12)


@pytest.mark.parametrize("kind", ["grid", "shuffled", "mesh", "periodic"])
def test_given_sweep_counts_get_an_overlap_as_deep(kind):
    problem, options = planted(kind), {"omega": 1.8, "ordering": "color"}
    result = iterate(2, problem, method="chaotic", sweeps=3, workers=3, **options)
    np.testing.assert_allclose(result.z, iterate(6, problem, method="sor", **options).z, atol=1e-12)


@pytest.mark.parametrize("ordering", ["natural", "color"])
@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"flow"}))
def test_async_never_raises_the_objective_however_late_the_mail(kind, ordering):
    problem, objectives = planted(kind), []
    machine = Machine(speeds=[1, 0.3, 1, 0.7, 1], jitter=0.5, latency=1e-6)

    def watch(progress):
        objectives.append(progress.z @ (progress.w + problem.q) / 2)

    options = {"omega": 1.97, "ordering": ordering, "max_iter": 80, "callback": watch}
    smplcp.solve(problem, method="async", machine=machine, **options)
    assert np.diff(objectives).max() <= 1e-12 * np.abs(objectives).max()
    assert objectives[-1] < objectives[0]


@pytest.mark.parametrize("workers", [2, 3, 5, 16, 37, 64, 400])
def test_default_async_is_solved_on_any_number_of_workers(workers):
    for problem in gallery.bearing(20), planted("mesh"), planted("flow"):
        assert smplcp.solve(problem, method="async", machine=Machine(workers)).success


@pytest.mark.parametrize(
    "problem",
    [
        gallery.bearing(96),
        gallery.shuffled(gallery.obstacle(96)),
        gallery.obstacle3d(22),
        mesh_obstacle(96),
    ],
    ids=["grid", "shuffled", "3-D", "mesh"],
)
def test_sixteen_emulated_processors_keep_the_serial_count_of_sweeps(problem):
    serial = smplcp.solve(problem, method="sor", machine=Machine(1))
    for method, gain in ("sync", 10), ("chaotic", 10), ("async", 6):
        result = smplcp.solve(problem, method=method, machine=Machine(16))
        assert result.success and result.seconds < serial.seconds / gain
        assert method == "async" or result.iterations <= 1.3 * serial.iterations


@pytest.mark.parametrize(
    ("machine", "gain"),
    [
        (Machine(8, barrier=1e-3), 2),
        (Machine(8, latency=1e-4), 1.5),
        (Machine(64, barrier=1e-6), 0.9),
        (Machine(speeds=[1, 1, 1, 0.25]), 1.1),
        (Machine(speeds=[1, 0.25]), 0.9),
        (Machine(8, jitter=0.3), 0.9),
    ],
)
def test_default_chaotic_follows_the_cost_of_an_exchange(machine, gain):
    problem = gallery.bearing(60)
    sync, chaotic = (smplcp.solve(problem, method=m, machine=machine) for m in ("sync", "chaotic"))
    assert chaotic.success and sync.seconds / chaotic.seconds >= gain


def test_block_sor_is_staged_too():
    problem, options = gallery.obstacle(48), {"omega": 1.8}
    serial = smplcp.solve(problem, method="block_sor", **options)
    for method in "sync", "async":
        result = smplcp.solve(
            problem, method=method, local="block_sor", machine=Machine(8), **options
        )
        assert result.success and result.iterations <= 1.3 * serial.iterations


@pytest.mark.parametrize("method", ["sync", "chaotic", "async"])
def test_matrices_that_stages_do_not_suit_are_solved_all_the_same(method):
    rng = np.random.default_rng(0)
    full = sp.csr_array(MATRICES["spd"](rng).toarray() + 0.01)
    for M in full, sp.eye_array(40, format="csr"), sp.csr_array(sp.tril(gallery.stopping(9).M)):
        q, lower, upper, z = reference.plant(M, rng, box=True)
        result = smplcp.solve(M, q, lower=lower, upper=upper, method=method, machine=Machine(6))
        np.testing.assert_allclose(result.z, z, atol=1e-5)


@pytest.mark.parametrize("kind", ["grid", "shuffled", "mesh"])
def test_unequal_counts_are_a_serial_order_in_which_some_rows_come_up_more_often(kind, splittings):
    problem, counts = planted(kind), [3, 1, 2]
    result = iterate(2, problem, method="chaotic", sweeps=counts, omega=1.8)
    colors, sweeps = np.zeros((2, problem.n), int)
    for share, pace, count in zip(splittings[0].shares, splittings[0].paces, counts, strict=True):
        own = np.array(share.block.indices)[share.weights == 1]
        colors[own], sweeps[own] = pace.colors[share.weights == 1], count
    order, z = np.argsort(colors, kind="stable"), problem.z0
    for sweep in [0, 1, 2] * 2:
        rows, box = order[sweeps[order] > sweep], (problem.lower, problem.upper)
        z = reference.aor_sweep(problem.M, problem.q, z, 1.8, None, *box, rows)
    np.testing.assert_allclose(result.z, z, atol=1e-11)


@pytest.mark.parametrize("machine", [Machine(8, latency=1e-3), Machine(61)])
def test_async_spends_no_sweeps_in_vain_on_slow_mail_or_tiny_blocks(machine):
    problem = gallery.bearing(60)
    sync, free = (smplcp.solve(problem, method=mode, machine=machine) for mode in ("sync", "async"))
    assert free.success and free.iterations < 1.5 * sync.iterations
