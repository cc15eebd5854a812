"""solve_mcp on small problems from poor starts, and on a large one against PETSc."""

import functools
import statistics
import tempfile
from pathlib import Path

import numpy as np

import smplcp
from experiments.benchmark import nonlinear_models as models
from experiments.benchmark import peers, rivals
from experiments.benchmark.timing import checked_seconds, spread

_PATIENCE = 120.0  # seconds for a peer


def run(quick: bool) -> None:
    for build in models.kojima_shindo, models.josephy, models.billups, models.nash_cournot:
        _from_many_starts(build.__name__, build(), 1 if quick else 20)
    _race(40 if quick else 500, 1 if quick else 3)


def _from_many_starts(name: str, model: models.Model, count: int) -> None:
    rng, sizes = np.random.default_rng(0), np.repeat([1, 1e2, 1e4, 1e6, 1e-3], count)
    starts = [model.start, *(size * rng.random(len(model.start)) for size in sizes)]
    results = [smplcp.solve_mcp(model.F, start, model.jac) for start in starts]
    solved = [each for each in results if np.abs(np.minimum(each.z, model.F(each.z))).max() < 1e-7]
    steps, seconds = ([getattr(each, key) for each in results] for key in ("iterations", "seconds"))
    print(
        f"  {name}: {len(solved)} of {len(starts)} starts solved; steps {spread(steps, 0)}, "
        f"{1e3 * statistics.median(seconds):.0f} ms"
    )


def _race(side: int, repeats: int) -> None:
    problem = smplcp.gallery.obstacle(side)
    M, q = problem.M.copy(), problem.q
    (F, jac, start), residual = (
        models.reacting_membrane(M, q),
        peers.residual(M, q, models.reaction),
    )

    def fault(result: smplcp.Result) -> str:
        return "" if residual(result.z) <= peers.TOL else f"left at {residual(result.z):.1g}"

    def ours(jac: object) -> float:
        return checked_seconds(functools.partial(smplcp.solve_mcp, F, start, jac), fault)

    ours(None)
    own, by_differences = ([ours(each) for _ in range(repeats)] for each in (jac, None))
    print(f"  Obstacle, n = {len(q):,}: {spread(own)} s; without jac {spread(by_differences)} s")
    commands, solved = rivals.installed_peers(peers.NONLINEAR_PEERS), {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.npz")
        np.savez(path, data=M.data, indices=M.indices, indptr=M.indptr, q=q)
        for name, command in commands.items():
            limit = min([_PATIENCE, *(1.2 * each for each in solved.values())])
            print(f"      {name} {(outcome := rivals.run_peer(name, command, path, limit))}")
            solved |= {name: outcome.seconds} if outcome.kind == "solved" else {}
        if not solved:
            print("  No ratio, as no peer finished.")
            return
        best = min(solved, key=solved.__getitem__)
        again = (rivals.run_peer(best, commands[best], path, _PATIENCE) for _ in range(repeats))
        if ratios := [each.seconds / ours(jac) for each in again if each.kind == "solved"]:
            print(f"  {spread(ratios, 1)}x {best} (target: over 1)")
