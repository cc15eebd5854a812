"""Whether z solves a nonlinear problem: by the rule of `solve`, on the problem linearised there.

That rule takes each row's scale from J, so a J that overstates F's slope could pass any z. The
slopes are therefore checked against values of F.
"""

import numpy as np

from smplcp.core.problem import Vector, max_norm
from smplcp.forms.checking import Verdict, verdict_on
from smplcp.forms.nonlinear.model import Linearised, Model
from smplcp.linalg.equilibration import scaled

_PROBES, _SECANT = 2, 1e-4
_FADED = 1e-250


def judged(model: Model, at: Linearised, tol: float) -> Verdict:
    verdict = verdict_on(at.judge, at.point, tol)
    if not verdict.success or (shares := _true_shares(model, at)).min(initial=1.0) > 0.5:
        return verdict
    J = scaled(at.matrix.given, np.maximum(shares, 1e-100), np.ones(model.n))
    flatter = Linearised(at.z, at.w, J, at.lower, at.upper)
    if (verdict := verdict_on(flatter.judge, flatter.point, tol)).success:
        return verdict
    message = f"F changes less than its Jacobian says. By its real slopes: {verdict.message}"
    return Verdict(False, verdict.residual, message, at.w)


def is_fading(at: Linearised) -> bool:
    """Whether some row's F and slopes are both about to underflow, which would pass for a root."""
    is_faint = (at.w != 0) & (np.abs(at.w) < _FADED) & (at.matrix.row_scale < _FADED)
    return bool((is_faint & np.where(at.w > 0, at.z > at.lower, at.z < at.upper)).any())


def snapped(model: Model, at: Linearised, reach: Vector, tol: float) -> Linearised | None:
    """With the unknowns that have all but vanished set to 0, or to the bound nearest it.

    A root at 0 has no scale of its own, so only the root itself can pass.
    """
    origin = np.clip(0.0, at.lower, at.upper)
    is_tiny = (at.z != origin) & (np.abs(at.z - origin) <= tol * reach)
    if not is_tiny.any():
        return None
    z = np.where(is_tiny, origin, at.z)
    if (w := model.value(z)) is None:
        return None
    before, after = (max_norm(model.unopposed(*each)[is_tiny]) for each in ((at.z, at.w), (z, w)))
    return model.linearised(z, w) if after < before else None


def _true_shares(model: Model, at: Linearised) -> Vector:
    """Of each row's slopes, up to 1. Both sides see the same cancellation within a probe.

    At a kink, the side on which F should come to 0 is the one that counts, unless F gets there.
    """
    rng, (real, claimed) = np.random.default_rng(0), np.zeros((2, 2, model.n))
    arrives = model.unopposed(at.z, at.w) == 0
    for _ in range(_PROBES):
        d = _SECANT * at.z * rng.uniform(0.3, 1, model.n) * rng.choice((-1, 1), model.n)
        for z in (np.clip(at.z + sign * d, at.lower, at.upper) for sign in (1, -1)):
            if (w := model.value(z)) is not None:
                change = at.matrix.times(z - at.z)
                counts = np.array([np.ones(model.n), np.sign(change) == -np.sign(at.w)])
                real = np.maximum(real, counts * np.abs(w - at.w))
                claimed = np.maximum(claimed, counts * np.abs(change))
                arrives |= np.sign(w) != np.sign(at.w)
    either, toward = np.where(real < claimed, real / claimed, 1.0)
    return np.where(arrives, either, np.minimum(either, toward))
