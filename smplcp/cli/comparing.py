"""`smplcp compare`."""

import sys
from typing import Any

import click

from smplcp.cli import flags
from smplcp.cli.output import in_flag_terms, print_json
from smplcp.cli.progress import SolveBar
from smplcp.study import comparing
from smplcp.supervisor import watching


@click.command(cls=flags.SolvingCommand)
@flags.source
@click.option(
    "--methods",
    "--method",
    "methods",
    multiple=True,
    metavar="NAME,...",
    help=f"By default {','.join(comparing.MODES)}.",
)
@flags.vectors
@flags.settings
@click.option("--repeats", default=1, metavar="N", help="Take the median time of N runs.")
@flags.as_json
def compare(methods: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Time several methods on one problem, against serial SOR.

    An option goes to the methods that have it. Compilation is never in a timing.
    """
    names = [name.strip() for text in methods for name in text.split(",")] or comparing.MODES
    problem = flags.take_problem(options)
    with SolveBar(options["tol"]) as bar, watching(bar.watch):
        rows = comparing.compare(problem, methods=names, progress=bar.begin, **flags.given(options))
    if as_json:
        runs = [row.as_dict() for row in rows]
        print_json({"n": problem.n, "interrupted": rows.interrupted, "runs": runs})
    else:
        click.echo(in_flag_terms(str(rows)))
    if rows and not any(row.result for row in rows):
        sys.exit(2)
    solved = all(row.result and row.result.success for row in rows)
    sys.exit(0 if solved and not rows.interrupted else 1)
