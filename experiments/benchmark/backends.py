"""Processes beside threads, and the calibrated emulator beside real workers."""

import statistics
import sys
from collections.abc import Sequence
from typing import Any

import smplcp
from experiments.benchmark.meshes import mesh_obstacle
from experiments.benchmark.timing import WrongAnswer, spread
from smplcp import Machine, gallery
from smplcp.solving.calibration import measure_costs

_BACKENDS = ("threads", "processes")


def run(quick: bool) -> None:
    _processes(side=300 if quick else 1000, repeats=3 if quick else 7)
    _calibration(sides=(150,) if quick else (150, 300, 600), repeats=3 if quick else 7)


def _seconds(problem: smplcp.Problem, **keywords: Any) -> float:
    """Of a run that did all its work: `max_iter` phases if that is given, or else a solve."""
    result = smplcp.solve(problem, **keywords)
    if not (
        result.iterations == keywords["max_iter"] if "max_iter" in keywords else result.success
    ):
        raise WrongAnswer(f"{keywords} ended after {result.iterations} phases: {result.message}")
    return result.seconds


def _processes(side: int, repeats: int) -> None:
    problem = gallery.obstacle(side)
    print(f"Two workers, 500 phases at n = {problem.n:,}; starting the processes is left out.")
    print("Processes over threads (target: at most 1.15):")
    for method, options in (("sync", {}), ("chaotic", {"sweeps": 2}), ("async", {})):
        keywords = {"method": method, "omega": 1.9, "workers": 2, "max_iter": 500, **options}
        pairs = [
            [_seconds(problem, backend=each, **keywords) for each in _BACKENDS]
            for _ in range(repeats)
        ]
        threads, processes = map(statistics.median, zip(*pairs, strict=True))
        ratios = spread([second / first for first, second in pairs])
        print(f"  {method:<8} threads {threads:.2f} s, processes {processes:.2f} s, ratio {ratios}")


def _calibration(sides: Sequence[int], repeats: int) -> None:
    print(f"The calibrated preset: {Machine.load('calibrated', name='')}")
    print("Emulated over measured time to solve, on two workers (target: 0.75 to 1.25):")
    cases: list[tuple[str, smplcp.Problem, dict[str, Any]]] = [
        (method, gallery.obstacle(side), {"omega": 2 / (1 + 7 / side)})
        for side in sides
        for method in ("sync", "chaotic", "async")
    ]
    side = sides[len(sides) // 2]
    scattered = gallery.shuffled(gallery.obstacle(side)), mesh_obstacle(side), gallery.gram(side**2)
    cases += [(method, each, {}) for each in scattered for method in ("sor", "sync", "async")]
    cases.append(("gpsor", gallery.obstacle(sides[0]), {"omega": 1.8}))
    cases.append(("lemke", gallery.thompson_definite(800, 1.0, solution_density=0.8), {}))
    for method, problem, options in cases:
        measure_costs.cache_clear()  # the computer's speed drifts from minute to minute
        for speeds in [[1]] if method == "sor" else [[1, 1], [1, 0.25]]:
            machine = Machine.load("calibrated", speeds=speeds)
            emulated = _seconds(problem, method=method, machine=machine, **options)
            times = [
                _seconds(problem, method=method, speeds=speeds, **options) for _ in range(repeats)
            ]
            print(
                f"  {method:<8} n = {problem.n:>7,}, {problem.M.size / problem.n:.0f} a row, "
                f"speeds {speeds!s:<9}: measured "
                f"{statistics.median(times):.3f} s, emulated {emulated:.3f} s, "
                f"ratio {spread([emulated / time for time in times])}"
            )


if __name__ == "__main__":
    run(quick="--quick" in sys.argv)
