"""The emulator against the papers' measured speed-ups."""

import numpy as np
import pytest

from experiments import lemke_speedups, modes
from experiments.papers import bai


@pytest.mark.parametrize("name", ["crystal", "balance21000"])
@pytest.mark.parametrize("n", lemke_speedups.SIZES)
def test_thompsons_speedups(name, n):
    hers = lemke_speedups.SPEEDUPS[name][n]
    np.testing.assert_allclose(lemke_speedups.speedups(name, n), hers, rtol=0.05)


@pytest.mark.parametrize("row", [bai.TABLE_I[4], bai.TABLE_I[5], bai.TABLE_II[5]])
def test_bais_speedups(row):
    gamma, omega, _, *his = row
    serial, *parallel = bai.runs(gamma, omega)
    np.testing.assert_allclose([serial.seconds / run.seconds for run in parallel], his, rtol=0.05)


def test_the_experiment_shows_wins_and_losses():
    def gains(machine):
        sync, *others = modes.compare(modes.strip(16, 128), machine).values()
        assert sync.success and all(other.success for other in others)
        return [sync.seconds / other.seconds for other in others]

    assert gains(modes.machine(2))[0] < 1.1
    assert min(gains(modes.machine(4, barrier=1e-4))) > 1.5
