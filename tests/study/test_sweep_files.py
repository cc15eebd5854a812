import codecs

import numpy as np
import pytest

import smplcp
from smplcp import InputError
from smplcp.study.axes import expand_range
from smplcp.study.plan import plan_sweep
from tests.runtime.support import ROOT

HEAD = '[grid]\nproblem = ["laplacian:n=4"]\n'


@pytest.fixture
def plan(tmp_path):
    def read(text, *keys):
        path = tmp_path / "study.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        runs = plan_sweep(path, {}).runs
        return [tuple(run.cells[key] for key in keys) if keys else run.id for run in runs]

    return read


def test_an_option_that_a_method_lacks_does_not_multiply_its_runs(plan):
    text = HEAD + 'method = ["sync", "chaotic", "lemke"]\nsweeps = [1, 2]\nomega = [1.2, 1.5]'
    assert plan(text, "method", "sweeps", "omega") == [
        ("sync", None, 1.2),
        ("sync", None, 1.5),
        *(("chaotic", sweeps, omega) for sweeps in (1, 2) for omega in (1.2, 1.5)),
        ("lemke", None, None),
    ]


def test_machines_multiply_only_emulated_runs(plan):
    text = 'method = ["sync", "ssor"]\nbackend = ["threads", "emulated"]\n'
    text += 'machine = ["crystal", {speeds = [1, 0.5], name = "pair"}]'
    assert plan(HEAD + text, "method", "backend", "machine") == [
        ("sync", "threads", None),
        ("sync", "emulated", "crystal"),
        ("sync", "emulated", "pair"),
        ("ssor", "threads", None),
    ]


def test_fixed_settings_repeats_pairs_and_several_grids(plan):
    text = """
        problem = "laplacian:n=4"
        repeats = 2
        [fixed]
        tol = 1e-5
        [[grid]]
        method = "aor"
        "gamma, omega" = [[1.0, 1.2], [1.6, 1.7]]
        [[grid]]
        method = "sync"
        omega = [[1.1, 1.3], [1.1, 1.3]]
    """
    settings = [(1.0, 1.2), (1.6, 1.7), (None, "[1.1, 1.3]")]
    expected = [(*pair, 1e-5, repeat) for repeat in (1, 2) for pair in settings]
    assert plan(text, "gamma", "omega", "tol", "repeat") == expected


@pytest.mark.parametrize(
    ("span", "values"),
    [
        ({"start": 1.0, "stop": 1.9, "step": 0.1}, [k / 10 for k in range(10, 20)]),
        ({"start": 1, "stop": 2, "count": 5}, [1, 1.25, 1.5, 1.75, 2]),
        ({"start": 1, "stop": 3}, [1, 2, 3]),
        ({"start": 9, "stop": 2, "step": -3}, [9, 6, 3]),
        ({"start": 1e-2, "stop": 1e-8, "factor": 0.01}, [1e-2, 1e-4, 1e-6, 1e-8]),
    ],
)
def test_ranges(span, values):
    assert expand_range("x", span) == values


def test_paths_start_from_the_file_and_may_be_patterns(plan, tmp_path):
    (tmp_path / "cases").mkdir()
    for name in "ab":
        smplcp.save(tmp_path / f"cases/{name}.npz", smplcp.gallery.laplacian(3))
    np.savetxt(tmp_path / "M.txt", np.eye(2))
    np.savetxt(tmp_path / "q.txt", [1, -1])
    (tmp_path / "m.toml").write_text("processors = 2")
    text = 'problem = ["cases/*.npz", ["M.txt", "q.txt"]]\nmethod = "sync"\nmachine = "m.toml"'
    names = ["cases/a.npz", "cases/b.npz", "M.txt q.txt"]
    assert plan(text, "problem", "machine") == [(name, "m.toml") for name in names]


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: f"# Größe\r{text}".replace("\n", "\r").encode("cp1252"),
        lambda text: text.upper().replace("_", "-"),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_runs(plan, resave):
    text = HEAD + 'method = ["sor"]\nomega = ["auto", 1.5]\nmax_iter = 50\nmachine = "crystal"'
    assert plan(resave(text)) == plan(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("omgea = [1.2]", "line 3: Unknown key 'omgea'. Did you mean 'omega'"),
        ('method = ["sor", "synk"]', "line 3: .*Did you mean 'sync'"),
        ('method = "sor"\nomega = [1.2, 2.5]', "line 4: omega must be .* not 2.5"),
        ('method = "sync"\nworkers = [1, 0]\nomega = 1.5', "line 4: workers must be"),
        ('method = "sor"\nomega = []', "line 4: omega lists no values"),
        ('method = "sor"\nomega = 1,5', "line 4: not valid TOML"),
        ("tol = {start = 1, stop = 0, step = 1}", "line 3: .*never gets"),
        ("tol = {start = 0.0, stop = 1, step = 1e-12}", "limit"),
        ("tol = {start = 0.1, stop = 1}", "Write the range"),
        ("tol = {start = 0.1, stop = 1, steps = 1}", "Did you mean 'step'"),
        ("tol = 1e-3\nTOL = 1e-4", "given twice"),
        ("tol = 1979-05-27", "line 3: tol must be"),
        ("repeats = [1, 2]", "line 3: repeats must be"),
        ("repeats = 1000000000", "limit"),
        ('backend = "thread"', "line 3: .*Did you mean 'threads'"),
        ('machine = "cristal"', "line 3: .*Did you mean 'crystal'"),
        ('machine = {preset = "crystal", latensy = 1}', "Did you mean 'latency'"),
        ('method = "ssor"\nmachine = "crystal"', "line 4: machine applies to none"),
        ('upper = "absent.txt"', "absent.txt: no such file"),
        ('"gamma, omega" = [[1.0]]', "groups of 2"),
        ("[gird]", "line 3: .*Did you mean 'grid'"),
    ],
)
def test_a_mistake_names_the_file_the_line_and_the_cause(plan, text, message):
    with pytest.raises(InputError, match=f"study.toml.*{message}"):
        plan(HEAD + text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "names no problem"),
        ("problem = 3", "problem must be"),
        ('problem = ["laplacian:n=4", "baering"]', "Did you mean 'bearing'"),
        ('problem = "*.mat"', "No file matches"),
        (f"version = 2\n{HEAD}", "up to version 1"),
        ("grid = 3", "must be a table"),
    ],
)
def test_a_bad_problem_or_layout_is_refused(plan, text, message):
    with pytest.raises(InputError, match=message):
        plan(text)


def test_no_value_of_any_type_crashes_the_check(plan):
    keys = "q lower z0 names method workers backend machine speeds stop blocks omega repeats"
    values = [
        "true",
        "-1",
        "nan",
        '""',
        '"x"',
        "[[]]",
        "[[1, 2], 3]",
        "{}",
        "{a = [1]}",
        "07:32:00",
    ]
    refused = 0
    for key in [*keys.split(), "problem"]:
        for value in values:
            settings = {"problem": '"laplacian:n=2"', "method": '"chaotic"', key: value}
            try:
                plan("\n".join(f"{name} = {text}" for name, text in settings.items()))
            except InputError:
                refused += 1
    assert refused >= 124


def test_the_example_files_are_valid_and_bai_gives_the_checked_counts():
    folder = ROOT / "experiments" / "sweeps"
    sizes = {path.stem: len(plan_sweep(path, {}).runs) for path in folder.glob("*.toml")}
    assert (sizes["bai"], sizes["omega"]) == (60, 96)
    runs = smplcp.sweep(folder / "bai.toml", omega=1.95, gamma=[None], jobs=1)
    counts = {run["method"]: run["iterations"] for run in runs}
    assert counts == {"sor": 206, "aor": 206, "sync": 173, "chaotic": 84}
