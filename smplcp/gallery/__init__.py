"""Test problems. Each generator returns a `Problem` and has a default for every argument.

The first argument, n, is the number of unknowns a side for a problem on a grid, and the dimension
for the others. `names` lists the generators, and `build` calls one from its text form.
"""

import contextlib
import inspect
from collections.abc import Callable

import numpy as np

from smplcp.core.errors import InputError, check_count, unknown
from smplcp.core.problem import Problem
from smplcp.gallery.bearings import bearing, infinite_bearing, minpack_bearing
from smplcp.gallery.elastic import jumping, obstacle, obstacle3d, plate, torsion
from smplcp.gallery.finance import american_put, stopping
from smplcp.gallery.kronecker_examples import survey1, survey2, survey3, survey4, survey5
from smplcp.gallery.paper_grids import bai, jb, jb_random, laplacian, laplacian_random
from smplcp.gallery.planted import (
    gram,
    random_lp,
    thompson_definite,
    thompson_lp,
    thompson_semidefinite,
)

__all__ = [
    "american_put", "bai", "bearing", "build", "gram", "infinite_bearing", "jb", "jb_random",
    "jumping", "laplacian", "laplacian_random", "minpack_bearing", "names", "obstacle",
    "obstacle3d", "plate", "random_lp", "shuffled", "stopping", "survey1", "survey2", "survey3",
    "survey4", "survey5", "thompson_definite", "thompson_lp", "thompson_semidefinite", "torsion",
]  # fmt: skip

_GENERATORS: dict[str, Callable[..., Problem]] = {
    name: globals()[name]
    for name in __all__
    if name not in ("build", "names", "random_lp", "shuffled")
}


def names() -> list[str]:
    """The names that `build` takes. Each is also a function of this module."""
    return list(_GENERATORS)


def build(text: str) -> Problem:
    """The problem that `name` or `name:argument=value,...` stands for.

    >>> build("bearing:n=30,eccentricity=0.5")
    Problem(n=900, 4380 nonzeros)
    """
    generator, arguments = _parse(text)
    return generator(**arguments)


def shuffled(problem: Problem, seed: int = 0) -> Problem:
    """The same problem with its unknowns in a random order, so that no band or grid shows.

    Unknown i is the original's `numpy.random.default_rng(seed).permutation(n)[i]`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a smplcp.Problem, not {type(problem).__name__}.")
    order = np.random.default_rng(check_count("seed", seed, 0)).permutation(problem.n)
    return Problem(
        problem.M[order][:, order],
        problem.q[order],
        problem.lower[order],
        problem.upper[order],
        z0=None if problem.z0 is None else problem.z0[order],
    )


def _parse(text: str) -> tuple[Callable[..., Problem], dict[str, float]]:
    if not isinstance(text, str):
        raise InputError(f"A gallery problem is a text such as 'bearing:n=300', not {text!r}.")
    name, _, settings = (part.strip() for part in text.lower().partition(":"))
    if name not in _GENERATORS:
        raise unknown("gallery problem", name, _GENERATORS)
    valid = inspect.signature(_GENERATORS[name]).parameters
    arguments: dict[str, float] = {}
    for setting in filter(str.strip, settings.split(",")):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(
                f"In {text!r}, {key!r} is not of the form argument=value. Write it like "
                f"'{name}:n={valid['n'].default}', with commas only between arguments."
            )
        if key not in valid:
            raise unknown(f"argument of {name}", key, valid)
        if key in arguments:
            raise InputError(f"In {text!r}, {key} is given twice.")
        arguments[key] = _number(key, value)
    return _GENERATORS[name], arguments


def _number(key: str, value: str) -> float:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(value)
    raise InputError(f"{key} must be a number, not {value!r}.")
