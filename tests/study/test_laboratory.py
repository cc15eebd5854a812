"""The manual's study runs in a fresh notebook kernel, and the example sweeps at a small size."""

import base64
import sys
import tempfile

import nbformat
import pandas as pd
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

import smplcp
from smplcp import plots
from tests.runtime.support import ENVIRONMENT, ROOT
from tests.test_docs import EXAMPLE, NOTEBOOK

EXAMPLES = ROOT / "experiments" / "sweeps"


def outputs_in_a_kernel(sources, folder):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    with tempfile.TemporaryDirectory() as sockets:  # their paths must be short
        local = {} if sys.platform == "win32" else {"transport": "ipc", "ip": f"{sockets}/k"}
        this_python = KernelSpecManager(kernel_dirs=[])
        manager = AsyncKernelManager(kernel_spec_manager=this_python, **local)
        environment = ENVIRONMENT | {"IPYTHONDIR": sockets}
        environment.pop("MPLBACKEND", None)
        client = NotebookClient(notebook, km=manager)
        client.execute(cwd=str(folder), env=environment, cleanup_kc=True)
    return [[each.data for each in cell.outputs if "data" in each] for cell in notebook.cells]


def test_the_page_leads_to_three_figures_and_a_table(tmp_path):
    outputs = outputs_in_a_kernel(EXAMPLE.findall(NOTEBOOK.read_text("utf-8")), tmp_path)
    (rows,), (waiting,), (runs,), (winners,), (scaling,), _ = outputs
    for figure in waiting, winners, scaling:
        assert base64.b64decode(figure["image/png"]).startswith(b"\x89PNG")
    assert (rows["text/html"].count("<tr>"), runs["text/html"].count("<tr>")) == (3, 12)
    assert len(runs["text/plain"].splitlines()) < 30
    saved = {path.name for path in tmp_path.glob("*.png")}
    assert saved == {path.name for path in NOTEBOOK.with_suffix("").iterdir()}
    # What the page says of its results.
    sync, chaotic = pd.read_csv(tmp_path / "modes.csv").seconds
    assert 1.6 < sync / chaotic < 2.6
    gain = pd.read_csv(tmp_path / "gain.csv", index_col=0).to_numpy()
    assert gain[:, 0].tolist() == [1, 1, 1] and gain[:, 2:].min() > 1.2


@pytest.mark.parametrize(
    ("name", "smaller"),
    [
        ("strong_scaling", {"problem.n": 16, "workers": [1, 4]}),
        ("weak_scaling", {"problem.n, workers": [[8, 1], [16, 4]]}),
    ],
)
def test_the_scaling_examples(name, smaller):
    runs = smplcp.sweep(EXAMPLES / f"{name}.toml", jobs=1, repeats=1, **smaller)
    last = {run["method"]: run for run in runs}
    assert {run["n"] for run in last.values()} == {256}
    gains = [last["sor"]["seconds"] / last[k]["seconds"] for k in ("sync", "chaotic", "async")]
    lines = plots.speedup(runs).axes[0].lines[:3]
    assert [line.get_ydata()[-1] for line in lines] == pytest.approx(gains)


def test_the_example_map_has_sync_lose_where_barriers_are_dear():
    smaller = {"machine.barrier": [1e-4, 1e-3], "machine.speeds": [[1, 1], [1, 0.5]]}
    study = EXAMPLES / "winners.toml"
    runs = smplcp.sweep(study, problem="obstacle:n=12", jobs=1, repeats=1, **smaller)
    cells = [text.get_text() for panel in plots.winners(runs).axes for text in panel.texts]
    assert len(cells) == 8 and {cell.split()[0] for cell in cells} <= {"chaotic", "async"}
