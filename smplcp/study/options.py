"""Which methods take which options, and how many workers a run will use."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError, unknown
from smplcp.core.problem import Problem
from smplcp.core.processors import default_workers
from smplcp.core.synonyms import keyword_advice
from smplcp.methods.base import Method
from smplcp.methods.registry import METHODS
from smplcp.methods.relaxation.multisplitting import WORK_FOR_A_WORKER


def method_options() -> dict[str, list[str]]:
    """Every option in the registry, with the methods that take it."""
    takers: dict[str, list[str]] = {}
    for name, method in METHODS.items():
        for option in method.option_names():
            takers.setdefault(option, []).append(name)
    return takers


def runs_on(method: type[Method] | Method, backend: str) -> bool:
    if backend == "mpi":
        from smplcp.solving.mpi_workspace import MPI_METHODS

        return method.name in (*MPI_METHODS, "auto")
    return method.parallel or backend == "threads"


def options_for(method: type[Method] | Method, options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in method.option_names()}


def not_taken(option: str, methods: Iterable[str], others: Iterable[str]) -> InputError:
    """The error for an option that none of `methods` has. `others` are the other valid keys."""
    takers = method_options()
    if option not in takers:
        return unknown("setting", option, [*others, *takers], keyword_advice(option))
    return InputError(
        f"{option} is not an option of {' or '.join(dict.fromkeys(methods))}. "
        f"These methods take it: {', '.join(takers[option])}."
    )


def as_list(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray):
        return np.atleast_1d(values).tolist()
    return list(values) if isinstance(values, list | tuple | range) else [values]


def workers_that_pay(problem: Problem) -> int:
    """The most that `solve` takes when it is left to choose."""
    stored = problem.M.nnz if sp.issparse(problem.M) else problem.M.size
    return max(1, min(default_workers(), stored // WORK_FOR_A_WORKER))
