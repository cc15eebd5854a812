"""Sweeps in other processes: killed, interrupted, on joblib's pool and on Dask."""

import contextlib
import itertools
import json
import os
import signal
import sys
import time

import psutil
import pytest

from smplcp import InputError, sweep
from smplcp.study import running
from tests.runtime.test_mpi import launch
from tests.study.support import read_csv, start_python

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

THOUSAND = """
[grid]
problem = ["bearing:n=8", "obstacle:n=8"]
method = ["sor", "chaotic"]
omega = {start = 1.0, stop = 1.49, step = 0.01}
sweeps = [1, 2, 3, 4]
workers = 1
repeats = 2
"""
# The command, made to wait at a given row so that it cannot finish before the test's signal.
HELD = """
import sys, time
from smplcp.cli import main
from smplcp.core import progress

def show(bar, share, text, last=int(sys.argv.pop(1))):
    while round(1000 * share) >= last:
        time.sleep(0.01)

progress.Bar.show = show
main()
"""
GRID = {
    "problem": ["bearing:n=8", "obstacle:n=8"],
    "method": ["sor", "sync"],
    "omega": [1.0, 1.3, "auto"],
    "workers": [1, 2],
    "machine": [None, "crystal"],
}


def counts(runs):
    return {run["run"]: (run["status"], int(run["iterations"])) for run in runs}


@contextlib.contextmanager
def sweep_under_way(study, out, rows, *flags):
    """The command, once the file has that many rows."""
    arguments = "-c", HELD, str(rows + 150), "sweep", study, "--out", out, *flags
    with start_python(*arguments, start_new_session=True) as process:
        try:
            while not out.exists() or out.read_bytes().count(b"\n") <= rows:
                assert process.poll() is None, process.communicate()
                time.sleep(0.002)
            yield process
        finally:
            process.kill()


def test_a_thousand_runs_survive_two_kills_and_ctrl_c(tmp_path):
    study, out = tmp_path / "study.toml", tmp_path / "runs.csv"
    study.write_text(THOUSAND)
    with sweep_under_way(study, out, 100):
        pass  # leaving the block kills it
    first = out.read_bytes().rpartition(b"\n")[0]
    with sweep_under_way(study, out, first.count(b"\n") + 100, "--jobs", "2") as process:
        children = psutil.Process(process.pid).children()
    deadline = time.monotonic() + 300
    while not all(map(has_ended, children)):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    with sweep_under_way(study, out, len(read_csv(out)) + 100, "--jobs", "2") as process:
        os.killpg(process.pid, signal.SIGINT)
        text, errors = process.communicate(timeout=300)
    assert process.returncode == 1
    assert "Warning" not in errors
    assert "the same command carries on" in text
    runs, rows = sweep(study, out), read_csv(out)
    assert 300 <= runs.resumed < len(rows) == 1000
    keys = "problem", "method", "omega", "sweeps", "repeat"
    assert len({tuple(row[key] for key in keys) for row in rows}) == 1000
    assert {row["status"] for row in rows} == {"solved"}
    assert out.read_bytes().startswith(first)


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_timed_runs_share_cores_only_if_asked_and_never_overbook_them(monkeypatch):
    widths = []
    real = running._through_joblib

    def note(runs, sharing):
        runs = list(runs)
        widths.extend((run.keywords["backend"], run.keywords["workers"], sharing) for run in runs)
        return real(runs, 1)

    monkeypatch.setattr(running, "_through_joblib", note)
    monkeypatch.setattr(running, "core_count", lambda: 4)
    monkeypatch.setattr(running, "_POOL_SECONDS", 0.0)
    study = {**GRID, "problem": "bearing:n=8", "method": "sync", "omega": 1, "workers": [1, 2, 3]}
    for jobs, timed in (None, [1, 1, 1]), (9, [4, 2, 1]):
        widths.clear()
        sweep(study, jobs=jobs)
        assert [width for _, _, width in sorted(widths)] == [4, 4, 4, *timed]


def test_a_real_dask_cluster_gives_the_same_iteration_counts(tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    expected, log = counts(sweep(GRID, jobs=1)), tmp_path / "log"

    def note_the_process(progress):
        begin = time.time()
        time.sleep(0.05)
        with log.open("a") as file:
            file.write(f"{begin} {time.time()} {os.getpid()}\n")
        return True

    with running.local_cluster(2) as cluster, distributed.Client(cluster) as client:
        workers = set(client.run(os.getpid).values())
        sockets = [
            s for pid in {os.getpid(), *workers} for s in psutil.Process(pid).net_connections()
        ]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        sweep(GRID, tmp_path / "runs.csv", dask=cluster.scheduler_address)
        sweep(problem="bearing:n=8", method="sor", stop=note_the_process, repeats=6, dask=client)
    assert counts(read_csv(tmp_path / "runs.csv")) == expected
    visits = sorted(tuple(map(float, line.split())) for line in log.read_text().splitlines())
    assert {pid for _, _, pid in visits} <= workers
    assert all(earlier[1] <= later[0] for earlier, later in itertools.pairwise(visits))


def test_a_bad_dask_address_is_bad_input():
    pytest.importorskip("dask.distributed")
    with pytest.raises(InputError, match="Dask scheduler"):
        sweep(problem="bearing:n=4", dask=3.5)


def test_under_mpiexec_one_rank_writes_the_rows(tmp_path):
    study, out = tmp_path / "study.toml", tmp_path / "runs.csv"
    settings = {"problem": "bearing:n=8", "method": "sync", "workers": 2, "omega": [1.2, 1.5]}
    settings["backend"] = ["threads", "mpi"]
    study.write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in settings.items()))
    sweep(study, out, backend="threads", omega=1.2)
    run = launch(2, "-m", "smplcp", "sweep", study, "--out", out, "--json")
    assert json.loads(run.stdout)["resumed"] == 1
    rows = read_csv(out)
    assert sorted(row["backend"] for row in rows) == ["mpi", "mpi", "threads", "threads"]
    assert len({(row["omega"], row["iterations"]) for row in rows}) == 2
