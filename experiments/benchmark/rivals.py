"""solve(M, q) with default options against each peer with its best settings."""

import functools
import glob
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import smplcp
from experiments.benchmark import peers
from experiments.benchmark.timing import seconds, spread
from smplcp import gallery

GRIDS = ("bearing", "obstacle", "stopping")
_DROPPED_FROM = 2.5  # a peer this far behind the fastest at n = 90,000 sits out n = 10^6


def run(quick: bool) -> None:
    found = {name: _interpreter(module) for name, (_, module, _) in peers.PEERS.items()}
    for name in [name for name, python in found.items() if not python]:
        print(f"{name} is not installed: skipped.")
    installed = [name for name, python in found.items() if python]
    if quick:
        _race("obstacle:n=60", gallery.obstacle(60), installed, 1, 1)
        return
    leaders = {}
    for name in GRIDS:
        leaders[name] = _race(f"{name}:n=300", gallery.build(f"{name}:n=300"), installed, 5, 3)
    _race("gram:n=100000", gallery.gram(100_000), installed, 3, 3)
    for name in ("obstacle3d:n=58", "jumping:n=450", "plate:n=100"):
        _race(name, gallery.build(name), installed, 1, 3)
    _race("obstacle:n=450, shuffled", gallery.shuffled(gallery.obstacle(450)), installed, 1, 3)
    for name in GRIDS:
        _race(f"{name}:n=1000", gallery.build(f"{name}:n=1000"), leaders[name], 20, 1)


def _environment() -> dict[str, str]:
    debian = sorted(glob.glob("/usr/lib/petscdir/*/*-real"))
    return ({"PETSC_DIR": debian[-1]} if debian else {}) | dict(os.environ)


@functools.cache
def _interpreter(module: str) -> str | None:
    """This Python or the system's, whichever has the module."""
    for python in filter(os.path.exists, (sys.executable, "/usr/bin/python3")):
        command = [python, "-c", f"import scipy, {module}"]
        if subprocess.run(command, env=_environment(), capture_output=True).returncode == 0:
            return python
    return None


def _peer_seconds(name: str, path: Path, limit: float) -> float:
    """Infinite if the peer fails, or takes over `limit`."""
    command = [_interpreter(peers.PEERS[name][1]), peers.__file__, name, path, str(limit)]
    try:
        # The margin is for starting up, and for trying several tolerances.
        done = subprocess.run(
            command, env=_environment(), capture_output=True, text=True, timeout=3 * limit + 3
        )
        return float(done.stdout.split()[-1])
    except (subprocess.TimeoutExpired, ValueError, IndexError):
        return math.inf


def _race(
    title: str, problem: smplcp.Problem, names: list[str], target: float, repeats: int
) -> list[str]:
    """Print the ratio to the fastest peer, and return the peers that came near it."""
    M, q = problem.M.copy(), problem.q
    result = smplcp.solve(M, q)
    assert peers.residual(M, q)(result.z) <= peers.TOL
    ours = functools.partial(seconds, lambda: smplcp.solve(M, q))
    limit, symmetric = max(15, 1.4 * target * ours()), abs(M - M.T).max() <= 1e-12 * abs(M).max()
    times: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.npz")
        np.savez(path, data=M.data, indices=M.indices, indptr=M.indptr, q=q)
        for name in (name for name in names if symmetric or not peers.PEERS[name][2]):
            patience = min([limit, *(_DROPPED_FROM * each for each in times.values())])
            times[name] = _peer_seconds(name, path, patience)
        fastest = min(times, key=times.__getitem__, default=None)
        if fastest is None or times[fastest] == math.inf:
            own = [ours() for _ in range(3)]
            outcome = f"no peer ({', '.join(times)}) reached 1e-8 in {limit:.0f} s"
            print(f"  {title}: {spread(own)} s; {outcome}, so over {limit / max(own):.0f}x")
            return list(times)
        rounds = [(times[fastest], ours())]
        limit = max(limit, 3 * times[fastest])
        rounds += [(_peer_seconds(fastest, path, limit), ours()) for _ in range(repeats - 1)]
    theirs, own = np.array(rounds).T
    others = ", ".join(f"{name} {each:.2f}" for name, each in times.items() if each < math.inf)
    print(
        f"  {title}: {np.median(own):.3f} s by {result.method}; {spread(theirs / own, 1)}x "
        f"{fastest} (target {target})\n"
        f"      seconds: {others}; any others failed or were far behind",
        flush=True,
    )
    return [name for name, each in times.items() if each <= _DROPPED_FROM * times[fastest]]
