"""Plain, slow definitions that share no code with smplcp."""

import itertools

import numpy as np
import scipy.sparse as sp


def dense(M):
    return M.toarray() if sp.issparse(M) else np.array(M, dtype=float)


def residual(M, q, z, lower=0.0, upper=np.inf):
    """The natural residual with rows scaled to a largest entry of 1, relative to that near 0."""
    if not np.isfinite(z).all():
        return np.inf
    M = sp.csr_array(M, dtype=float) if sp.issparse(M) else dense(M)
    scale = dense(abs(M).max(axis=1)).ravel()
    scale[scale == 0] = scale.max() or 1.0
    origin = np.clip(np.zeros(len(z)), lower, upper)
    at_z, at_origin = (
        np.abs(np.maximum(np.minimum((M @ x + q) / scale, x - lower), x - upper)).max()
        for x in (np.asarray(z), origin)
    )
    return at_z / (at_origin or 1.0)


def aor_sweep(M, q, z, omega, gamma=None, lower=0.0, upper=np.inf, rows=None):
    """One projected AOR sweep over `rows`, in their order; SOR if gamma is None."""
    M, old, n = dense(M), np.array(z, dtype=float), len(z)
    gamma = omega if gamma is None else gamma
    omega, gamma, lower, upper = (np.broadcast_to(v, n) for v in (omega, gamma, lower, upper))
    new = old.copy()
    for i in range(n) if rows is None else rows:
        step = omega[i] * (M[i] @ old + q[i]) + gamma[i] * (M[i] @ (new - old))
        new[i] = min(max(old[i] - step / M[i, i], lower[i]), upper[i])
    return new


def plant(M, rng, box=False):
    """(q, lower, upper, z) such that z solves the problem, with strict complementarity."""
    n = M.shape[0]
    z, gap = rng.uniform(0.5, 2, n), rng.uniform(0.5, 2, n)
    side = rng.integers(3 if box else 2, size=n)  # between, at the lower bound, at the upper
    if box:
        z -= 1
        lower = np.where(side == 1, z, np.where(rng.random(n) < 0.5, z - gap, -np.inf))
        upper = np.where(side == 2, z, np.where(rng.random(n) < 0.5, z + gap, np.inf))
    else:
        lower, upper = np.zeros(n), np.full(n, np.inf)
        z[side == 1] = 0
    w = np.choose(side, [0, gap, -gap]) * abs(dense(M)).max(axis=1)
    return w - M @ z, lower, upper, z


def enumerate_solutions(M, q):
    """The solutions of a small standard LCP that have a nonsingular basis."""
    M, q, found = dense(M), np.asarray(q, dtype=float), []
    for choice in itertools.product([False, True], repeat=len(q)):
        free, z = np.array(choice), np.zeros(len(q))
        block = M[np.ix_(free, free)]
        if free.any():
            if np.linalg.cond(block) > 1e10:
                continue
            z[free] = np.linalg.solve(block, -q[free])
        if residual(M, q, z) <= 1e-10:
            found.append(z)
    return found
