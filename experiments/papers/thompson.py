"""Thompson (1987), Parallel and serial solution of large-scale linear complementarity problems

The thesis gives neither its random matrices' distribution nor, after chapter 2, its omega. Each row
here is one draw from the gallery at her size and densities, solved with omega = 1.
"""

import math
import statistics
from collections.abc import Iterator
from typing import Any

import smplcp
from experiments import lemke_speedups
from experiments.papers import thompson_tables as printed
from experiments.papers.report import beside, count, finished, seconds, show
from smplcp import Problem, Result, gallery

OMEGA = 1.0
MAX_SWEEPS = 10_000
LP_OMEGA = 1.5  # hers "varies between 1.2 and 1.8"
LINEAR_PROGRAMS = [(125, 500, 0.05), (250, 1000, 0.05), (1000, 4000, 0.008)]
PROCESSORS = (1, 2, 4, 8)
SHAPE = ["n", "density", "solution\ndensity"]


def line_searches() -> None:
    rows = []
    for constraints, n, density in LINEAR_PROGRAMS:
        problem = gallery.thompson_lp(n, constraints, density)
        runs = {
            method: [
                _run(problem, method, omega=LP_OMEGA, workers=workers, machine="crystal")
                for workers in PROCESSORS
            ]
            for method in ("gpsor", "asor")
        }
        serial = runs["gpsor"][0].seconds
        for method, results in runs.items():
            cells = (
                f"{serial / r.seconds:.2f} ({r.iterations})" if finished(r) else "fails"
                for r in results
            )
            rows.append((f"{constraints} x {n}", method, *cells))
    show(
        "Figures 2.1 to 2.3: speed-up over serial GPSOR (and iterations) on the emulated CRYSTAL",
        ["program", "method", *(f"p = {workers}" for workers in PROCESSORS)],
        rows,
        "The figures' values are not in our copy. Her text: ASOR is slightly ahead of GPSOR, and "
        "on the two larger programs two processors are more than twice as fast as one.",
    )


def two_stage(title: str, generator: Any, table: list[Any]) -> None:
    rows = []
    for shape, problem, (sor, first, total, inner, factor) in _draws(generator, table):
        plain, result = _run(problem, "sor"), _run(problem, "tsor")
        ratio = _replay(problem, plain) / _replay(problem, result) if finished(result) else math.inf
        rows.append(
            (
                *shape,
                beside(sor, f"{plain.iterations}{'' if finished(plain) else '*'}"),
                beside(first, _detail(result, "sor_sweeps")),
                beside(total - first, _detail(result, "line_searches")),
                beside(inner, _detail(result, "inner_sweeps")),
                beside(factor, ratio, ".1f"),
            )
        )
    columns = [
        "SOR\nsweeps",
        "TSOR\nsweeps",
        "line\nsearches",
        "inner\nsweeps",
        "SOR time /\nTSOR time",
    ]
    show(title, [*SHAPE, *columns], rows, "* Stopped there, unconverged.")


def preprocessing() -> None:
    rows = []
    for shape, problem, (sweeps, steps, alone) in _draws(
        gallery.thompson_definite, printed.TABLE_5_1
    ):
        pivotal = _detail(_run(problem, "hybrid", max_sweeps=0), "newton_steps")
        rows.append(
            (*shape, *_stages(_run(problem, "hybrid"), sweeps, steps), beside(alone, pivotal))
        )
    show(
        "Table 5.1: the hybrid, and its Newton steps alone",
        [*SHAPE, "sweeps", "Newton steps", "steps alone"],
        rows,
        "She gives no density. The first three rows match Table 5.2's; the rest use our default.",
    )


def hybrid() -> None:
    rows, steps = [], []
    for shape, problem, paper in _draws(gallery.thompson_definite, printed.TABLES_5_2_AND_5_3):
        result = _run(problem, "hybrid")
        rows.append((*shape, *_stages(result, *paper)))
        steps.append((paper[1], _detail(result, "newton_steps")))
    hers, ours = (sum(step <= 1 for step in side) for side in zip(*steps, strict=True))
    note = f"At most one Newton step: {hers} of her {len(rows)} problems, and {ours} of ours."
    show("Tables 5.2 and 5.3: the hybrid", [*SHAPE, "sweeps", "Newton steps"], rows, note)


def semidefinite() -> None:
    rows = []
    for shape, problem, paper in _draws(gallery.thompson_semidefinite, printed.TABLE_6_1):
        outer, inner, sweeps, steps = paper
        proximal = _run(problem, "proximal")
        rows.append(
            (
                *shape,
                beside(outer, _detail(proximal, "outer_iterations")),
                beside(inner, count(proximal)),
                *_stages(_run(problem, "modified_hybrid"), sweeps, steps),
            )
        )
    columns = ["proximal\nouter", "proximal\ninner", "modified\nsweeps", "modified\nNewton steps"]
    show("Table 6.1: the proximal point method and the modified hybrid", [*SHAPE, *columns], rows)


def comparison() -> None:
    methods, rows = ("hybrid", "modified_hybrid", "sor", "tsor"), []
    for *shape, hers in printed.CHAPTER_7:
        problems = [gallery.thompson_semidefinite(*shape, seed) for seed in range(3)]
        *ours, lemke = (
            statistics.median(_time(problem, method) for problem in problems)
            for method in (*methods, "lemke")
        )
        pairs = zip(hers[:-1], ours, strict=True)
        rows.append((*shape, *(beside(her / hers[-1], our / lemke, ".2f") for her, our in pairs)))
    show(
        "Tables 7.1 to 7.3: time as a multiple of Lemke's, from the medians of three problems",
        [*SHAPE, *methods],
        rows,
    )


def _draws(generator: Any, table: list[Any]) -> Iterator[tuple[Any, Problem, Any]]:
    """Each row's size and densities, a problem that has them, and the rest of the row."""
    for seed, row in enumerate(table):
        yield row[:3], generator(*row[:3], seed), row[3:]


def _run(problem: Problem, method: str, **options: Any) -> Result:
    exact = method == "hybrid"  # it ends at the solution itself, not by her rule
    options = {"omega": OMEGA, **({"tol": 1e-12} if exact else {"stop": "thompson"}), **options}
    return smplcp.solve(problem, method=method, max_iter=MAX_SWEEPS, **options)


def _replay(problem: Problem, run: Result) -> float:
    """The seconds of the same iterations, without the cost of testing her rule at each."""
    return smplcp.solve(problem, method=run.method, omega=OMEGA, max_iter=run.iterations).seconds


def _time(problem: Problem, method: str) -> float:
    options = {"workers": 1} if method == "lemke" else {"omega": OMEGA}
    return seconds(problem, method=method, tol=1e-6, max_iter=MAX_SWEEPS, **options)


def _detail(result: Result, name: str) -> float:
    return result.details[name] if finished(result) else math.inf


def _stages(result: Result, sweeps: int, steps: int) -> tuple[str, str]:
    return beside(sweeps, _detail(result, "sor_sweeps")), beside(
        steps, _detail(result, "newton_steps")
    )


def main() -> None:
    line_searches()
    print()
    lemke_speedups.main()
    two_stage("Tables 4.1 to 4.4: definite M", gallery.thompson_definite, printed.TABLES_4_1_TO_4_4)
    two_stage(
        "Tables 4.5 to 4.7: semidefinite M",
        gallery.thompson_semidefinite,
        printed.TABLES_4_5_TO_4_7,
    )
    preprocessing()
    hybrid()
    semidefinite()
    comparison()
