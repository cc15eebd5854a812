import dataclasses

import pytest

import smplcp
from smplcp import InputError, Machine, gallery, sweep
from smplcp.study import axes
from smplcp.study.plan import plan_sweep
from tests.study.support import read_csv

BASE = {"problem": "bearing", "problem.n": 6, "method": "sync", "workers": 2}


@pytest.fixture
def plan(tmp_path):
    def read(text):
        (tmp_path / "study.toml").write_text(text)
        return plan_sweep(tmp_path / "study.toml", {}).runs

    return read


def test_rows_agree_with_solves_on_problems_and_machines_built_apart():
    grid = {"problem.n": [6, 8], "machine": "balance21000", "machine.barrier": [1e-4, 1e-2]}
    runs = sweep(BASE | grid | {"problem": "bearing:n=50,eccentricity=0.5"})
    assert len(runs) == len(runs.best()) == 4
    for run in runs:
        assert (run["problem"], run["machine"]) == ("bearing:eccentricity=0.5", "balance21000")
        machine = Machine.load("balance21000", barrier=run["machine.barrier"])
        problem = gallery.bearing(run["problem.n"], 0.5)
        alone = smplcp.solve(problem, method="sync", workers=2, machine=machine)
        assert run["seconds"] == alone.seconds


@pytest.mark.parametrize(
    "text",
    [
        'problem = "bearing"\nmachine = "crystal"\n"problem.n" = [4,5]\n"machine.barrier" = [0,1]',
        'problem = "bearing"\nmachine = "crystal"\nproblem.n = [4, 5]\nMachine.Barrier = [0, 1]',
        'problem = "bearing"\nmachine = "crystal"\n[grid]\nproblem.n = [4, 5]\n'
        "machine.barrier = {start = 0, stop = 1}",
        'problem = {name = "bearing", n = [4,5]}\nmachine = {preset = "crystal", barrier = [0,1]}',
        'problem = "bearing"\nproblem.n = [4, 5]\nmachine.preset = "crystal"\n'
        "[[grid]]\nmachine.barrier = 0\n[[grid]]\nmachine.barrier = 1",
        'problem = "bearing"\nmachine = "crystal"\n'
        '"problem.n, machine.barrier" = [[4, 0], [4, 1], [5, 0], [5, 1]]',
    ],
)
def test_each_way_to_write_them_gives_the_same_runs(plan, text):
    found = {
        (run.case.n, run.cells["problem.n"], run.cells["machine.barrier"], run.keywords["machine"])
        for run in plan(f'method = "sync"\n{text}')
    }
    machines = [Machine.load("crystal", barrier=barrier) for barrier in (0, 1)]
    assert found == {(n * n, n, each.barrier, each) for n in (4, 5) for each in machines}


def test_they_multiply_only_the_runs_that_have_them():
    grid = {"problem": ["bearing", "obstacle"], "problem.length": [1, 2], "machine.latency": [0, 1]}
    runs = plan_sweep(BASE | grid | {"method": ["sync", "ssor"]}, {}).runs
    cells = [(run.cells["problem.length"], run.cells["machine.latency"]) for run in runs]
    assert cells == [(length, latency) for length in (1, 2, None) for latency in (0, 1, None)]


@pytest.mark.parametrize(
    ("given", "count"),
    [([1, 0.5], 1), ([[1, 0.5]], 1), ([[1, 1], [1, 0.5]], 2), ([None, [1, 2]], 2)],
)
def test_speeds_are_one_setting_or_several(given, count):
    assert len(plan_sweep(BASE | {"machine.speeds": given}, {}).runs) == count


def test_every_key_of_a_machine_is_an_axis():
    for field in dataclasses.fields(Machine):
        (run,) = plan_sweep(BASE | {f"machine.{field.name}": [field.default]}, {}).runs
        assert run.keywords["machine"] == Machine()
    assert len(axes.MACHINE_KEYS) == len(dataclasses.fields(Machine))


def test_a_function_takes_its_arguments_from_the_axes():
    def diagonal(N, load=1.0):
        return smplcp.Problem([[N]], [-load])

    runs = sweep({"problem": diagonal, "problem.N": [2, 4], "problem.load": 4})
    assert [(run["problem"], run["objective"]) for run in runs] == [
        ("diagonal", -4),
        ("diagonal", -2),
    ]
    with pytest.raises(InputError, match="missing a required argument: 'N'"):
        sweep(problem=diagonal)


@pytest.mark.parametrize("machine", [{"jitter": 0.1}, {"jitter": 0.1, "barrier": 0.5}])
def test_a_sweep_that_gains_these_axes_keeps_its_rows(tmp_path, machine):
    out, first = tmp_path / "runs.csv", {"problem": "bearing:n=6", "method": "sync", "workers": 2}
    (before,) = sweep(first, out, machine=machine)
    grid = {"problem.n": [6, 7], "problem.length": [1, 2], "machine.barrier": [0, 0.5]}
    wider = BASE | grid | {"machine": {"jitter": 0.1}}
    runs = sweep(wider, out)
    (kept,) = (run for run in runs if run["run"] == before["run"])
    assert (len(runs), runs.resumed, kept["problem"], kept["problem.n"]) == (8, 1, "bearing", 6)
    assert kept["machine.barrier"] == machine.get("barrier", 0)
    assert len({(row["problem"], row["machine"]) for row in read_csv(out)}) == 1
    assert sweep(wider, out).resumed == 8


def test_each_repeat_takes_the_next_seed():
    machines = [Machine(2, jitter=0.3, seed=seed) for seed in (5, 6, 7)]
    times = [smplcp.solve(gallery.bearing(6), method="sync", machine=m).seconds for m in machines]
    assert [run["seconds"] for run in sweep(BASE, machine=machines[0], repeats=3)] == times
    (row,) = smplcp.compare("bearing:n=6", methods="sync", machine=machines[0], repeats=3)
    assert len(set(times)) == 3 and row.seconds == sorted(times)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("problem.eccentricty = [0.5]", "line 3: .*Did you mean 'problem.eccentricity'"),
        ("problem.n = [4, -1]", "line 3: n must be"),
        ('"problem.n" = "4,length=2"', "line 3: n must be a number"),
        ("machine.barier = [0, 1]", "line 3: .*Did you mean 'machine.barrier'"),
        ("machine.barrier = [0, -1]", "line 3: barrier must be"),
        (
            'machine.barrier = [0, 1]\nbackend = "threads"',
            "line 3: machine.barrier applies to none",
        ),
        ('problem.n = 4\n[grid]\n"problem.n" = 5', "problem.n is given twice"),
    ],
)
def test_a_mistake_is_named(plan, text, message):
    with pytest.raises(InputError, match=message):
        plan(f'problem = "bearing:n=4"\nmethod = "sync"\n{text}')


def test_a_given_problem_has_no_arguments():
    with pytest.raises(InputError, match="applies to none of these problems"):
        sweep(BASE, problem=gallery.bearing(4))


def test_tables_of_faults_and_the_balance_are_axes():
    settings = {
        "problem": "obstacle:n=16",
        "method": "sync",
        "machine.speeds": [1, 0.25],
        "jobs": 1,
    }
    runs = smplcp.sweep(
        **settings | {"machine.pauses": [[], [[1, 0, 2]]]}, balance=["nonzeros", "speeds"]
    )
    seconds = {(run["balance"], run["seconds"] > 1): run["seconds"] for run in runs}
    assert seconds["speeds", False] < seconds["nonzeros", False]
    assert seconds["speeds", True] == pytest.approx(2 + seconds["speeds", False])
    (run,) = smplcp.sweep(**settings | {"machine.deaths": [[0, 1e-6]]})
    assert run["status"] == "solved" and "lost" in run["details"]


def test_an_edited_step_is_not_resumed_and_repeats_draw_new_orders(tmp_path):
    def damped(omega):
        return lambda local: local.z - omega * (local.M @ local.z + local.q) / local.M.diagonal()

    settings = {"problem": "obstacle:n=6", "method": "sync", "jobs": 1, "out": tmp_path / "a.csv"}
    smplcp.sweep(local=damped(0.9), **settings)
    assert smplcp.sweep(local=damped(0.9), **settings).resumed == 1
    with pytest.raises(smplcp.InputError, match="has changed"):
        smplcp.sweep(local=damped(0.3), **settings)
    runs = smplcp.sweep(problem="obstacle:n=6", method="sor", ordering="random", repeats=3)
    assert len({run["residual"] for run in runs}) == 3
