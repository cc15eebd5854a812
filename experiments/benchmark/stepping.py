"""Time steps on narrow bands through a Solver, beside as many linear solves by solve_banded."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_banded

import smplcp
from experiments.benchmark.peers import TOL, residual
from experiments.benchmark.timing import side_by_side, spread


def run(quick: bool) -> None:
    print("Each step has q = -z of the one before. Time over solve_banded's, set-up included.")
    sizes = [(1000, 1000)] if quick else [(200, 1000), (1000, 1000), (100_000, 10)]
    for n, steps in sizes:
        for name, problem in _problems(n):
            _compare(f"{name}, n = {n:,}", problem, steps, repeats=3)
    print("  The target is at most 2 for the put with n = 1,000.")


def _problems(n: int) -> Iterator[tuple[str, smplcp.Problem]]:
    yield "American put", smplcp.gallery.american_put(n, steps=1000)
    x = np.linspace(-1, 1, n)
    payoff = np.maximum(abs(x) - 0.2, 0)
    stencils = {"three": [-1, 2, -1], "five": [1 / 12, -4 / 3, 5 / 2, -4 / 3, 1 / 12]}
    for points, stencil in stencils.items():
        offsets = np.arange(len(stencil)) - len(stencil) // 2
        diffusion = sp.diags_array(np.array(stencil, float), offsets=offsets, shape=(n, n))
        M = 1.001 * sp.eye_array(n) + 2e-6 * n**2 * diffusion
        yield f"free in the middle, {points} points", smplcp.Problem(M, -payoff, lower=payoff)


def _compare(name: str, problem: smplcp.Problem, steps: int, repeats: int) -> None:
    M, payoff, n = problem.M, problem.lower, problem.n
    entries = M.tocoo()
    reach = int(abs(entries.row - entries.col).max())
    diagonals = np.zeros((2 * reach + 1, n))
    diagonals[reach + entries.row - entries.col, entries.col] = entries.data

    def ours(is_warm: bool) -> Any:
        solver, z, successes = smplcp.Solver(M, lower=payoff), payoff, 0
        for _ in range(steps):
            result = solver.solve(q := -z, z0=z if is_warm else None)
            z, successes = result.z, successes + result.success
        return q, z, successes

    def linear() -> None:
        z = payoff
        for _ in range(steps):
            z = solve_banded((reach, reach), diagonals, z)

    def fault(_: str, answer: Any) -> str:
        if answer is None:
            return ""
        q, z, successes = answer
        is_right = successes == steps and residual(M, q + M @ payoff)(z - payoff) <= TOL
        return "" if is_right else "a step was not solved"

    calls = {"warm": lambda: ours(True), "cold": lambda: ours(False), "linear": linear}
    times = side_by_side(calls, repeats, fault)
    warm, cold = (spread(times[each] / times["linear"], 1) for each in ("warm", "cold"))
    microseconds = 1e6 * np.median(times["warm"]) / steps
    print(f"  {name:48}{microseconds:7.0f} µs a step: {warm} from z0, {cold} without")


if __name__ == "__main__":
    run(quick=False)
