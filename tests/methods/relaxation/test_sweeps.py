"""The sweep kernels against a plain sweep, and the modes against Bai's table."""

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp import gallery
from smplcp.core.matrix import Matrix
from smplcp.methods.relaxation.layouts import arrangement
from smplcp.runtime.blocks import cut_block
from smplcp.runtime.partition import balanced_ranges
from tests import reference
from tests.methods.table import MATRICES

BAI_BLOCKS = [(0, 3200), (1600, 4800), (3200, 6400)]


def iterate(count, *problem, **options):
    result = smplcp.solve(*problem, stop=lambda progress: progress.iteration == count, **options)
    assert result.iterations == count
    return result.z


def planted(kind, box=True):
    rng = np.random.default_rng(3)
    grids = {"3-D": "obstacle3d:n=4", "constant": "stopping:n=34", "varying": "bearing:n=11"}
    grids["1-D"] = "infinite_bearing:n=45"
    M = gallery.build(grids[kind]).M if kind in grids else MATRICES[kind](rng)
    q, lower, upper, _ = reference.plant(M, rng, box)
    return M, q, lower, upper, np.clip(rng.normal(size=len(q)), lower, upper)


def visiting_order(M, ordering, start, stop):
    if ordering == "natural" or not sp.issparse(M):
        return range(start, stop)
    matrix = Matrix(smplcp.Problem(M, np.zeros(M.shape[0])).M)
    block = cut_block(matrix, range(start, stop))
    places = arrangement(matrix, ordering, True, [block])(block).places
    return start + np.argsort(places[block.offset :][: stop - start])


@pytest.mark.parametrize("gamma", [None, 0.0, 0.6])
@pytest.mark.parametrize("box", [False, True])
@pytest.mark.parametrize("ordering", ["natural", "color", "dense"])
@pytest.mark.parametrize("kind", ["1-D", "3-D", "constant", "varying", "h_matrix", "spd"])
def test_sweeps_match_the_plain_sweep(kind, ordering, box, gamma):
    M, q, lower, upper, z = planted(kind, box)
    M, ordering = (M.toarray(), "natural") if ordering == "dense" else (M, ordering)
    options = {"omega": 1.2, "gamma": gamma, "ordering": ordering}
    ours = iterate(3, smplcp.Problem(M, q, lower, upper, z0=z), method="aor", **options)
    rows = visiting_order(M, ordering, 0, len(q))
    assert (list(rows) == sorted(rows)) == (ordering == "natural")
    for _ in range(3):
        z = reference.aor_sweep(M, q, z, 1.2, gamma, lower, upper, rows)
    np.testing.assert_allclose(ours, z, atol=1e-12)


@pytest.mark.parametrize("ordering", ["natural", "color", "dense"])
@pytest.mark.parametrize("kind", ["varying", "h_matrix"])
def test_chaotic_phases_match_bais_definition(kind, ordering):
    M, q, lower, upper, z = planted(kind)
    M, ordering = (M.toarray(), "natural") if ordering == "dense" else (M, ordering)
    blocks, shares = [(0, 25), (11, 40), (20, len(q))], [1.0, 2.0, 5.0]
    omega, gamma = [0.9, 1.0, 1.1], [0.5, 1.0, 0.2]

    def counts(worker, phase):
        return 1 + (worker + phase) % 3

    options = {"blocks": blocks, "weights": shares, "omega": omega, "gamma": gamma}
    problem = smplcp.Problem(M, q, lower, upper, z0=z)
    ours = iterate(4, problem, method="chaotic", sweeps=counts, ordering=ordering, **options)
    for phase in range(4):
        total, weight = np.zeros(len(q)), np.zeros(len(q))
        for k, (start, stop) in enumerate(blocks):
            x, rows = z, visiting_order(M, ordering, start, stop)
            for _ in range(counts(k, phase)):
                x = reference.aor_sweep(M, q, x, omega[k], gamma[k], lower, upper, rows)
            total[start:stop] += shares[k] * x[start:stop]
            weight[start:stop] += shares[k]
        z = total / weight
    np.testing.assert_allclose(ours, z, atol=1e-12)


def fixed_point(M, q, z, lower, upper, omega, K):
    """The y with y = clip(z - D^-1 (omega (Mz + q) + K (y - z))), for a nilpotent K."""
    y = z
    for _ in z:
        y = np.clip(z - (omega * (M @ z + q) + K @ (y - z)) / M.diagonal(), lower, upper)
    return y


@pytest.mark.parametrize("convert", [sp.csr_array, np.array])
def test_the_surveys_formulas(convert):
    M, q, lower, upper, z = planted("m_matrix")
    M = M.toarray()
    L, U, by_row = np.tril(M, -1), np.triu(M, 1), np.linspace(0.8, 1.2, len(q))
    second = np.indices((7, 8)).sum(axis=0).ravel() % 2 == 1
    reads_first = M * np.outer(second, ~second)
    cases = [
        ("gaor", {"omega": by_row, "alpha": 0.5}, by_row, 0.5 * by_row[:, None] * L),
        ("gaor", {"omega": 0.7, "gamma": by_row}, 0.7, by_row[:, None] * L),
        ("jacobi", {"omega": 0.7}, 0.7, 0 * L),
        (
            "maor",
            {"omega": (0.8, 1.1), "gamma": 0.4},
            np.where(second, 1.1, 0.8),
            0.4 * reads_first,
        ),
        ("ssor", {"omega": 0.7}, 0.7 * 1.3, 0.7 * L),
        ("ssor", {"omega": 0.7, "form": "upper"}, 0.7 * 1.3, 0.7 * U),
        ("sor_like", {"omega": 0.7}, 0.7, 0.7 * (L - U.T)),
    ]
    problem = smplcp.Problem(convert(M), q, lower, upper, z0=z)
    for method, options, omega, K in cases:
        once = fixed_point(M, q, z, lower, upper, omega, K)
        twice = fixed_point(M, q, once, lower, upper, omega, K)
        np.testing.assert_allclose(iterate(2, problem, method=method, **options), twice, atol=1e-12)
    forward = fixed_point(M, q, z, lower, upper, 1.4, 1.4 * L)
    back = fixed_point(M, q, forward, lower, upper, 1.4, 1.4 * U)
    ours = iterate(1, problem, method="ssor", omega=1.4, form="symmetric")
    np.testing.assert_allclose(ours, back, atol=1e-12)


@pytest.mark.parametrize("convert", [sp.csr_array, np.array])
@pytest.mark.parametrize("sweeps", [1, 3])
def test_gpsor_and_asor_match_thompsons_definition(sweeps, convert):
    M, q, lower, upper, z = planted("spd")
    problem = smplcp.Problem(convert(M.toarray()), q, lower, upper, z0=z)
    options = (
        {"method": "asor", "sweeps": 3, "ratio": np.inf} if sweeps > 1 else {"method": "gpsor"}
    )
    ours = iterate(4, problem, omega=1.3, workers=3, **options)
    for _ in range(4):
        d = np.zeros(len(q))
        for rows in balanced_ranges(Matrix(problem.M), 3):
            p = z
            for _ in range(sweeps):
                p = reference.aor_sweep(M, q, p, 1.3, None, lower, upper, rows)
            d += p - z
        room = (np.where(d > 0, upper, lower) - z)[d != 0] / d[d != 0]
        z = z + min(-d @ (M @ z + q) / (d @ M @ d), room.min()) * d
    np.testing.assert_allclose(ours, z, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"method": "sor"}, (4650, 1159, 508, 223, 206)),
        ({"method": "sync", "blocks": BAI_BLOCKS}, (4694, 1203, 554, 278, 173)),
        ({"method": "chaotic", "blocks": BAI_BLOCKS, "sweeps": 2}, (2365, 615, 288, 151, 84)),
        ({"method": "chaotic", "blocks": BAI_BLOCKS, "sweeps": 4}, (1199, 318, 152, 82, 44)),
    ],
)
def test_bais_section_6(options, counts):
    for omega, count in zip((1.0, 1.6, 1.8, 1.9, 1.95), counts, strict=True):
        result = smplcp.solve(gallery.bai(), omega=omega, stop="bai", **options)
        assert result.status == "stopped"
        assert abs(result.iterations - count) <= 1


@pytest.mark.parametrize(
    ("gamma", "omega", "count"), [(1, 1.2, 3875), (1.6, 1.7, 1091), (1.95, 1.85, 130)]
)
def test_bais_serial_aor(gamma, omega, count):
    result = smplcp.solve(gallery.bai(), method="aor", gamma=gamma, omega=omega, stop="bai")
    assert abs(result.iterations - count) <= 1


def test_overlap_or_an_automatic_omega_keeps_several_workers_safe():
    options = {"method": "sync", "workers": 3}
    problem = gallery.bai()
    failed = smplcp.solve(problem, omega=1.99, overlap=0, **options)
    assert failed.status in ("diverged", "stalled") and np.isfinite(failed.z).all()
    assert smplcp.solve(problem, omega=1.95, **options).success
    assert smplcp.solve(problem, overlap=0, **options).success
    # Block Jacobi diverges here even at omega = 1.
    M = np.ones((12, 12)) + 0.5 * np.eye(12)
    options = {"method": "sync", "workers": 12, "lower": None}
    assert smplcp.solve(M, -np.arange(12), omega=1.0, **options).status == "diverged"
    assert smplcp.solve(M, -np.arange(12), **options).success


@pytest.mark.parametrize("method", ["sor", "sync", "chaotic", "async"])
@pytest.mark.parametrize("omega", [1.5, "auto"])
def test_divergence_is_reported(method, omega):
    for backend in ("threads", "emulated"):
        options = {"method": method, "omega": omega, "workers": 2, "backend": backend}
        result = smplcp.solve([[1, -3], [-3, 1]], [-1, -1], **options)
        # Async threads that seldom run at the same time can use up the patience before z grows.
        may_stall = (method, backend) == ("async", "threads")
        assert result.status == "diverged" or (may_stall and result.status == "stalled")
        assert np.isfinite(result.z).all() and result.residual <= 1


@pytest.mark.parametrize("problem", [gallery.bearing(60), gallery.obstacle(60)])
def test_the_automatic_omega_is_near_the_best(problem):
    omegas = np.arange(1.7, 1.96, 0.01)
    best = min(smplcp.solve(problem, method="sor", omega=omega).iterations for omega in omegas)
    assert smplcp.solve(problem, method="sor").iterations <= 1.5 * best


@pytest.mark.parametrize("ordering", ["natural", "color"])
@pytest.mark.parametrize(
    "options", [{"method": "sync"}, {"method": "chaotic", "sweeps": [1, 3, 2]}]
)
def test_runs_repeat_bit_for_bit_even_when_watched(options, ordering):
    problem = gallery.bearing(40)
    first, *others = (
        smplcp.solve(problem, workers=3, ordering=ordering, callback=callback, **options)
        for callback in (None, None, lambda progress: None)
    )
    for other in others:
        assert np.array_equal(other.z, first.z) and other.iterations == first.iterations
    counts = np.broadcast_to(options.get("sweeps", 1), 3) * first.iterations
    assert [worker.sweeps for worker in first.workers] == counts.tolist()


def test_dynamic_counts_keep_to_their_bound():
    machine = smplcp.Machine(speeds=[1, 0.1])
    options = {"method": "chaotic", "machine": machine, "overlap": 0, "max_iter": 20}
    fast, slow = smplcp.solve(gallery.obstacle(40), max_sweeps=3, **options).workers
    assert (fast.sweeps, slow.sweeps) == (60, 20)


def test_blocks_are_balanced_by_nonzeros():
    M = sp.block_diag([np.ones((30, 30)), sp.eye_array(900)], format="csr")
    ranges = balanced_ranges(Matrix(M), 3)
    work = [M[rows].nnz + len(rows) for rows in ranges]
    assert ranges[0].stop <= 31 and max(work) - min(work) <= 62


@pytest.mark.parametrize("method", ["sor", "sync", "chaotic", "async"])
def test_public_problems_in_all_four_modes(data, method):
    matrices = data / "matrices"
    bearing = smplcp.load(matrices / "jnlbrng1.mtx", matrices / "jnlbrng1_q.txt")
    contact = smplcp.load(data / "contact/normal_fc2d_granularflowonwall_02020_00213.mat")
    for problem, objective in ((bearing, -0.0483645950882), (contact, -2.41901973996e-4)):
        result = smplcp.solve(problem, method=method, workers=2)
        assert result.success and result.objective == pytest.approx(objective, rel=1e-9)
