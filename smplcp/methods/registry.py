"""The registry of methods. A new one needs a line below, and a row in the tests' table."""

import dataclasses
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, unknown
from smplcp.core.synonyms import KEYWORDS, keyword_advice, method_advice
from smplcp.methods.auto import Auto
from smplcp.methods.base import Method
from smplcp.methods.gradient.active_cg import ActiveCG
from smplcp.methods.gradient.cgs import CGS
from smplcp.methods.multigrid.method import Multigrid
from smplcp.methods.newton.hybrid import Hybrid, ModifiedHybrid, Proximal
from smplcp.methods.newton.method import Newton
from smplcp.methods.pivoting.lemke import Lemke
from smplcp.methods.pivoting.principal_pivots import LP, Chandrasekaran, PrincipalPivoting
from smplcp.methods.relaxation.aor_variants import GAOR, MAOR, SSOR, Jacobi, SORLike
from smplcp.methods.relaxation.block_sor import BlockSOR
from smplcp.methods.relaxation.gpsor import ASOR, GPSOR
from smplcp.methods.relaxation.modes import Async, Chaotic, Sync
from smplcp.methods.relaxation.sor import AOR, SOR
from smplcp.methods.relaxation.tsor import TSOR

_CLASSES: tuple[type[Method], ...] = (
    Auto,
    SOR,
    AOR,
    GAOR,
    Jacobi,
    MAOR,
    SSOR,
    SORLike,
    Sync,
    Chaotic,
    Async,
    GPSOR,
    ASOR,
    Lemke,
    Newton,
    TSOR,
    Hybrid,
    ModifiedHybrid,
    Proximal,
    Multigrid,
    ActiveCG,
    BlockSOR,
    LP,
    Chandrasekaran,
    PrincipalPivoting,
    CGS,
)

METHODS = {method.name: method for method in _CLASSES}


def make_method(method: Any, options: dict[str, Any]) -> Method:
    """The method that a name or an object stands for, with `options` set and checked."""
    if isinstance(method, Method):
        kind = type(method)
    elif isinstance(method, str) and method in METHODS:
        kind = METHODS[method]
    elif isinstance(method, type) and method in _CLASSES:
        kind = method
    else:
        raise unknown("method", method, METHODS, method_advice(method))
    for option in options:
        if option not in kind.option_names():
            raise _unknown_option(option, kind)
    return dataclasses.replace(method, **options) if isinstance(method, Method) else kind(**options)


def defaults(method: type[Method] | Method) -> dict[str, Any]:
    return {field.name: field.default for field in dataclasses.fields(method)}


def changed_options(method: Method) -> dict[str, Any]:
    return {
        name: getattr(method, name)
        for name, default in defaults(method).items()
        if not np.array_equal(np.array(getattr(method, name), object), np.array(default, object))
    }


def _unknown_option(option: str, kind: type[Method]) -> InputError:
    own = kind.option_names()
    if others := [name for name, method in METHODS.items() if option in method.option_names()]:
        advice = f"These methods take it: {', '.join(others)}."
        return unknown(f"option of method {kind.name!r}:", option, own, advice)
    if option == "z0":
        return InputError("z0 belongs to one solve: give it as solver.solve(q, z0=...).")
    return unknown("keyword", option, [*own, *KEYWORDS], keyword_advice(option))
