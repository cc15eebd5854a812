"""Problems and checks that the tests of all back ends share."""

import os
import sys
from pathlib import Path

import numpy as np

import smplcp
from tests import reference
from tests.methods.table import MATRICES

ROOT = Path(__file__).parents[2]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
PYTHON = sys.executable


def planted(kind, box=False, dense=False):
    rng = np.random.default_rng(1)
    M = MATRICES[kind](rng)
    q, lower, upper, _ = reference.plant(M, rng, box)
    return smplcp.Problem(M.toarray() if dense else M, q, lower, upper)


def counts(worker, phase):
    return 1 + (worker + phase) % 3


def fixed_count_runs():
    """(problem, keywords) of runs that must repeat on three workers, wherever they are."""
    grid, blocks = smplcp.gallery.obstacle(24), [(0, 30), (12, 44), (20, 56)]
    return [
        (grid, {"method": "sync"}),
        (grid, {"method": "sync", "ordering": "color", "omega": 1.5, "overlap": 5}),
        (planted("h_matrix", box=True), {"method": "chaotic", "sweeps": counts, "overlap": 4}),
        (
            planted("m_matrix"),
            {"method": "chaotic", "sweeps": [1, 3, 2], "omega": [1, 0.9, 1.1]}
            | {"blocks": blocks, "weights": [1, 2, 4]},
        ),
        (planted("spd", box=True), {"method": "gpsor"}),
        (planted("semidefinite"), {"method": "asor", "omega": 1.2}),
        (planted("monotone", box=True), {"method": "lemke"}),
        (grid, {"method": "sync", "local": "block_sor", "omega": 1.3}),
        (smplcp.gallery.shuffled(grid), {"method": "sync"}),
        (smplcp.gallery.shuffled(grid), {"method": "sync", "ordering": "natural", "omega": 1.5}),
        (smplcp.gallery.shuffled(grid), {"method": "chaotic", "sweeps": 2}),
        (grid, {"method": "chaotic", "sweeps": [2, 3, 1], "ordering": "natural"}),
        (
            planted("h_matrix"),
            {"method": "sync", "blocks": [range(0, 48, 2), (9, 30), range(47, 0, -2)]},
        ),
    ]


def quickest_step(result, worker):
    """Load can only lengthen a local step, so the least is steady."""
    return min(b - a for k, kind, a, b in result.trace if (k, kind) == (worker, "sweeping"))


def check_trace(result, sweeping_each_step=True):
    """Each worker's intervals follow one another, and add up to its report."""
    for k, report in enumerate(result.workers):
        own = [each for each in result.trace if each.worker == k]
        times = np.array([(each.start, each.stop) for each in own]).ravel()
        assert (np.diff(times) >= -1e-9).all() and times[0] >= 0
        spent = dict.fromkeys(("sweeping", "waiting", "combining"), 0.0)
        for each in own:
            spent[each.activity] += each.stop - each.start
        busy = spent["sweeping"] + spent["combining"]
        np.testing.assert_allclose([busy, spent["waiting"]], report[1:], rtol=1e-5, atol=1e-12)
        if sweeping_each_step:
            steps = sum(each.activity == "sweeping" for each in own)
            assert steps == report.sweeps * result.details.get("stages", 1)
