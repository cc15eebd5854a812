"""The `smplcp` command: parsing and printing only. docs/command-line.md is its manual."""

import atexit
import contextlib
import gc
import sys
from collections.abc import Sequence
from typing import Any

import click

from smplcp.cli import analyzing, comparing, flags, listing, solving, sweeping
from smplcp.cli.output import in_flag_terms
from smplcp.core.errors import InputError, WorkerError
from smplcp.core.version import VERSION
from smplcp.runtime.mpi.job import end_job, has_other_ranks


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def main(self, args: Sequence[str] | None = None, *more: Any, **options: Any) -> Any:
        words = " ".join(sys.argv[1:] if args is None else args).replace("=", " ")
        if "--backend mpi " in f"{words} ":  # before a flag can be refused
            flags.join_ranks()
        if not has_other_ranks():
            return super().main(args, *more, **options)
        options["standalone_mode"] = False
        try:
            sys.exit(super().main(args, *more, **options))
        except click.ClickException as error:
            end_job(error.show, error.exit_code)
        except click.Abort:
            end_job(lambda: click.echo("Aborted!", err=True), 1)
        sys.exit(1)

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except InputError as error:
            raise _BadInput(in_flag_terms(str(error))) from None
        except MemoryError:
            raise _BadInput("There is not enough free memory for this problem.") from None
        except WorkerError as error:
            raise click.ClickException(str(error)) from None

    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    "smplcp",
    cls=_Commands,
    commands=[
        solving.solve,
        comparing.compare,
        sweeping.sweep,
        analyzing.analyze,
        listing.methods,
        listing.gallery,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, prog_name="smplcp")
def main() -> None:
    """Solve linear complementarity problems: z >= 0, w = Mz + q >= 0, z'w = 0.

    A problem is one file, a file for M and one for q, or a gallery name such as bearing:n=300.
    The exit code is 0 if it was solved, 1 if not, and 2 for bad input.
    """
    atexit.register(gc.freeze)  # collecting Numba's objects at exit takes 0.2 s
    # A file's name may hold letters that the terminal's encoding lacks.
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
