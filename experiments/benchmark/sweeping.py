"""A sweep of 1,000 small runs, from the command's start to its end."""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

from experiments.benchmark.timing import WrongAnswer, seconds

_STUDY = """
[grid]
problem = ["bearing:n=30", "obstacle:n=30"]
method = ["sync", "chaotic"]
omega = {{start = 1.3, stop = 1.79, step = {step}}}
sweeps = [1, 2, 3, 4]
workers = [1, 2]
"""


def run(quick: bool) -> None:
    print("Sweeping n = 900 problems with the command, start-up and saving included.")
    with tempfile.TemporaryDirectory() as folder:
        _sweep(Path(folder, "warm.csv"), step=1.0)  # compiles the kernels if need be
        out, step = Path(folder, "runs.csv"), 0.1 if quick else 0.01
        total = _sweep(out, step)
        with out.open(newline="", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        if unsolved := sum(row["status"] != "solved" for row in rows):
            raise WrongAnswer(f"{unsolved} of {len(rows)} runs were not solved")
        solves = [float(row["seconds"]) for row in rows]
        again = _sweep(out, step)
    print(f"  {len(solves):,} runs: {total:.1f} s, of which the solves took {sum(solves):.1f} s")
    print(f"  the same command again, with nothing left to run: {again:.1f} s")
    print("  target: 1,000 runs in under 60 s")


def _sweep(out: Path, step: float) -> float:
    study = out.with_suffix(".toml")
    study.write_text(_STUDY.format(step=step))
    command = [sys.executable, "-m", "smplcp", "sweep", str(study), "--out", str(out)]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True))


if __name__ == "__main__":
    run(quick="--quick" in sys.argv)
