"""`smplcp sweep`."""

import sys

import click

from smplcp.cli import flags
from smplcp.cli.output import in_flag_terms, print_json
from smplcp.core.errors import InputError, check_choice
from smplcp.core.progress import Bar
from smplcp.runtime import is_first_rank
from smplcp.study.rows import DRAWN_MEASURES, Runs

_FIGURES = {
    "curves": ("x", "measure"),
    "heatmap": ("x", "y", "measure"),
    "winners": ("x", "y", "among", "measure"),
    "speedup": (),
}


@click.command()
@click.argument("study", metavar="FILE")
@click.option("--out", metavar="FILE", help="The CSV file to write, or to carry on with.")
@click.option(
    "--jobs",
    type=int,
    metavar="N",
    help="Runs at once. By default timed runs go one at a time, and emulated ones on every core.",
)
@click.option("--dask", metavar="ADDRESS", help="A Dask scheduler, or local to start one here.")
@flags.plot(*_FIGURES)
@click.option("--x", metavar="KEY", help="The setting along the figure's x axis.")
@click.option("--y", metavar="KEY", help="The setting along a map's y axis.")
@click.option(
    "--among", metavar="KEY", help="What competes in a map of winners; by default method."
)
@click.option("--measure", metavar="NAME", help=f"What to draw: {', '.join(DRAWN_MEASURES)}.")
@flags.as_json
def sweep(
    study: str,
    out: str | None,
    jobs: int | None,
    dask: str | None,
    plot: str | None,
    figure: str | None,
    as_json: bool,
    **axes: str | None,
) -> None:
    """Run every combination of the settings in a TOML file.

    \b
        [grid]
        problem = ["bearing:n=30"]
        method = ["sync", "chaotic"]
        omega = {start = 1.2, stop = 1.8, step = 0.2}
        workers = [1, 2]

    After Ctrl-C or a kill, the same command carries on from the rows in --out.
    """
    from smplcp.study.plan import plan_sweep
    from smplcp.study.sweeping import carry_out, uses_mpi

    plan, axes = plan_sweep(study, {}), flags.given(axes)
    if uses_mpi(plan):
        flags.join_ranks()
    speaks = not uses_mpi(plan) or is_first_rank("mpi")
    flags.check_outputs(plot, figure, out=out, sources=[study])
    figure = figure or ("winners" if "among" in axes else "heatmap" if "y" in axes else "curves")
    for name, key in axes.items():
        if plot is None or name not in _FIGURES[figure]:
            raise InputError(
                f"--{name} has no effect {f'on {figure}' if plot else 'without --plot'}."
            )
        columns = plan.settings + ["n", "workers_used"] * (name != "among")
        check_choice(name, key, DRAWN_MEASURES if name == "measure" else columns)
    if "y" in axes and axes.get("x") == axes["y"]:
        raise InputError("--x and --y must be two different settings.")
    with Bar(visible=speaks) as bar:
        runs = carry_out(plan, out, jobs, dask, bar.count)
    if not speaks:
        return
    _report(runs, out, as_json)
    if runs.interrupted:
        sys.exit(1)
    if plot is not None:
        flags.draw(figure, runs, plot, **axes)


def _report(runs: Runs, out: str | None, as_json: bool) -> None:
    if as_json:
        counts = {"planned": runs.planned, "resumed": runs.resumed}
        print_json({**counts, "interrupted": runs.interrupted, "best": runs.best(), "runs": runs})
    else:
        click.echo(in_flag_terms(runs.summary()) + "\n")
    if out is None:
        note = "The rows were not saved. To keep them, add --out runs.csv."
    elif runs.interrupted:
        note = f"Interrupted. The finished rows are in {out}; the same command carries on."
    else:
        note = (
            f"The rows are in {out}"
            + f"; {runs.resumed:,} were there already" * bool(runs.resumed)
            + "."
        )
    click.echo(note, err=as_json)
