import gc
import signal
from pathlib import Path

import pytest

from smplcp.runtime.contention import contention

gc.set_threshold(50_000, 20, 100)  # or a tenth of the compiling is spent on collecting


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
