"""The command's first run, which compiles, and its later ones."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import smplcp
from experiments.benchmark.timing import seconds, spread


def run(quick: bool) -> None:
    cases = [(4, []), (30, []), (30, ["--method", "chaotic", "--workers", "2"])]
    for m, flags in cases[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "problem.mat")
            smplcp.save(path, smplcp.gallery.bearing(m))
            command = functools.partial(
                subprocess.run,
                [sys.executable, "-m", "smplcp", "solve", path, *flags],
                env=os.environ | {"NUMBA_CACHE_DIR": folder},
                check=True,
                capture_output=True,
            )
            first, *later = (seconds(command) for _ in range(6))
        print(
            f"  n = {m * m} {' '.join(flags)}: first run {first:.1f} s (target 20), "
            f"later {spread(later)} s (target 1.5)"
        )
