"""Bimatrix games beside QuantEcon's lemke_howson, and nonconvex box problems beside L-BFGS-B."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

import smplcp
from experiments.benchmark.timing import side_by_side, spread


def run(quick: bool) -> None:
    try:
        from quantecon import game_theory
    except ImportError as error:
        game_theory = None
        print(f"QuantEcon is absent, so there are no ratios to its lemke_howson: {error}.")
    print("Games with uniform costs. Medians (least to most) over the games.")
    _games("200 x 200", 200, 5 if quick else 20, False, game_theory)
    _games("200 x 200, zero-sum", 200, 1 if quick else 3, True, game_theory)
    _games("1,000 x 1,000", 1000, 1 if quick else 3, False, None)
    print("z'Mz/2 + q'z in [-1, 1], from 0. Medians (least to most) of interleaved runs.")
    print("L-BFGS-B is stopped after 100 iterations on the sparse one, to keep this short.")
    rng, n = np.random.default_rng(0), 10_000 if quick else 100_000
    for size in 20, 500:
        A = rng.standard_normal((size, size))
        _box(f"dense, n = {size}", A + A.T, rng.standard_normal(size), 5)
    A = sp.random_array((n, n), density=3 / n, rng=rng, data_sampler=rng.standard_normal)
    _box(f"sparse, n = {n:,}", (A + A.T).tocsr(), rng.standard_normal(n), 1, 100)
    line = sp.diags_array([-1.0, 1.5, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    _box("Laplacian - I, n = 10,000", sp.kronsum(line, line), rng.standard_normal(10_000), 3)


def _games(name: str, size: int, count: int, is_zero_sum: bool, peer: Any) -> None:
    rng, rounds = np.random.default_rng(0), []
    for _ in range(count):
        A, B = rng.uniform(1, 2, (2, size, size))
        rounds.append(_time_game(A, 3 - A if is_zero_sum else B, peer))
    line = f"  {name:28}{spread(1e3 * each['smplcp'] for each in rounds)} ms"
    if all("QuantEcon" in each for each in rounds):
        ratios = [each["smplcp"] / each["QuantEcon"] for each in rounds]
        line += f"; smplcp / QuantEcon {spread(ratios)}  (target: at most 3)"
    print(line)


def _time_game(A: Any, B: Any, peer: Any) -> dict[str, float]:
    M, q = np.block([[0 * A, A], [B.T, 0 * B]]), -np.ones(2 * len(A))
    calls: dict[str, Callable[[], Any]] = {"smplcp": lambda: np.split(smplcp.solve(M, q).z, 2)}
    if peer:
        game = peer.NormalFormGame((peer.Player(2 - A), peer.Player(2 - B.T)))
        calls["QuantEcon"] = lambda: peer.lemke_howson(game, capping=10)

    def fault(name: str, strategies: Any) -> str:
        x, y = (each / each.sum() for each in strategies)
        regret = max(x @ A @ y - (A @ y).min(), x @ B @ y - (x @ B).min())
        return "" if regret <= 1e-8 else f"a player can gain {regret:.2g}"

    seconds = side_by_side(calls, 3, fault, peers=["QuantEcon"])
    return {name: statistics.median(each) for name, each in seconds.items()}


def _box(name: str, M: Any, q: Any, repeats: int, most: int = 1000) -> None:
    """L-BFGS-B stops at its default tolerances, which are looser than ours, or at `most` steps."""
    ones, lowest = np.ones(len(q)), {}

    def objective(z: Any) -> tuple[float, Any]:
        w = M @ z + q
        return z @ (w + q) / 2, w

    def fault(solver: str, z: Any) -> str:
        lowest[solver], w = objective(z)
        error = np.abs(np.clip(w, z - 1, z + 1)).max()
        return f"its residual is {error:.2g}" if solver == "smplcp" and error > 1e-6 else ""

    options = {"jac": True, "method": "L-BFGS-B", "bounds": Bounds(-ones, ones)}
    calls: dict[str, Callable[[], Any]] = {
        "smplcp": lambda: smplcp.solve(M, q, lower=-1, upper=1).z,
        "L-BFGS-B": lambda: minimize(objective, 0 * ones, options={"maxiter": most}, **options).x,
    }
    ours, theirs = side_by_side(calls, repeats, fault).values()
    print(
        f"  {name:28}{spread(1e3 * ours)} ms; smplcp / L-BFGS-B {spread(ours / theirs)}; "
        f"objectives {lowest['smplcp']:.6g} and {lowest['L-BFGS-B']:.6g}"
    )


if __name__ == "__main__":
    run(quick=False)
