"""`smplcp compare`."""

import dataclasses
import sys
from typing import Any

import click

from smplcp.cli import flags
from smplcp.cli.output import in_flag_terms, print_json
from smplcp.core.errors import InputError
from smplcp.core.progress import SolveBar, watching
from smplcp.study import comparing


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
@click.option("--out", metavar="FILE", help="Save the table as CSV.")
@flags.plot("convergence", "speedup", "timeline")
@flags.as_json
def compare(
    methods: tuple[str, ...],
    out: str | None,
    plot: str | None,
    figure: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Time several methods on one problem, against serial SOR.

    An option goes to the methods that have it. Compilation is never in a timing.
    """
    names = [name.strip() for text in methods for name in text.split(",")] or None
    sources = [options[name] for name in ("source", "q", "lower", "upper", "z0", "machine")]
    flags.check_outputs(plot, figure, out, sources)
    options["trace"] |= figure == "timeline"
    problem, speaks = flags.take_problem(options), flags.speaks(options)
    with SolveBar(options["tol"], speaks) as bar, watching(bar.watch):
        rows = comparing.compare(
            {sources[0]: problem},
            methods=names,
            progress=bar.begin,
            out=out,
            **flags.given(options),
        )
    if rows and not any(row.result for row in rows):
        raise InputError(" ".join(dict.fromkeys(row.error for row in rows)))
    if speaks and as_json:
        runs = [row.as_dict() for row in rows]
        facts = {
            "interrupted": rows.interrupted,
            "contended": rows.contended,
            "notes": rows.notes(),
        }
        print_json({"n": problem.n, **facts, "runs": runs})
    elif speaks:
        worded = [row._replace(error=in_flag_terms(row.error)) for row in rows]
        click.echo(dataclasses.replace(rows, entries=worded))
    if speaks and plot is not None and not rows.interrupted:
        scales = len(options["workers"] or ()) > 1 and any(row.speedup for row in rows)
        usual = "timeline" if options["trace"] else "speedup" if scales else "convergence"
        flags.draw(figure or usual, rows, plot)
    solved = all(row.result and row.result.success for row in rows)
    sys.exit(0 if solved and not rows.interrupted else 1)
