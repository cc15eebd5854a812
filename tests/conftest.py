import compileall
import gc
import os
import signal
import sys
from pathlib import Path

import pytest

from smplcp.runtime.contention import contention

gc.set_threshold(50_000, 20, 100)  # or a tenth of the compiling is spent on collecting


def pytest_configure(config):
    """For the many child processes, pytest's own workers among them."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # idle threads sleep, and don't spin
    if sys.dont_write_bytecode and not hasattr(config, "workerinput"):  # or each compiles it anew
        compileall.compile_dir(Path(__file__).parents[1] / "smplcp", quiet=2)


def pytest_collection_finish():
    gc.freeze()  # the modules and the tests stay, so collections need not visit them


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A background job starts with SIGINT ignored, and would pass that on to its children."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of public problems beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public problems in ../shared/data are absent")
    return folder


@pytest.fixture(autouse=True)
def workers_never_give_way(monkeypatch):
    """Or the computer's load would decide which code a test runs."""
    monkeypatch.setattr(contention, "note", lambda *evidence: None)
    monkeypatch.setattr(
        "smplcp.study.comparing.cores_are_contended", lambda _: contention.is_severe
    )
