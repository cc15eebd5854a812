"""solve(M, q) with default options against each peer with its best settings."""

import contextlib
import functools
import glob
import math
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

import smplcp
from experiments.benchmark import peers
from experiments.benchmark.timing import checked_seconds, spread
from smplcp import gallery

GRIDS = ("bearing", "obstacle", "stopping")
_DROPPED_FROM = 2.5  # a peer this far behind the fastest at n = 90,000 sits out n = 10^6
_MPIEXEC = "/usr/bin/mpiexec.openmpi"
_START_UP = 120.0  # seconds for imports and loading, after which a peer counts as hung

Commands = dict[str, Sequence[str]]  # by peer: what starts `peers.main`


class Outcome(NamedTuple):
    """`seconds` is on the peer's own clock. A failure has none, and so supports no figure."""

    kind: Literal["solved", "cut off", "failed"]
    seconds: float = math.nan
    cause: str = ""

    def __str__(self) -> str:
        if self.kind == "failed":
            return f"failed: {self.cause}"
        return f"{self.kind} after {self.seconds:.3g} s"


def run(quick: bool) -> None:
    installed = installed_peers()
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
    settings = {"PETSC_DIR": debian[-1]} if debian else {}
    if os.geteuid() == 0:  # as in a container
        settings |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return settings | dict(os.environ)


def installed_peers(table: dict[str, Any] | None = None) -> Commands:
    found: Commands = {}
    for name, (_, module, _) in (table or peers.PEERS).items():
        try:
            found[name] = [*_launcher(name), _interpreter(module), peers.__file__]
        except ImportError as error:
            print(f"  {name} is absent: {error}. docs/performance.md says what to install.")
    return found


def _launcher(name: str) -> list[str]:
    """Debian's PETSc is built for the system's Open MPI, not for an MPI in this environment."""
    if not name.endswith(peers.TWO_RANKS):
        return []
    if not os.path.exists(_MPIEXEC):
        raise ImportError(f"there is no {_MPIEXEC}")
    return [_MPIEXEC, "--oversubscribe", "-n", "2"]


def _interpreter(module: str) -> str:
    """This Python or the system's, whichever has the module."""
    causes = []
    for python in filter(os.path.exists, (sys.executable, "/usr/bin/python3")):
        if not (cause := _import_fault(python, module)):
            return python
        causes.append(f"{cause} ({python})")
    raise ImportError("; ".join(causes))


@functools.cache
def _import_fault(python: str, module: str) -> str:
    try:
        done = _launch([python, "-c", f"import {module}, scipy"], _START_UP)
    except subprocess.TimeoutExpired:
        return f"importing {module} hung"
    return _last_words(done) if done.returncode else ""


def _launch(command: Sequence[str], timeout: float) -> subprocess.CompletedProcess[str]:
    pipes = {"stdin": subprocess.DEVNULL, "capture_output": True, "errors": "replace"}
    return subprocess.run(command, env=_environment(), timeout=timeout, **pipes)


def _last_words(done: subprocess.CompletedProcess[str]) -> str:
    if done.returncode < 0:
        return f"killed by signal {-done.returncode} ({signal.strsignal(-done.returncode)})"
    lines = done.stderr.strip().splitlines()
    return lines[-1][:200] if lines else f"exit code {done.returncode}"


def run_peer(name: str, command: Sequence[str], path: Path, limit: float) -> Outcome:
    report = path.with_suffix(".report")
    report.write_text("")
    try:
        # The margin is for the checks, and for trying several tolerances on a fresh clock.
        done = _launch([*command, name, str(path), str(limit), str(report)], _START_UP + 6 * limit)
    except subprocess.TimeoutExpired:
        done = None
    state, _, detail = report.read_text(errors="replace").partition(" ")
    if state == "solved":
        with contextlib.suppress(ValueError):
            if 0 < float(detail) < math.inf:
                return Outcome("solved", float(detail))
        return Outcome("failed", cause=f"reported a time of {detail[:40]!r}")
    if state == "failed":
        return Outcome("failed", cause=" ".join(detail.split())[:200])
    if done is None:
        when = "off its clock" if state == "solving" else "before it started solving"
        return Outcome("failed", cause=f"hung {when}")
    if state == "solving" and done.returncode in (-signal.SIGALRM, 128 + signal.SIGALRM):
        return Outcome("cut off", limit)
    return Outcome("failed", cause=f"ended without an answer: {_last_words(done)}")


def _race(
    title: str, problem: smplcp.Problem, commands: Commands, target: float, repeats: int
) -> Commands:
    """Print the ratio to the fastest peer, and return the peers that came near it."""
    M, q = problem.M.copy(), problem.q
    residual = peers.residual(M, q)

    def fault(result: smplcp.Result) -> str:
        left = residual(result.z)
        return "" if left <= peers.TOL else f"{title} was left at a residual of {left:.1g}"

    method = smplcp.solve(M, q).method
    ours = functools.partial(checked_seconds, lambda: smplcp.solve(M, q), fault)
    limit, symmetric = max(15, 1.4 * target * ours()), abs(M - M.T).max() <= 1e-12 * abs(M).max()
    outcomes: dict[str, Outcome] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.npz")
        np.savez(path, data=M.data, indices=M.indices, indptr=M.indptr, q=q)
        for name in (name for name in commands if symmetric or not peers.PEERS[name][2]):
            times = _seconds(outcomes, "solved").values()
            patience = min([limit, *(_DROPPED_FROM * each for each in times)])
            outcomes[name] = run_peer(name, commands[name], path, patience)
        notes = [f"{name} {outcome}" for name, outcome in outcomes.items()]
        if solved := _seconds(outcomes, "solved"):
            fastest = min(solved, key=solved.__getitem__)
            rounds, limit = [(solved[fastest], ours())], max(limit, 3 * solved[fastest])
            for number in range(2, repeats + 1):
                again = run_peer(fastest, commands[fastest], path, limit)
                if again.kind == "solved":
                    rounds.append((again.seconds, ours()))
                else:
                    notes.append(f"round {number} is left out: {fastest} {again}")
            theirs, own = np.array(rounds).T
            verdict = f"{spread(theirs / own, 1)}x {fastest} (target {target})"
            near = [
                name for name, each in solved.items() if each <= _DROPPED_FROM * solved[fastest]
            ]
        else:
            own, cut_off = [ours() for _ in range(3)], _seconds(outcomes, "cut off")
            verdict, near = _bound(cut_off, max(own)), list(cut_off)
    headline = f"  {title}: {spread(own, 3)} s by {method}; {verdict}"
    print(headline, *notes, sep="\n      ", flush=True)
    return {name: commands[name] for name in near}


def _seconds(outcomes: dict[str, Outcome], kind: str) -> dict[str, float]:
    return {name: each.seconds for name, each in outcomes.items() if each.kind == kind}


def _bound(cut_off: dict[str, float], own: float) -> str:
    """What holds against every peer that was still solving when it was cut off."""
    if not cut_off:
        return "no ratio, as no peer finished or ran until its limit"
    least = min(cut_off.values())
    ratio = math.floor(10 * least / own) / 10  # rounding up would claim too much
    return f"over {ratio:.1f}x {' and '.join(cut_off)}, unfinished after {least:.3g} s"
