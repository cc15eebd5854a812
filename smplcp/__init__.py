"""Fast parallel solvers for large sparse linear complementarity problems."""

import importlib
from typing import TYPE_CHECKING, Any

from smplcp.driver import Solver, solve
from smplcp.errors import InputError, WorkerError
from smplcp.methods.active_cg import ActiveCG
from smplcp.methods.auto import Auto
from smplcp.methods.block_sor import BlockSOR, laplacian_omega
from smplcp.methods.cgs import CGS
from smplcp.methods.finite import LP, Chandrasekaran, PrincipalPivoting
from smplcp.methods.gpsor import ASOR, GPSOR
from smplcp.methods.hybrid import Hybrid, ModifiedHybrid, Proximal
from smplcp.methods.lemke import Lemke
from smplcp.methods.multigrid import Multigrid
from smplcp.methods.multisplitting import Async, Chaotic, Sync
from smplcp.methods.newton import Newton
from smplcp.methods.sor import AOR, SOR
from smplcp.methods.survey import GAOR, MAOR, SSOR, Jacobi, SORLike
from smplcp.methods.tsor import TSOR
from smplcp.problem import Problem
from smplcp.result import Progress, Result, Status
from smplcp.runtime.machine import PRESETS as _PRESETS
from smplcp.runtime.machine import Machine

if TYPE_CHECKING:
    from smplcp import gallery
    from smplcp.analysis import Analysis, analyze
    from smplcp.batch import solve_many
    from smplcp.io import load, load_result, save
    from smplcp.reductions import least_norm_lp, nnls
    from smplcp.study import plots
    from smplcp.study.comparing import compare
    from smplcp.study.sweeping import sweep

__version__ = "0.2.0"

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
    "compare",
    "gallery",
    "laplacian_omega",
    "least_norm_lp",
    "load",
    "load_result",
    "nnls",
    "plots",
    "save",
    "solve",
    "solve_many",
    "sweep",
]

# Imported on first use, to keep start-up short.
_LAZY = {
    "Analysis": "analysis",
    "analyze": "analysis",
    "compare": "study.comparing",
    "gallery": "gallery",
    "load": "io",
    "load_result": "io",
    "least_norm_lp": "reductions",
    "nnls": "reductions",
    "plots": "study.plots",
    "save": "io",
    "solve_many": "batch",
    "sweep": "study.sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'smplcp' has no attribute {name!r}")
    module = importlib.import_module(f"smplcp.{_LAZY[name]}")
    return module if module.__name__.endswith(f".{name}") else getattr(module, name)


def __dir__() -> list[str]:
    return __all__


def _calibrated_costs() -> dict[str, Any]:
    from smplcp.calibration import measure_costs

    return measure_costs()


# Measuring takes whole solves, which the runtime's layer can't reach.
_PRESETS["calibrated"] = _calibrated_costs
