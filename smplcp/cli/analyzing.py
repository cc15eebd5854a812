"""`smplcp analyze`."""

import math
from typing import Any

import click

from smplcp.cli import flags
from smplcp.cli.output import print_fields, print_json
from smplcp.study.problems import is_gallery_name, open_problem
from smplcp.study.tables import table

_CLASSES = {
    "symmetric": "symmetric",
    "positive_diagonal": "positive diagonal",
    "positive_definite": "positive definite",
    "positive_semidefinite": "positive semidefinite",
    "z_matrix": "Z-matrix",
    "m_matrix": "M-matrix",
    "h_matrix": "H-matrix",
    "two_cyclic": "two-cyclic",
    "consistently_ordered": "consistently ordered",
}
_ANSWERS = {True: "yes", False: "no", None: "unknown"}


@click.command()
@flags.source
@flags.names
@flags.as_json
def analyze(source: str, q: str | None, names: dict[str, str], as_json: bool) -> None:
    """Classify M, and list the methods proved to converge on it.

    PROBLEM is a gallery name or a file, which need not hold q.
    """
    from smplcp import analysis

    found = analysis.analyze(_matrix(source, q, names))
    if as_json:
        print_json(found.as_dict())
        return
    print_fields(
        {
            "n": str(found.n),
            "nonzeros": str(found.nonzeros),
            **{title: _ANSWERS[getattr(found, name)] for name, title in _CLASSES.items()},
            "Jacobi spectral radius": _number(found.jacobi_radius),
            "best omega for SOR": _number(found.omega),
        }
    )
    rows = [
        [each.method, _range(each.omega_limit), each.source, each.condition]
        for each in found.guarantees
    ]
    if rows:
        header = ["method", "range", "source", "provided that"]
        click.echo(f"\nProved to converge:\n{table(header, rows, left=header)}")
    else:
        click.echo("\nNo theorem in the papers is known to cover this matrix. Try smplcp solve.")


def _matrix(source: str, q: str | None, names: dict[str, str]) -> Any:
    if q is not None or is_gallery_name(source):
        return open_problem(source, q, names=names)
    from smplcp.core.problem import as_matrix
    from smplcp.files.faults import blaming
    from smplcp.io import load_matrix
    from smplcp.io.assembly import checked_names

    matrix = load_matrix(source, name=checked_names(names).get("M"))
    with blaming(source):
        return as_matrix(matrix)


def _number(value: float | None) -> str:
    """With digits enough to show how far a radius is from 1."""
    if value is None:
        return "unknown"
    zeros = -math.floor(math.log10(abs(1 - value))) if 0 < abs(1 - value) < 1 else 0
    return f"{value:.{min(max(6, zeros + 2), 15)}g}"


def _range(limit: float | None) -> str:
    return "" if limit is None else f"0 < omega < {_number(limit)}"
