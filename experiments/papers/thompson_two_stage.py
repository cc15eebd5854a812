"""Thompson's chapters 4 to 7: TSOR and the hybrids, against SOR and Lemke, by multiply-adds."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import smplcp
from experiments.papers import thompson_tables as printed
from experiments.papers.report import beside, count, finished, show
from smplcp import Problem, Result, gallery
from smplcp.core.stopping import Rule

OMEGA = 1.0
MAX_SWEEPS = 10_000
SHAPE = ["n", "density", "solution\ndensity"]

Draw = Callable[..., Problem]


def two_stage(title: str, generator: Draw, table: list[Any], looser: dict[Any, float]) -> None:
    rows, sweeps, gains = [], [], []
    for shape, problem, (sor, first, total, inner, factor) in _draws(generator, table):
        threshold = looser.get((shape[0], shape[2]))
        stop = _rule(threshold) if threshold else "thompson"
        plain, result = _run(problem, "sor", stop), _run(problem, "tsor", stop)
        # As in her tables, a run of SOR that was cut short counts for what it had spent.
        gain = plain.iterations * problem.M.nnz / _detail(result, "multiply_adds")
        sweeps.append((int(str(sor).rstrip("*")), plain.iterations))
        gains.append((factor, gain))
        rows.append(
            (
                *shape,
                beside(sor, f"{plain.iterations}{'' if finished(plain) else '*'}"),
                beside(first, _detail(result, "sor_sweeps")),
                beside(total - first, _detail(result, "line_searches")),
                beside(inner, _detail(result, "inner_sweeps")),
                beside(factor, gain if finished(result) else math.inf, ".2f"),
            )
        )
    columns = ["SOR\nsweeps", "TSOR\nsweeps", "line\nsearches", "inner\nsweeps", "TSOR's\ngain"]
    note = (
        f"* Stopped there, unconverged. SOR's median sweeps: {_summary(statistics.median, sweeps)}."
        f"\nTSOR gains on {_summary(lambda side: sum(x > 1 for x in side), gains)} of {len(rows)}; "
        f"median {_summary(statistics.median, gains)}, most {_summary(max, gains)}."
    )
    show(title, [*SHAPE, *columns], rows, note)


def preprocessing() -> None:
    rows = []
    for shape, problem, (sweeps, steps, alone) in _draws(
        gallery.thompson_definite, printed.TABLE_5_1
    ):
        pivotal = _detail(_exactly(problem, max_sweeps=0), "newton_steps")
        rows.append((*shape, *_stages(_exactly(problem), sweeps, steps), beside(alone, pivotal)))
    show(
        "Table 5.1: the hybrid, and its Newton steps alone",
        [*SHAPE, "sweeps", "Newton steps", "steps alone"],
        rows,
        "She gives no density. The first three rows match Table 5.2's; the rest use our default.",
    )


def hybrid() -> None:
    rows, steps = [], []
    for shape, problem, paper in _draws(gallery.thompson_definite, printed.TABLES_5_2_AND_5_3):
        result, (*stages, gain) = _exactly(problem), paper
        cells = [*shape, *_stages(result, *stages)]
        if gain:
            plain = _run(problem, "sor")
            ours = plain.iterations * problem.M.nnz / _detail(result, "multiply_adds")
            cells.append(beside(gain, ours, ".2f") + ("" if finished(plain) else "*"))
        rows.append(cells)
        steps.append((paper[1], _detail(result, "newton_steps")))
    note = (
        "* Our SOR stopped unconverged. At most one Newton step: "
        f"{_summary(lambda side: sum(x <= 1 for x in side), steps)} of {len(rows)}."
    )
    columns = ["sweeps", "Newton steps", "gain over SOR"]
    show("Tables 5.2 and 5.3: the hybrid", [*SHAPE, *columns], rows, note)


def semidefinite() -> None:
    rows, gains = [], []
    for shape, problem, paper in _draws(gallery.thompson_semidefinite, printed.TABLE_6_1):
        outer, inner, sweeps, steps, gain = paper
        proximal, modified = _run(problem, "proximal"), _run(problem, "modified_hybrid")
        gains.append((gain, work(problem, proximal) / work(problem, modified)))
        rows.append(
            (
                *shape,
                beside(outer, _detail(proximal, "outer_iterations")),
                beside(inner, count(proximal)),
                *_stages(modified, sweeps, steps),
                beside(*gains[-1], ".1f"),
            )
        )
    columns = ["proximal\nouter", "proximal\ninner", "modified\nsweeps", "modified\nNewton steps"]
    show(
        "Table 6.1: the proximal point method and the modified hybrid",
        [*SHAPE, *columns, "modified's\ngain"],
        rows,
        f"The modified hybrid gains on {_summary(lambda side: sum(x > 1 for x in side), gains)} of "
        f"{len(rows)}; median {_summary(statistics.median, gains)}.",
    )


def comparison(table: Sequence[Any] = printed.CHAPTER_7) -> None:
    methods, rows = ("hybrid", "modified_hybrid", "sor", "tsor"), []
    for k, (*shape, hers) in enumerate(table):
        seeds = range(3 * k, 3 * k + 3)  # two rows have the same shape
        problems = [gallery.thompson_semidefinite(*shape, seed, uniformity=1) for seed in seeds]
        *ours, lemke = (
            statistics.median(work(problem, _run(problem, method)) for problem in problems)
            for method in (*methods, "lemke")
        )
        pairs = zip(hers[:-1], ours, strict=True)
        gains = ((_gain(hers[-1], her), _gain(lemke, our)) for her, our in pairs)
        rows.append((*shape, *(beside(*pair, ".2f") for pair in gains)))
    show(
        "Tables 7.1 to 7.3: the gain over Lemke's method, from the medians of three problems",
        [*SHAPE, *methods],
        rows,
    )


def work(problem: Problem, result: Result) -> float:
    """The multiply-adds of a run, without its stopping test; infinite if it failed."""
    if result.method == "sor":
        return count(result) * problem.M.nnz
    return _detail(result, "multiply_adds")


def _draws(generator: Draw, table: list[Any]) -> Iterator[tuple[Any, Problem, Any]]:
    """Each row's size and densities, a problem that has them, and the rest of the row."""
    for seed, row in enumerate(table):
        yield row[:3], generator(*row[:3], seed, uniformity=1), row[3:]


def _run(problem: Problem, method: str, stop: str | Rule = "thompson") -> Result:
    if method == "lemke":
        return smplcp.solve(problem, method=method, workers=1)
    return smplcp.solve(problem, method=method, omega=OMEGA, stop=stop, max_iter=MAX_SWEEPS)


def _rule(threshold: float) -> Rule:
    return lambda now: bool(max(-now.w.min(), abs((now.z * now.w).sum())) <= threshold)


def _exactly(problem: Problem, **options: Any) -> Result:
    """In chapter 5 the hybrid ends at the solution itself, not by her rule."""
    return smplcp.solve(
        problem, method="hybrid", omega=OMEGA, tol=1e-12, max_iter=MAX_SWEEPS, **options
    )


def _detail(result: Result, name: str) -> float:
    return result.details[name] if finished(result) else math.inf


def _gain(rival: float, own: float) -> float:
    return rival / own if own < math.inf else math.inf  # which prints as a failure


def _stages(result: Result, sweeps: int, steps: int) -> tuple[str, str]:
    return (
        beside(sweeps, _detail(result, "sor_sweeps")),
        beside(steps, _detail(result, "newton_steps")),
    )


def _summary(measure: Callable[[Any], float], pairs: list[tuple[float, float]]) -> str:
    hers, ours = (round(measure(side), 2) for side in zip(*pairs, strict=True))
    return beside(hers, ours)


def main() -> None:
    two_stage(
        "Tables 4.1 to 4.4: definite M", gallery.thompson_definite, printed.TABLES_4_1_TO_4_4, {}
    )
    two_stage(
        "Tables 4.5 to 4.7: semidefinite M",
        gallery.thompson_semidefinite,
        printed.TABLES_4_5_TO_4_7,
        printed.LOOSER,
    )
    preprocessing()
    hybrid()
    semidefinite()
    comparison()
