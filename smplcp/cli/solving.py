"""`smplcp solve`."""

import functools
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from smplcp.cli import flags
from smplcp.cli.output import in_flag_terms, print_fields, print_json
from smplcp.core.errors import InputError
from smplcp.core.problem import Problem
from smplcp.core.progress import SolveBar, watching
from smplcp.core.result import Result
from smplcp.solving.solver import Solver
from smplcp.study.problems import is_gallery_name
from smplcp.study.tables import machine_of, plural, shown, subject, time_text, time_unit
from smplcp.study.timing import was_interrupted

if TYPE_CHECKING:
    from smplcp.io.programs import Program

_SHORT = 10  # entries of a vector, or workers, that are worth printing


@click.command(cls=flags.SolvingCommand)
@flags.source
@click.option("--method", default="auto", metavar="NAME", help="One from smplcp methods.")
@flags.vectors
@flags.settings
@click.option("--replay", metavar="FILE", help="Follow a result saved with --trace and --out.")
@click.option("--out", metavar="FILE", help="Save the result as .npz, .mat, .mtx or .csv.")
@flags.plot("solution", "convergence", "timeline")
@click.option("--grid", callback=flags.listed, metavar="N,N", help="The shape of z in its figure.")
@flags.as_json
def solve(
    out: str | None,
    plot: str | None,
    figure: str | None,
    grid: list[int] | None,
    as_json: bool,
    workers: list[Any] | None,
    **options: Any,
) -> None:
    """Solve one problem.

    PROBLEM is a file or a gallery name such as bearing:n=300. Q is a second file, which holds q.
    An MPS, QPS or .mat file may hold a quadratic or linear program.
    """
    if out is not None:
        from smplcp.io.saving import check_savable

        check_savable(out)
    sources = [options[name] for name in ("source", "q", "lower", "upper", "replay")]
    flags.check_outputs(plot, figure, out, sources)
    problem = _take_problem_or_program(options)
    if options["replay"] is not None:
        from smplcp.io import load_result

        options["replay"] = load_result(options["replay"])
    if plot is not None:
        figure = _figure(problem, figure, grid, options["trace"])
    elif grid is not None:
        raise InputError("--grid has no effect without --plot FILE.")
    options["trace"] |= figure == "timeline"
    results = _solve_on_each(problem, workers or [None], flags.given(options))
    # Of several runs, a failure is the one to report.
    result = next((each for each in results if not each.success), results[-1])
    if flags.speaks(options):
        try:
            if out is not None:
                from smplcp.io import save

                save(out, result)
        finally:
            _report(result, results, as_json)
        title = subject(sources[0], machine_of(result))
        if figure == "solution":
            flags.draw(figure, problem, result, plot, grid=grid, title=title)
        elif figure is not None:
            flags.draw(figure, results, plot, title=title)
    sys.exit(0 if result.success else 1)


def _take_problem_or_program(options: dict[str, Any]) -> "Problem | Program":
    if is_gallery_name(options["source"]):
        return flags.take_problem(options)
    from smplcp.cli.programs import open_file

    return open_file(**flags.take_sources(options))


def _figure(
    problem: "Problem | Program", asked: str | None, grid: list[int] | None, traced: bool
) -> str:
    from smplcp.plots.fields import grid_shape

    usual = "solution" if grid or getattr(problem, "grid", None) else "convergence"
    figure = asked or ("timeline" if traced and not grid else usual)
    if figure == "solution":
        if not isinstance(problem, Problem):
            raise InputError("A program has no figure of its solution. Use --figure convergence.")
        grid_shape(problem, grid)
    return figure


def _report(result: Result, results: list[Result], as_json: bool) -> None:
    if as_json:
        runs = {"runs": [_document(each) for each in results]} if len(results) > 1 else {}
        print_json(_document(result) | runs)
        return
    for index, each in enumerate(results):
        click.echo("\n" * bool(index), nl=False)
        print_fields(_fields(each))


def _solve_on_each(
    problem: "Problem | Program", counts: list[Any], options: dict[str, Any]
) -> list[Result]:
    runs = [_prepared(problem, options | {"workers": count}) for count in counts]
    results: list[Result] = []
    with SolveBar(options["tol"], flags.speaks(options)) as bar, watching(bar.watch):
        while runs and not (results and was_interrupted(results[-1])):
            bar.begin(len(results), len(counts))
            results.append(runs.pop(0)())
    return results


def _prepared(problem: "Problem | Program", options: dict[str, Any]) -> Callable[[], Result]:
    """Bad options are refused here, before the first of several runs."""
    if not isinstance(problem, Problem):
        from smplcp.cli.programs import solve_program

        return functools.partial(solve_program, problem, options)
    solver = Solver(problem, **options)

    def run() -> Result:
        with solver:
            return solver.solve()

    return run


def _document(result: Result) -> dict[str, Any]:
    names = "status success message residual objective iterations method seconds emulated "
    names += "waiting_share workers attempts settings details"
    document = {"n": len(result.z), **{name: getattr(result, name) for name in names.split()}}
    return document | ({"trace": result.trace} if result.trace else {})


def _fields(result: Result) -> dict[str, str]:
    fields = {
        "status": result.status.value,
        "message": in_flag_terms(result.message),
        "method": result.method,
        "attempts": "\n".join(
            f"{each.method}, since {each.reason}: {each.outcome} after "
            + plural(each.iterations, "iteration")
            for each in result.attempts
        ),
        "n": str(len(result.z)),
        "residual": f"{result.residual:.2e}",
        "objective": f"{result.objective:.12g}",
        "iterations": str(result.iterations),
        "time": f"{time_text(result.seconds)} {time_unit(result.emulated)}",
        "workers": _workers(result),
        "details": ", ".join(f"{name} = {shown(value)}" for name, value in result.details.items()),
    }
    for name in "z", "w", "certificate":
        if (vector := getattr(result, name)) is not None and len(vector) <= _SHORT:
            fields[name] = " ".join(f"{entry + 0.0:.9g}" for entry in vector)
    return {name: text for name, text in fields.items() if text}


def _workers(result: Result) -> str:
    sweeps = [worker.sweeps for worker in result.workers]
    if len(sweeps) == 1:
        return ""
    counts = ", ".join(map(str, sweeps))
    if len(sweeps) > _SHORT or min(sweeps) == max(sweeps):
        counts = " to ".join(map(str, sorted({min(sweeps), max(sweeps)})))
    return (
        f"{len(sweeps)}, with {counts} sweeps each, waiting {result.waiting_share:.0%} of the time"
    )
