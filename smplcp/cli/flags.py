"""The flags that several commands share, and how their text becomes values."""

import contextlib
import json
import os
from collections.abc import Callable, Sequence
from typing import Any

import click

from smplcp.core.errors import InputError
from smplcp.core.problem import Problem
from smplcp.core.stopping import RULES
from smplcp.methods.multigrid.method import MODES
from smplcp.methods.registry import METHODS, defaults
from smplcp.runtime import BACKENDS, is_first_rank
from smplcp.study.options import as_list, method_options
from smplcp.study.problems import is_gallery_name, number_or_path, open_problem

Decorator = Callable[[Any], Any]

_WORDS = {"true": True, "false": False, "none": None}


def parse_value(text: str) -> Any:
    """A number, a word, a list `1,2,4`, pairs `0:50,40:100`, JSON, or a vector's file.

    >>> parse_value("dynamic"), parse_value("1,2.5"), parse_value("0:50,40:100")
    ('dynamic', [1, 2.5], [[0, 50], [40, 100]])
    """
    text = text.strip()
    if text.startswith("["):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(text)
    if isinstance(_scalar(text), str) and "." in text and os.path.isfile(text):
        from smplcp.io import load_vector

        return load_vector(text)
    if "," not in text and ":" not in text:
        return _scalar(text)
    return [
        [_scalar(end) for end in item.split(":")] if ":" in item else _scalar(item)
        for item in text.removesuffix(",").split(",")
    ]


def _scalar(text: str) -> Any:
    for kind in int, float:
        with contextlib.suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.strip().lower(), text.strip())


def listed(context: click.Context, flag: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    if not (values := as_list(parse_value(text))):
        raise click.BadParameter("the list is empty.")
    return values


def _parsed(context: click.Context, flag: click.Parameter, text: str | None) -> Any:
    return None if text is None else parse_value(text)


def _vector(context: click.Context, flag: click.Parameter, text: str | None) -> Any:
    return None if text is None else number_or_path(str(flag.name), text)


def _names(context: click.Context, flag: click.Parameter, texts: Sequence[str]) -> dict[str, str]:
    names = {}
    for pair in (pair for text in texts for pair in text.split(",")):
        role, _, name = (part.strip() for part in pair.partition("="))
        if not name:
            raise InputError(f"--names takes pairs such as M=K,q=force, not {pair!r}.")
        names[role] = name
    return names


def _stack(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


class MethodOption(click.Option):
    """Listed under a heading of its own in the help."""


class SolvingCommand(click.Command):
    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        titles = {click.Option: "Options", MethodOption: "Method options (see smplcp methods NAME)"}
        for kind, title in titles.items():
            rows = [p.get_help_record(context) for p in self.get_params(context) if type(p) is kind]
            with formatter.section(title):
                formatter.write_dl([row for row in rows if row])


def flag_of(option: str) -> str:
    return "--" + option.replace("_", "-")


def _method_flag(option: str, takers: list[str]) -> Decorator:
    flag, takes = flag_of(option), f"For {', '.join(takers)}."
    takes += f" One of {', '.join(MODES)}." * (option == "mode")
    if all(isinstance(defaults(METHODS[name])[option], bool) for name in takers):
        both = f"{flag}/--no-{flag[2:]}"
        return click.option(both, option, cls=MethodOption, default=None, help=takes)
    return click.option(flag, option, cls=MethodOption, callback=_parsed, metavar="X", help=takes)


as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document on standard output."
)

source = _stack(
    click.argument("source", metavar="PROBLEM"),
    click.argument("q", metavar="[Q]", required=False),
)

names = click.option(
    "--names",
    multiple=True,
    callback=_names,
    metavar="M=K,q=f",
    help="The variables to read for M, q, lower, upper or z0.",
)

vectors = _stack(
    *(
        click.option(f"--{role}", callback=_vector, metavar="X|FILE", help=text)
        for role, text in {
            "lower": "The lower bound on z; none for no bound. By default 0.",
            "upper": "The upper bound on z. By default none.",
            "z0": "The start, which may be a result saved with --out.",
        }.items()
    ),
    names,
)

settings = _stack(
    click.option("--workers", callback=listed, metavar="N,...", help="One count, or several."),
    click.option("--tol", type=float, default=1e-8, metavar="X", help="The residual to reach."),
    click.option("--max-iter", callback=_parsed, metavar="N", help="A limit on iterations."),
    click.option("--time-limit", type=float, metavar="SECONDS", help="A limit on time."),
    click.option("--stop", metavar="RULE", help=f"In place of --tol: {', '.join(RULES)}."),
    click.option("--backend", metavar="NAME", help=f"One of {', '.join(BACKENDS)}."),
    click.option("--machine", metavar="NAME|FILE", help="Emulate a preset or a TOML machine."),
    click.option(
        "--speeds",
        callback=listed,
        metavar="X,...",
        help="One for each real worker; 0.25 is four times slower.",
    ),
    click.option("--trace", is_flag=True, help="Record when each worker sweeps and waits."),
    *(_method_flag(option, takers) for option, takers in method_options().items()),
)


def take_sources(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that describe the problem. They are removed from `flags`."""
    return {name: flags.pop(name) for name in ("source", "q", "lower", "upper", "z0", "names")}


def take_problem(flags: dict[str, Any]) -> Problem:
    return open_problem(**take_sources(flags))


def given(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def join_ranks() -> None:
    """Start MPI, so that the others hear of it if this rank ends early."""
    from smplcp.runtime.mpi.ranks import Ranks

    with contextlib.suppress(InputError):  # the solve will say what to install
        Ranks()


def speaks(flags: dict[str, Any]) -> bool:
    """Under mpiexec, only the first rank prints and writes."""
    return is_first_rank(flags.get("backend") or "threads")


def plot(*figures: str) -> Decorator:
    return _stack(
        click.option("--plot", metavar="FILE", help="Save a figure as .png, .svg or .pdf."),
        click.option("--figure", type=click.Choice(figures), help="Which figure to save."),
    )


def check_outputs(
    plot: str | None, figure: str | None, out: str | None = None, sources: Sequence[Any] = ()
) -> None:
    """Before the work starts: the figure can be written, and no output would replace an input."""
    if plot is not None:
        from smplcp.plots.canvas import check_path

        check_path(plot)
    elif figure is not None:
        raise InputError("--figure has no effect without --plot FILE.")
    inputs = [each for each in sources if isinstance(each, str) and not is_gallery_name(each)]
    taken = [os.path.realpath(os.path.expanduser(path)) for path in inputs]
    for flag, path in ("--out", out), ("--plot", plot):
        if path:
            if (target := os.path.realpath(os.path.expanduser(path))) in taken:
                raise InputError(f"{flag} would replace {path}, which this command also uses.")
            taken.append(target)


def draw(figure: str, *arguments: Any, **options: Any) -> None:
    from smplcp import plots

    getattr(plots, figure)(*arguments, **options)
