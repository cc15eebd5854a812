"""`smplcp methods` and `smplcp gallery`, which print from docstrings."""

import inspect
from typing import Any

import click

from smplcp.cli import flags
from smplcp.cli.output import print_fields, print_json
from smplcp.core.errors import InputError, check_choice
from smplcp.methods.base import Method
from smplcp.methods.registry import METHODS, defaults
from smplcp.runtime import BACKENDS
from smplcp.study.options import runs_on
from smplcp.study.tables import shown


@click.command()
@click.argument("name", required=False)
@flags.as_json
def methods(name: str | None, as_json: bool) -> None:
    """List the methods, or describe one and its options."""
    names = list(METHODS) if name is None else [check_choice("method", name, METHODS)]
    entries = [_method_entry(METHODS[each]) for each in names]
    if name is None:
        _print_list(entries, as_json, "smplcp methods NAME gives a method's options and theory.")
    elif as_json:
        print_json(entries[0])
    else:
        click.echo(f"{name}: {entries[0]['description']}")
        if options := entries[0]["options"]:
            click.echo("\nFlags and their defaults:")
            print_fields({f"    {flags.flag_of(k)}": _default(v) for k, v in options.items()})
        click.echo(f"\nBack ends: {', '.join(entries[0]['backends'])}.")


@click.command()
@click.argument("name", required=False)
@click.option("--out", metavar="FILE", help="Save the problem as .npz, .mat, .mtx or .csv.")
@flags.as_json
def gallery(name: str | None, out: str | None, as_json: bool) -> None:
    """List the built-in problems, or describe or save one.

    NAME may have arguments, as in bearing:n=300,eccentricity=0.5.
    """
    from smplcp import gallery as problems

    entries = {each: _problem_entry(each, getattr(problems, each)) for each in problems.names()}
    if name is None:
        if out is not None:
            raise InputError("--out needs a problem to save, as in: smplcp gallery bearing:n=30.")
        _print_list(list(entries.values()), as_json, "smplcp gallery NAME gives its arguments.")
        return
    from smplcp.io.saving import check_savable, save

    if out is not None:
        check_savable(out)
    problem = problems.build(name)
    if out is not None:
        save(out, problem)
    entry = entries[name.partition(":")[0].strip().lower()]
    if as_json:
        print_json({**entry, "n": problem.n})
        return
    click.echo(f"{entry['name']}: {entry['description']}\n\nArguments and their defaults:")
    print_fields({f"    {key}": _default(value) for key, value in entry["arguments"].items()})
    click.echo(f"\n{name} is {problem}" + (f", saved as {out}." if out else "."))


def _entry(name: str, documented: Any, **facts: Any) -> dict[str, Any]:
    text = (inspect.getdoc(documented) or "").partition("\n>>>")[0].strip()
    return {"name": name, "summary": text.partition("\n")[0], "description": text, **facts}


def _method_entry(method: type[Method]) -> dict[str, Any]:
    backends = [backend for backend in BACKENDS if runs_on(method, backend)]
    return _entry(method.name, method, options=defaults(method), backends=backends)


def _problem_entry(name: str, generator: Any) -> dict[str, Any]:
    parameters = inspect.signature(generator).parameters
    return _entry(name, generator, arguments={k: p.default for k, p in parameters.items()})


def _print_list(entries: list[dict[str, Any]], as_json: bool, hint: str) -> None:
    if as_json:
        print_json(entries)
    else:
        print_fields({entry["name"]: entry["summary"] for entry in entries})
        click.echo(f"\n{hint}")


def _default(value: Any) -> str:
    return "not set" if value is None else shown(value)
