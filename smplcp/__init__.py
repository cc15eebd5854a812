"""Fast parallel solvers for large sparse linear complementarity problems."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from smplcp.core.errors import InputError, WorkerError
from smplcp.core.problem import Problem
from smplcp.core.result import Progress, Result, Status
from smplcp.core.version import VERSION
from smplcp.methods.auto import Auto
from smplcp.methods.gradient.active_cg import ActiveCG
from smplcp.methods.gradient.cgs import CGS
from smplcp.methods.multigrid.method import Multigrid
from smplcp.methods.newton.hybrid import Hybrid, ModifiedHybrid, Proximal
from smplcp.methods.newton.method import Newton
from smplcp.methods.pivoting.lemke import Lemke
from smplcp.methods.pivoting.principal_pivots import LP, Chandrasekaran, PrincipalPivoting
from smplcp.methods.relaxation.aor_variants import GAOR, MAOR, SSOR, Jacobi, SORLike
from smplcp.methods.relaxation.block_sor import BlockSOR, laplacian_omega
from smplcp.methods.relaxation.gpsor import ASOR, GPSOR
from smplcp.methods.relaxation.modes import Async, Chaotic, Sync
from smplcp.methods.relaxation.sor import AOR, SOR
from smplcp.methods.relaxation.tsor import TSOR
from smplcp.solving.machines import Machine
from smplcp.solving.solver import Solver, solve

if TYPE_CHECKING:
    from smplcp import gallery, io, plots
    from smplcp.analysis import Analysis, analyze
    from smplcp.forms import least_norm_lp, nnls
    from smplcp.forms.checking import check
    from smplcp.forms.derivatives import sensitivity
    from smplcp.forms.nonlinear import solve_mcp
    from smplcp.forms.quadratic import solve_qp
    from smplcp.io import load, load_result, save
    from smplcp.solving.many import solve_many
    from smplcp.study.comparing import compare
    from smplcp.study.sweeping import sweep

__version__ = VERSION

__all__ = [
    "AOR",
    "ASOR",
    "CGS",
    "GAOR",
    "GPSOR",
    "LP",
    "MAOR",
    "SOR",
    "SSOR",
    "TSOR",
    "ActiveCG",
    "Analysis",
    "Async",
    "Auto",
    "BlockSOR",
    "Chandrasekaran",
    "Chaotic",
    "Hybrid",
    "InputError",
    "Jacobi",
    "Lemke",
    "Machine",
    "ModifiedHybrid",
    "Multigrid",
    "Newton",
    "PrincipalPivoting",
    "Problem",
    "Progress",
    "Proximal",
    "Result",
    "SORLike",
    "Solver",
    "Status",
    "Sync",
    "WorkerError",
    "analyze",
    "check",
    "compare",
    "gallery",
    "io",
    "laplacian_omega",
    "least_norm_lp",
    "load",
    "load_result",
    "nnls",
    "plots",
    "save",
    "sensitivity",
    "solve",
    "solve_many",
    "solve_mcp",
    "solve_qp",
    "sweep",
]

# Where release 0.1.0 kept these, and so where its pickled problems and results look for them.
sys.modules["smplcp.problem"] = sys.modules[Problem.__module__]
sys.modules["smplcp.result"] = sys.modules[Result.__module__]

# Imported on first use, to keep start-up short.
_LAZY = {
    "Analysis": "analysis",
    "analyze": "analysis",
    "check": "forms.checking",
    "compare": "study.comparing",
    "gallery": "gallery",
    "io": "io",
    "load": "io",
    "load_result": "io",
    "least_norm_lp": "forms",
    "nnls": "forms",
    "plots": "plots",
    "save": "io",
    "sensitivity": "forms.derivatives",
    "solve_many": "solving.many",
    "solve_mcp": "forms.nonlinear",
    "solve_qp": "forms.quadratic",
    "sweep": "study.sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'smplcp' has no attribute {name!r}")
    module = importlib.import_module(f"smplcp.{_LAZY[name]}")
    globals()[name] = module if module.__name__.endswith(f".{name}") else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
