"""Fast parallel solvers for large sparse linear complementarity problems."""

from smplcp import gallery
from smplcp.analysis import Analysis, analyze
from smplcp.errors import InputError, WorkerError
from smplcp.problem import Problem
from smplcp.result import Progress, Result, Status

__version__ = "0.1.0"

__all__ = [
    "Analysis",
    "InputError",
    "Problem",
    "Progress",
    "Result",
    "Status",
    "WorkerError",
    "analyze",
    "gallery",
]
