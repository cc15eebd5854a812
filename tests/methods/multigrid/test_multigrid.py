import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from smplcp import Machine, gallery
from smplcp.core.sparse import as_scipy
from smplcp.methods.multigrid import levels
from smplcp.methods.multigrid.cycler import Cycler
from tests import reference
from tests.runtime.support import check_trace

MODES = ("sync", "chaotic", "async")


def _line(m, below=-1.0, above=-1.0):
    return sp.diags_array([below, -below - above, above], offsets=[-1, 0, 1], shape=(m, m))


def _with_waves(M):
    n = M.shape[0]
    return smplcp.Problem(M, np.sin(np.arange(n) * 9 / n) - 0.3)


def _hub(m=40, weight=1e-3):
    A, spokes = sp.kronsum(_line(m), _line(m)), np.full((m * m, 1), -weight)
    return sp.block_array(
        [[A + weight * sp.eye_array(m * m), spokes], [spokes.T, [[weight * m * m]]]]
    )


def _one_sided():
    return gallery.stopping(40).M + 50 * (sp.eye_array(1600) - sp.eye_array(1600, k=83))


RING = _line(90) - sp.eye_array(90, k=89) - sp.eye_array(90, k=-89)
KINDS = {
    "grid": lambda: gallery.bearing(150),
    "box": lambda: gallery.torsion(70),
    "shuffled": lambda: gallery.shuffled(gallery.obstacle(90)),
    "small and shuffled": lambda: gallery.shuffled(gallery.obstacle(40)),
    "3-D": lambda: gallery.obstacle3d(24),
    "cylinder": lambda: _with_waves(sp.kronsum(_line(60), RING)),
    "flow": lambda: _with_waves(sp.kronsum(_line(90, above=-4.0), _line(100))),
    "one-sided": lambda: _with_waves(_one_sided()),
    "hub": lambda: _with_waves(_hub()),
    "reach of two": lambda: _with_waves(sp.kron(_line(900), sp.eye_array(2)) + _line(1800)),
    "chain": lambda: _with_waves(_line(5000)),
    "apart": lambda: _with_waves(
        sp.block_diag([gallery.obstacle(50).M, sp.eye_array(900), _line(99)])
    ),
}


def is_solved(problem, result):
    residual = reference.residual(problem.M, problem.q, result.z, problem.lower, problem.upper)
    return result.success and residual <= 1e-8


@pytest.mark.parametrize("name", ["bearing", "obstacle", "stopping", "torsion", "jumping"])
def test_the_iteration_count_does_not_grow(name):
    for n in (50, 137, 300):
        p = gallery.build(f"{name}:n={n}")
        result = smplcp.solve(p, method="multigrid")
        assert reference.residual(p.M, p.q, result.z, p.lower, p.upper) <= 1e-8
        assert result.iterations <= 12


@pytest.mark.parametrize("M", [gallery.stopping(40).M, _one_sided()], ids=["mirrored", "one-sided"])
def test_updated_coarse_matrices_equal_the_galerkin_products(M, monkeypatch):
    cycle, checked = Cycler.cycle, []

    def whole(level):
        A = as_scipy(level.A, len(level.b)).astype(float) + sp.eye_array(len(level.b))
        return sp.diags_array(level.diagonal) @ A

    def cycle_and_check(cycler, was_yielded):
        changes, parts = cycle(cycler, was_yielded), cycler.tasks[0].levels.items
        T = sp.diags_array(parts[0].free.astype(float))
        expected = T @ M @ T
        for level, coarser in itertools.pairwise(parts):
            P = as_scipy(level.P, len(coarser.b)).astype(float)
            expected = P.T @ expected @ P
            assert abs(whole(coarser) - expected).max() <= 1e-6 * abs(M).max()
        checked.append((len(parts), changes))
        return changes

    monkeypatch.setattr(Cycler, "cycle", cycle_and_check)
    solver, q = smplcp.Solver(M, method="multigrid", workers=1), _with_waves(M).q
    assert solver.solve(1.5 * q + 0.2, z0=solver.solve(q).z).success and solver.solve(-q).success
    assert checked[0][0] >= 4 and sum(changes > 0 for _, changes in checked) >= 4


@pytest.mark.parametrize("kind", ["grid", "box", "3-D", "cylinder", "reach of two"])
def test_the_vector_kernels_change_no_bit(kind, monkeypatch):
    problem, find, shares = KINDS[kind](), levels.find_repeats, []

    def find_and_count(A, columns, repeats):
        find(A, columns, repeats)
        shares.append(np.mean(repeats > 0))

    monkeypatch.setattr(levels, "find_repeats", find_and_count)
    in_lanes = smplcp.solve(problem, method="multigrid", workers=1)
    monkeypatch.setattr(levels, "find_repeats", lambda *_: None)
    assert np.array_equal(in_lanes.z, smplcp.solve(problem, method="multigrid", workers=1).z)
    assert (shares[0] > 0.5) == (kind != "reach of two")


@pytest.mark.parametrize("kind", ["grid", "box", "3-D", "cylinder"])
def test_a_grid_skips_its_checkered_level(kind):
    assert smplcp.solve(KINDS[kind](), method="multigrid").details["complexity"] < 1.8


def test_compare_and_sweep_take_the_modes():
    problem, machine = gallery.obstacle(40), Machine(4)
    alone = [smplcp.solve(problem, method="multigrid", mode=m, machine=machine) for m in MODES]
    rows = smplcp.compare(
        problem, methods=[smplcp.Multigrid(mode=m) for m in MODES], machine=machine
    )
    plan = {"problem": "obstacle:n=40", "method": "multigrid", "mode": MODES, "machine": machine}
    seconds = [result.seconds for result in alone]
    assert len(set(seconds)) == len({row.label for row in rows}) == 3
    assert [row.result.seconds for row in rows] == seconds
    assert [row["seconds"] for row in smplcp.sweep(plan)] == pytest.approx(seconds)


@pytest.mark.parametrize("kind", KINDS)
def test_the_iterates_are_the_same_on_any_number_of_threads(kind):
    problem = KINDS[kind]()
    first, *others = (smplcp.solve(problem, method="multigrid", workers=k) for k in (1, 2, 3, 13))
    assert is_solved(problem, first) and first.iterations <= 14
    for other in others:
        assert np.array_equal(other.z, first.z) and other.iterations == first.iterations
    assert len(others[0].workers) == 2 or problem.n < 2000


@pytest.mark.parametrize("workers", [5, 16])
def test_rows_that_move_to_fewer_processors_change_no_iterate(workers):
    for problem in gallery.bearing(150), KINDS["chain"](), _with_waves(_one_sided()):
        alone = smplcp.solve(problem, method="multigrid", workers=1)
        result = smplcp.solve(problem, method="multigrid", machine=Machine(workers))
        owners = result.details["level_workers"]
        assert owners == sorted(owners, reverse=True) and (owners[0], owners[-1]) == (workers, 1)
        assert is_solved(problem, result)
        assert np.array_equal(result.z, alone.z) or problem.n < 2000  # too few pieces for all


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", KINDS)
def test_each_mode_solves_on_an_uneven_machine(kind, mode):
    problem, machine = (
        KINDS[kind](),
        Machine(speeds=[1, 0.3, 1, 1, 2, 1, 1], jitter=0.2, latency=1e-6),
    )
    result = smplcp.solve(problem, method="multigrid", mode=mode, machine=machine)
    assert is_solved(problem, result) and result.iterations <= 30
    assert min(worker.sweeps for worker in result.workers) >= 4 * result.iterations


@pytest.mark.parametrize(("mode", "most"), [("sync", 12), ("chaotic", 20), ("async", 20)])
def test_the_cycle_count_stays_low_on_64_processors(mode, most):
    result = smplcp.solve(gallery.obstacle(150), method="multigrid", mode=mode, machine=Machine(64))
    assert result.success and result.iterations <= most and len(result.workers) == 64


@pytest.mark.parametrize("backend", ["threads", "processes", "emulated"])
def test_sweep_counts_speeds_and_traces(backend):
    problem, keywords = gallery.torsion(60), {"method": "multigrid", "backend": backend}
    expected = smplcp.solve(problem, method="multigrid", mode="chaotic", sweeps=[1, 3])
    result = smplcp.solve(
        problem, mode="chaotic", sweeps=lambda k, _: 1 + 2 * k, workers=2, **keywords
    )
    phases = 1 + 2 * result.iterations
    assert [worker.sweeps for worker in result.workers] == [phases, 3 * phases]
    assert is_solved(problem, result) and np.array_equal(result.z, expected.z)
    free = smplcp.solve(problem, mode="async", speeds=[1, 0.5], trace=True, **keywords)
    assert is_solved(problem, free)
    check_trace(free, sweeping_each_step=False)


def test_a_dynamic_worker_sweeps_on_and_costly_barriers_favour_the_freer_modes():
    problem, keywords = gallery.obstacle(100), {"method": "multigrid", "mode": "chaotic"}
    result = smplcp.solve(problem, sweeps="dynamic", machine=Machine(speeds=[1, 0.4]), **keywords)
    assert result.success and result.workers[0].sweeps > 1.5 * result.workers[1].sweeps
    sync, *others = (
        smplcp.solve(problem, method="multigrid", mode=mode, machine=Machine(8, barrier=1e-3))
        for mode in MODES
    )
    assert others[1].seconds < sync.seconds


def test_the_emulator_charges_the_set_up_once():
    solver = smplcp.Solver(gallery.obstacle(100), method="multigrid", machine=Machine(4))
    first, second = solver.solve(), solver.solve()
    assert np.array_equal(first.z, second.z) and first.seconds > 1.5 * second.seconds


def test_more_processors_than_rows_and_equations_with_a_negative_diagonal():
    M, q = -_line(5).toarray(), np.arange(5.0)
    for mode in MODES:
        keywords = {"method": "multigrid", "mode": mode, "machine": Machine(9)}
        result = smplcp.solve(M, q, lower=None, **keywords)
        np.testing.assert_allclose(result.z, np.linalg.solve(M, -q), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_single_precision_limits_neither_the_range_nor_the_accuracy(scale):
    problem = gallery.jumping(60, contrast=1e8)
    result = smplcp.solve(scale * problem.M, problem.q, method="multigrid", tol=1e-10)
    assert result.success and result.iterations <= 25


def test_a_solver_recovers_from_ctrl_c_in_the_middle_of_an_update(monkeypatch):
    solver = smplcp.Solver(gallery.obstacle(60), method="multigrid", workers=1)
    expected, begin = solver.solve(), Cycler._begin

    def spoil(cycler, program, *rest):
        begin(cycler, program, *rest)
        if program is cycler.programs.correct:
            monkeypatch.setattr(cycler.team, "advance", lambda *_: interrupt(cycler))

    def interrupt(cycler):
        cycler.tasks[0].levels.items[1].A.values[::3] = 7.0
        raise KeyboardInterrupt

    monkeypatch.setattr(Cycler, "_begin", spoil)
    assert solver.solve().status == "interrupted"
    monkeypatch.undo()
    assert np.array_equal(solver.solve().z, expected.z)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mode": "chaos"}, "Did you mean 'chaotic'"),
        ({"sweeps": [1, 2]}, 'Only mode="chaotic"'),
        ({"mode": "chaotic", "sweeps": [1, 2], "workers": 3}, "each of the 3 workers"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(smplcp.InputError, match=cause):
        smplcp.solve(gallery.obstacle(5), method="multigrid", **options)


@pytest.mark.parametrize(
    "M",
    [
        _line(20_000, below=-1.01),
        _line(20_000, below=-1.1),
        sp.kronsum(_line(120, above=-51.0), _line(120)),
        _hub(100, 1e-2),
    ],
    ids=["faint drift", "drift", "drift along the lines", "hub"],
)
def test_neither_a_drift_nor_a_hub_costs_many_cycles(M):
    result = smplcp.solve(_with_waves(M), method="multigrid")
    assert result.success and result.iterations <= 14


@pytest.mark.parametrize("method", ["multigrid", "active_cg"])
def test_the_damping_of_thin_pieces_does_not_depend_on_units(method):
    units = sp.diags_array(10 ** np.random.default_rng(0).uniform(-3, 3, 9))
    M = units @ sp.kronsum(_line(3), _line(3)) @ units
    result = smplcp.solve(M, -units.diagonal(), method=method, machine=Machine(7))
    assert result.success and result.iterations < 40


def test_warm_starts_near_and_far():
    problem = gallery.obstacle(200)
    solver = smplcp.Solver(problem, method="multigrid")
    cold = solver.solve()
    near = solver.solve(problem.q * (1 + 1e-5), z0=cold.z)
    far = solver.solve(-problem.q, z0=cold.z)
    assert near.success and near.iterations < cold.iterations
    assert far.success and far.iterations <= 20
    assert np.allclose(solver.solve().z, cold.z, rtol=0, atol=1e-9)


def test_the_objective_never_rises_on_a_matrix_that_suits_it_badly():
    p, values = gallery.plate(20), []
    watch = {"callback": lambda at: values.append(at.z @ (at.w + p.q)), "max_iter": 30}
    smplcp.solve(p, method="multigrid", **watch)
    assert len(values) > 10 and (np.diff(values) <= 1e-12 * abs(values[-1])).all()
