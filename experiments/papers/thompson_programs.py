"""Thompson's section 2.7: GPSOR and ASOR on linear programs, on the emulated CRYSTAL."""

import math
import statistics
from typing import Any, NamedTuple

import smplcp
from experiments.papers.program_sor import ProgramSOR
from experiments.papers.report import count, finished, show
from smplcp import Machine, Problem, Progress, Result, gallery
from smplcp.forms import least_norm_problem

EPSILON, FEASIBILITY = 0.2, 1e-5
SIZES = [(125, 500, 0.05), (250, 1000, 0.05), (1000, 4000, 0.008)]
SEEDS = range(3)
PROCESSORS = (1, 2, 4, 8)
SWEEPS = {"GPSOR": 1, "ASOR": 2}
# A's largest entry, the solution's density, and omega: hers lies between 1.2 and 1.8.
READINGS = [(1, 0.5, 1.5), (100, 0.8, 1.5), (100, 0.8, 1.2)]

Program = tuple[Any, Problem]  # A, and the LCP


class Mean(NamedTuple):
    seconds: float
    iterations: float


def programs(m: int, n: int, density: float, scale: float, positive: float) -> list[Program]:
    drawn = (gallery.random_lp(n, m, density, seed, scale, positive) for seed in SEEDS)
    return [(A, least_norm_problem(c, A, b, EPSILON)) for c, A, b in drawn]


def mean_run(drawn: list[Program], omega: float, sweeps: int, workers: int) -> Mean:
    options = {"workers": workers, "machine": Machine.load("crystal", jitter=0), "max_iter": 5000}
    results = [
        smplcp.solve(problem, method=ProgramSOR(A, omega, sweeps), stop=_is_feasible, **options)
        for A, problem in drawn
    ]
    return Mean(statistics.mean(map(_seconds, results)), statistics.mean(map(count, results)))


def _is_feasible(progress: Progress) -> bool:
    """w is epsilon times (Ax - b, x)."""
    return bool(progress.w.min() >= -EPSILON * FEASIBILITY)


def _seconds(result: Result) -> float:
    """On the workers' clocks, since the driver's work is on an M that the method never has."""
    slowest = max(worker.busy + worker.waiting for worker in result.workers)
    return slowest if finished(result) else math.inf


def speed_ups(scale: float, positive: float, omega: float) -> None:
    rows = []
    for m, n, density in SIZES:
        drawn = programs(m, n, density, scale, positive)
        runs = {
            name: [mean_run(drawn, omega, sweeps, workers) for workers in PROCESSORS]
            for name, sweeps in SWEEPS.items()
        }
        serial = runs["GPSOR"][0].seconds
        for name, means in runs.items():
            cells = (f"{serial / mean.seconds:.2f} ({mean.iterations:.0f})" for mean in means)
            rows.append((f"{m} x {n}", name, *cells))
    show(
        "Figures 2.1 to 2.3: speed-up over serial GPSOR (and iterations), means of three programs\n"
        f"A in [-{scale}, {scale}], {positive:.0%} of the solution positive, omega = {omega}",
        ["program", "method", *(f"p = {workers}" for workers in PROCESSORS)],
        rows,
    )


def main() -> None:
    for reading in READINGS:
        speed_ups(*reading)
    print(
        "The figures' values are not in our copy. She reports a speed-up above 2 at p = 2 on the\n"
        "two larger programs, from fewer iterations, and ASOR slightly ahead of GPSOR."
    )
