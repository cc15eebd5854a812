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
import smplcp
for method in "multigrid", "active_cg", "sync", "gpsor", "lemke":
    smplcp.solve(smplcp.gallery.obstacle(12), method=method, backend="mpi")
"""


def launch(ranks, *arguments):
    if MPIEXEC is None or importlib.util.find_spec("mpi4py") is None:
        pytest.skip("mpiexec or mpi4py is not installed")
    # MPICH and Open MPI both end all the ranks when MPIEXEC_TIMEOUT runs out.
    settings = {"MPIEXEC_TIMEOUT": "500", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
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


def test_without_mpi4py_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(smplcp.InputError, match="'mpi' extra"):
        smplcp.solve([[1.0]], [-1.0], backend="mpi")
