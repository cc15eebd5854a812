"""What a run used where its settings left the choice open, and whether two ran one iteration."""

from typing import Any

import numpy as np

from smplcp.core.result import Result
from smplcp.methods.base import Method
from smplcp.methods.relaxation.base import Relaxation
from smplcp.methods.relaxation.multisplitting import Multisplitting


def what_was_used(method: Method, result: Result) -> dict[str, Any]:
    """The fields of that name in a comparison's `Entry`."""
    omega = result.details.get("omega", result.settings.get("omega"))
    used: dict[str, Any] = {"omega": None if isinstance(omega, str) else omega}
    if "overlap_share" in result.details:
        used["overlap_share"] = result.details["overlap_share"]
    elif isinstance(method, Multisplitting) and len(result.workers) > 1:
        used["overlap"] = result.details.get("overlap", 0)
    if result.iterations and (isinstance(method, Relaxation) or method.name == "multigrid"):
        used["sweeps_per_phase"] = [worker.sweeps / result.iterations for worker in result.workers]
    return used


def are_one_iteration(first: Result, second: Result) -> bool:
    """By the evidence: bit for bit the same residual wherever both looked after as many sweeps.

    Runs look at different times, and so may stop at different ones. Early residuals don't count as
    proof, since the largest may lie in a row that the difference has not yet reached.
    """
    ours, theirs = ({c.sweeps: c.residual for c in run.history} for run in (first, second))
    shared = (ours.keys() & theirs.keys()) - {0}
    if not shared or any(ours[sweeps] != theirs[sweeps] for sweeps in shared):
        return False
    if max(ours) == max(theirs):
        # Two direct methods reach the same z by different ways, and show little of them.
        both_sweep = "omega" in first.settings and "omega" in second.settings
        return (both_sweep or first.method == second.method) and np.array_equal(first.z, second.z)
    return 2 * max(shared) >= min(max(ours), max(theirs)) and ours[max(shared)] > 0
