"""The MPI back end, under a real mpiexec."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys

import pytest

import smplcp
from tests.runtime.mpi_cases import CASES
from tests.runtime.support import ENVIRONMENT, PYTHON, ROOT

MPIEXEC = shutil.which("mpiexec", path=os.path.dirname(PYTHON)) or shutil.which("mpiexec")
WARM_UP = """
import gc, smplcp.runtime.contention
from tests.runtime.support import planted
gc.disable()
smplcp.runtime.contention.contention.note = lambda *evidence: None
grid, dense = smplcp.gallery.obstacle(12), planted("spd", dense=True)
runs = [(grid, {"method": name}) for name in ("multigrid", "active_cg", "gpsor", "lemke", "sync")]
for problem, options in [
    (grid, {"local": "exact"}),
    (grid, {"local": lambda local: local.z, "max_iter": 1}),
    (grid, {"gamma": 0.5}),
    (planted("spd"), {}),
    (dense, {}),
]:
    runs.append((problem, {"method": "sync"} | options))
for problem, options in runs:
    smplcp.solve(problem, backend="mpi", **options)
    smplcp.solve(problem, workers=3, **options)
"""


def launch(ranks, *arguments):
    if MPIEXEC is None or importlib.util.find_spec("mpi4py") is None:
        pytest.skip("mpiexec or mpi4py is not installed")
    # MPICH and Open MPI both end all the ranks when MPIEXEC_TIMEOUT runs out.
    settings = {"MPIEXEC_TIMEOUT": "500", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    settings["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"  # a rank that waits leaves its core to others
    command = [MPIEXEC, "-n", str(ranks), PYTHON, *arguments]
    pipes = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
    return subprocess.run(command, env=ENVIRONMENT | settings, cwd=ROOT, timeout=600, **pipes)


def test_three_ranks():
    launch(1, "-c", WARM_UP)  # or each rank would compile the same kernels
    run = launch(3, "-m", "tests.runtime.mpi_cases")
    assert run.returncode == 0, run.stdout + run.stderr
    failures = json.loads(run.stdout)
    assert list(failures) == CASES
    assert not any(failures.values()), "\n".join(failures.values())


def test_the_command_prints_once():
    run = launch(2, "-m", "smplcp", "solve", "obstacle:n=12", "--backend", "mpi", "--json")
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["status"] == "solved"


def test_a_file_that_one_rank_lacks_ends_the_command_with_one_message():
    command = "-m", "smplcp", "solve", "--backend", "mpi"
    run = launch(1, *command, "obstacle:n=12", ":", "-n", "1", PYTHON, *command, "absent.mtx")
    assert run.returncode == 2 and run.stderr.count("absent.mtx: no such file") == 1
    assert "Traceback" not in run.stderr


SCRIPT = """
import sys, smplcp
def solve(): smplcp.solve(smplcp.gallery.obstacle(12), method="sync", backend="mpi")
"""


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("1 / 0", "solve()", "ZeroDivisionError"),  # before it has started MPI
        ("solve(); solve()", "solve(); sys.exit()", "rank 1 has exited"),
    ],
)
def test_a_script_that_ends_on_one_rank_ends_on_all(first, second, message):
    run = launch(1, "-c", SCRIPT + first, ":", "-n", "1", PYTHON, "-c", SCRIPT + second)
    assert run.returncode == 1 and run.stderr.count("Traceback") == 1 and message in run.stderr


def test_without_mpi4py_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(smplcp.InputError, match="'mpi' extra"):
        smplcp.solve([[1.0]], [-1.0], backend="mpi")
