"""`smplcp solve` on a file that holds a quadratic or linear program."""

import dataclasses
import warnings
from typing import Any

from smplcp.core.labels import NO_LABELS
from smplcp.core.problem import Problem
from smplcp.core.result import Result
from smplcp.files.faults import blaming
from smplcp.forms.quadratic import solve_qp
from smplcp.io import programs
from smplcp.io.assembly import checked_names, load_part, problem_in, tell
from smplcp.io.contents import Need
from smplcp.io.formats import read_file
from smplcp.io.programs import Program

_ARGUMENTS = {"q": "q", "lower": "lb", "upper": "ub", "z0": "initvals"}


def open_file(source: str, names: Any, **given: Any) -> Problem | Program:
    """Whichever the file holds. It is read once, since it may be a pipe."""
    names = checked_names(names)
    contents = read_file(source, Need(square=True, names=names))
    with blaming(source):
        parts = programs.recognise(contents, names)
        program = parts and programs.read(contents, parts)
    if program is None:
        return problem_in(source, contents, names, **given)
    tell(source, contents)
    for role, value in given.items():
        if isinstance(value, str):
            n = len(program.arguments["q"])
            value = load_part(value, role, names.get(role), n, NO_LABELS)[0]
        if value is not None:
            program.arguments[_ARGUMENTS[role]] = program.sign * value if role == "q" else value
    return program


def solve_program(program: Program, options: dict[str, Any]) -> Result:
    """As the result of an LCP: z is x, w the force of the bounds, and the objective the file's."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        answer = solve_qp(**program.arguments, **options)
    cautions = [str(each.message) for each in caught if str(each.message) not in answer.message]
    rows = {"equalities": len(answer.y), "inequalities": len(answer.z)}
    return dataclasses.replace(
        answer.result,
        z=answer.x,
        w=0.0 - answer.z_box,
        status=answer.status,
        message=" ".join([answer.message, *cautions]),
        objective=program.sign * answer.objective + program.constant,
        certificate=answer.ray,
        details=rows | answer.result.details,
    )
