import os
import subprocess
import sys

import numpy as np
import pytest

import smplcp
from smplcp.core import memory

_UNDER_A_LIMIT = """
import resource, sys
import numpy as np, psutil, smplcp
from smplcp.core.memory import memory_bytes

M, q = np.zeros((6000, 6000), np.int8), np.ones(6000)  # 275 MiB as float64
calls = smplcp.solve, smplcp.Problem, lambda M, q: smplcp.Solver(M), smplcp.solve_many
arguments = [(M, q)] * 3 + [(M, [q])]
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**27, -1))
print(memory_bytes())
for call, given in zip(calls, arguments):
    try:
        call(*given)
    except smplcp.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_under_a_real_ulimit():
    command = [sys.executable, "-c", _UNDER_A_LIMIT]
    left, *messages = subprocess.check_output(command, text=True, timeout=120).splitlines()
    assert 2**26 < int(left) <= 2**27
    assert len(messages) == 4
    assert all("ulimit -v" in message and "275. MiB" in message for message in messages)


@pytest.mark.parametrize(
    ("membership", "folder", "name", "unlimited"),
    [
        ("0::/jobs/7/step", "", "memory.max", "max"),
        ("5:cpu:/x\n4:memory:/jobs/7/step", "memory", "memory.limit_in_bytes", 2**63 - 4096),
    ],
)
def test_the_tightest_cgroup_above_us(tmp_path, monkeypatch, membership, folder, name, unlimited):
    for group, limit in {"jobs": 9000, "jobs/7": 5000, "jobs/7/step": unlimited, "x": 1}.items():
        (tmp_path / folder / group).mkdir(parents=True)
        (tmp_path / folder / group / name).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(membership)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    assert memory._installed_bytes.__wrapped__() == 5000


@pytest.mark.skipif(sys.platform == "win32", reason="it has no sysconf to compare with")
def test_without_cgroups_it_is_the_physical_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "none")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    assert memory._installed_bytes.__wrapped__() == pytest.approx(physical, rel=0.01)


def test_superlu_out_of_room_is_not_called_singular(monkeypatch):
    from smplcp.io.friction import global_part

    def full(_):
        raise RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")

    with pytest.raises(smplcp.InputError, match="singular"):
        global_part(2, np.ones((2, 2)), np.eye(2), [1, 1], [0, 0])
    monkeypatch.setattr("scipy.sparse.linalg.splu", full)
    with pytest.raises(smplcp.InputError, match="2 rows and 4 nonzeros, is too large for SuperLU"):
        global_part(2, [[2, 1], [1, 2]], np.eye(2), [1, 1], [0, 0])
