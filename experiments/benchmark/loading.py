"""Loading a large Matrix Market file, beside SciPy's mmread."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from experiments.benchmark.timing import side_by_side, spread
from smplcp.io import load

# A process of its own, so that the peak is that of one load. The small load starts the compiler.
_MEASURE = """
import resource, sys, time
import numpy as np
from smplcp.io import load, load_matrix, rows

def peak():
    try:  # on Linux, ru_maxrss starts at the parent's
        return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

rows.COMPILED_FROM = 0
load_matrix(sys.argv[1])
before, start, cpu = peak(), time.perf_counter(), time.process_time()
load(sys.argv[2], np.ones(int(sys.argv[3])))
print(time.perf_counter() - start, time.process_time() - cpu, peak() - before)
"""


def run(quick: bool) -> None:
    entries, repeats = (500_000, 3) if quick else (5_000_000, 7)
    print(f"Loading Matrix Market files of {entries:,} entries with 17 digits.")
    print("load returns a checked CSR problem, and mmread unchecked triplets.")
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder, "M.mtx"), Path(folder, "small.mtx")
        for order in ("banded", "scattered"):
            _compare(order, path, _write(path, entries, order), repeats)
        _write(small, 50_000, "banded")
        print("Growth, banded (target: the same cost an entry at both sizes):")
        for count in (entries, 10 * entries):
            n = _write(path, count, "banded")
            runs = [_measure(small, path, n) for _ in range(1 if quick else 3)]
            seconds, cpu, peak = map(statistics.median, zip(*runs, strict=True))
            print(
                f"  {count:>11,} entries: {seconds:6.2f} s, peak {peak / 1e6:5.0f} MB; "
                f"an entry: {seconds / count * 1e9:.0f} ns, {cpu / count * 1e9:.0f} ns of CPU, "
                f"{peak / count:.0f} bytes"
            )


def _write(path: Path, entries: int, order: str) -> int:
    """Five entries a column: near the diagonal and in order, or anywhere and shuffled."""
    random, n = np.random.default_rng(0), entries // 5
    if order == "banded":
        columns = np.arange(n, dtype=np.int32).repeat(5)
        rows = (columns + np.tile(np.array([-1000, -1, 0, 1, 1000], np.int32), n)) % n
    else:
        rows, columns = random.integers(n, size=(2, entries))
    matrix = sp.coo_array((random.normal(size=entries), (rows, columns)), shape=(n, n))
    scipy.io.mmwrite(path, matrix, symmetry="general")
    return n


def _compare(order: str, path: Path, n: int, repeats: int) -> None:
    q = np.ones(n)
    gap = abs(load(path, q).M - scipy.io.mmread(path)).max()
    if not gap <= 1e-14:  # duplicates add in any order; NaN must not pass
        raise AssertionError("load and mmread disagree")
    calls = {"load": lambda: load(path, q), "mmread": lambda: scipy.io.mmread(path)}
    ours, theirs = side_by_side(calls, repeats).values()
    print(
        f"  {order:<9} load {np.median(ours):.2f} s, mmread {np.median(theirs):.2f} s, "
        f"ratio {spread(ours / theirs)}; target at most 2"
    )


def _measure(small: Path, path: Path, n: int) -> list[float]:
    command = [sys.executable, "-c", _MEASURE, small, path, str(n)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return [*map(float, subprocess.check_output(command, env=environment).split())]


if __name__ == "__main__":
    run(quick="--quick" in sys.argv)
