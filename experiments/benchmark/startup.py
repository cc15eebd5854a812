"""First runs after installing, which compile unless the problem is tiny, and later ones."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import smplcp
from experiments.benchmark.timing import seconds, spread

_TINY = "import smplcp; assert smplcp.solve([[2, -1], [-1, 2]], [-1, 1]).success"


def run(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        first = seconds(_python(folder, "-c", _TINY))
    print(f"  a 2 x 2 solve from Python: first run {first:.1f} s with the import (target 2)")
    cases = [(4, []), (30, []), (30, ["--method", "chaotic", "--workers", "2"])]
    for m, flags in cases[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "problem.mat")
            smplcp.save(path, smplcp.gallery.bearing(m))
            command = _python(folder, "-m", "smplcp", "solve", str(path), *flags)
            first, *later = (seconds(command) for _ in range(6))
        print(
            f"  n = {m * m} {' '.join(flags)}: first run {first:.1f} s (target 20), "
            f"later {spread(later)} s (target 1.5)"
        )


def _python(cache: str, *arguments: str) -> Callable[[], Any]:
    command, environment = [sys.executable, *arguments], os.environ | {"NUMBA_CACHE_DIR": cache}
    return functools.partial(
        subprocess.run, command, env=environment, check=True, capture_output=True
    )
