"""Slowed workers and traces on threads and processes; and what only processes can get wrong."""

import errno
import gc
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import smplcp
from smplcp import gallery
from smplcp.core import memory
from smplcp.core.progress import watching
from smplcp.runtime.processes.shared_memory import Segment, attach, claim
from tests.runtime.support import (
    ENVIRONMENT,
    PYTHON,
    check_trace,
    fixed_count_runs,
    quickest_step,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")

GRID = gallery.obstacle(32)
ENDLESS = {"method": "sync", "omega": 1e-6, "max_iter": 10**9, "workers": 2, "backend": "processes"}


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def workers_of(parent):
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            its_parent = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
            if its_parent == parent and b"processes.worker" in (folder / "cmdline").read_bytes():
                found.append(int(folder.name))
        except OSError:
            continue
    return sorted(found)


def segments():
    links = [os.path.realpath(path) for path in Path("/proc/self/fd").iterdir()]
    return [link for link in links if "memfd:smplcp" in link]


@pytest.fixture(autouse=True)
def nothing_is_left():
    yield
    if workers_of(os.getpid()) or segments():
        gc.collect()  # it takes half a second once many kernels are loaded
    assert not workers_of(os.getpid()) and not segments()


@pytest.mark.parametrize("case", [2, 4, 6, 8])
def test_processes_give_the_iterates_of_threads(case):
    problem, keywords = fixed_count_runs()[case]
    threads = smplcp.solve(problem, workers=2, **keywords)
    processes = smplcp.solve(problem, workers=2, backend="processes", trace=True, **keywords)
    assert processes.success and processes.iterations == threads.iterations
    assert processes.z.tolist() == threads.z.tolist()
    check_trace(processes)


@pytest.mark.parametrize(
    ("method", "backend"),
    [("sync", "threads"), ("chaotic", "threads"), ("async", "threads"), ("async", "processes")],
)
def test_a_slowed_worker_takes_longer_over_each_sweep(method, backend):
    keywords = {"method": method, "backend": backend, "omega": 1.0, "max_iter": 30, "trace": True}
    if method == "async":
        keywords["overlap"] = 0  # or the empty part that ends a sweep would be the quickest
    result = smplcp.solve(gallery.obstacle(100), speeds=[1, 0.05], **keywords)
    check_trace(result, sweeping_each_step=method != "async")
    assert quickest_step(result, 1) > 4 * quickest_step(result, 0)  # nominally twenty times
    assert min(worker.sweeps for worker in result.workers) >= 30


def test_a_trace_longer_than_its_buffer_is_whole():
    keywords = {"method": "sync", "omega": 1e-3, "workers": 1, "trace": True}
    result = smplcp.solve(gallery.obstacle(4), max_iter=20_000, **keywords)
    assert result.iterations == 20_000
    check_trace(result)


@pytest.mark.parametrize("speeds", [[1, 0], [1], 0.5, "11", [1, np.nan], []])
def test_bad_speeds(speeds):
    with pytest.raises(smplcp.InputError, match="speeds"):
        smplcp.solve(GRID, method="sync", workers=2, speeds=speeds)


def test_a_solver_keeps_its_workers_and_survives_their_death():
    actions = []

    def watch(progress):
        if actions:
            actions.pop()()

    solver = smplcp.Solver(GRID, method="sync", workers=2, backend="processes", callback=watch)
    first = solver.solve()
    pids = workers_of(os.getpid())
    assert first.success and len(pids) == 2

    actions.append(lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        solver.solve()
    assert solver.solve(2 * GRID.q).success and workers_of(os.getpid()) == pids

    actions.append(lambda: os.kill(pids[1], signal.SIGKILL))
    with pytest.raises(smplcp.WorkerError, match=f"pid {pids[1]}.*signal 9"):
        solver.solve()
    assert not workers_of(os.getpid())
    assert solver.solve().z.tolist() == first.z.tolist()


def test_ctrl_c_gives_the_best_iterate():
    timer = threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT))

    def start_timer(check):
        if check.iteration == 1:
            timer.start()

    with watching(start_timer):
        result = smplcp.solve(gallery.obstacle(200), **ENDLESS)
    assert result.status == "interrupted" and result.iterations > 0


def test_workers_end_with_a_killed_parent_that_has_no_main_guard():
    script = (
        "import smplcp\n"
        "say = lambda progress: print('running', flush=True) if progress.iteration == 1 else None\n"
        f"smplcp.solve(smplcp.gallery.obstacle(200), callback=say, **{ENDLESS})\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([PYTHON, "-"], env=ENVIRONMENT, **pipes) as parent:
        try:
            parent.stdin.write(script)
            parent.stdin.close()
            assert parent.stdout.readline() == "running\n"
            pids = workers_of(parent.pid)
        finally:
            parent.kill()
    deadline = time.monotonic() + 300
    while any(map(is_running, pids)) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert len(pids) == 2 and not any(map(is_running, pids))


def test_too_little_shared_memory_is_refused_before_the_start(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", full)
    with pytest.raises(smplcp.InputError, match=r"MiB of shared memory.*No space left"):
        smplcp.solve(GRID, **ENDLESS)
    monkeypatch.setattr(memory, "memory_bytes", lambda: 2**30)
    with pytest.raises(smplcp.InputError, match="100 worker processes"):
        smplcp.solve(GRID, **ENDLESS | {"workers": 100})


@pytest.mark.parametrize("has_memfd", [True, False])
def test_a_segment_keeps_views_as_views(has_memfd, monkeypatch):
    if not has_memfd:
        monkeypatch.delattr(os, "memfd_create")
    table = np.arange(6000.0).reshape(60, 100)
    arrays = table[10:], (table[:20, ::-2], table.T), np.zeros(0), np.arange(3, dtype=np.uint32)
    segment = Segment(arrays)
    copy, other = segment.contents, attach(*segment.address)
    segment.close()
    assert segment.address[1] < table.nbytes + 1000
    np.testing.assert_equal(other, arrays)
    copy[0][0, 99] = -1
    assert other[1][0][10, 0] == other[1][1][99, 10] == -1 and table[10, 99] == 1099


@pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="it counts the pages of a memory file")
def test_each_worker_can_claim_its_own_pages_before_they_are_filled():
    pages = []

    def claim_the_second(segment):
        (handle,) = segment.descriptors
        pages.append(os.fstat(handle).st_blocks * 512)
        claim(handle, segment.spans[1])
        pages.append(os.fstat(handle).st_blocks * 512)

    segment = Segment([(np.ones(1 << 20),), (np.ones(1 << 19),)], claim_the_second)
    segment.close()
    assert pages == pytest.approx([0, 8 << 19], abs=1 << 21) and segment.contents[1][0].all()
