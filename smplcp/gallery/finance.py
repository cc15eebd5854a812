"""Optimal stopping: z is the value of a process that may be ended at any time."""

import numpy as np

from smplcp.core.errors import InputError, check_count, check_number
from smplcp.core.problem import Problem
from smplcp.gallery.grids import check_size, interior, star


def stopping(n: int = 100) -> Problem:
    """Optimal stopping of a drifting diffusion, upwinded; nonsymmetric M-matrix."""
    n = check_size(n, axes=2, per_row=5)
    h, x = 1 / (n + 1), interior(n)
    diffusion, discount = 0.02 * (1 / h**2), 0.05
    drifts = [0.2 * (1 / h), 0.5 * (1 / h)]
    centre = sum(2 * diffusion + drift for drift in drifts) + discount
    M = star((n, n), centre, *[(-diffusion - drift, -diffusion) for drift in drifts])
    reward = np.outer(np.sin(5 * x), np.cos(4 * x)) + 0.1
    return Problem(M, -reward.ravel(), grid=(n, n))


def american_put(
    n: int = 400,
    steps: int = 100,
    strike: float = 100.0,
    rate: float = 0.05,
    dividend: float = 0.0,
    volatility: float = 0.25,
    years: float = 1.0,
    max_spot: float | None = None,
) -> Problem:
    """One implicit time step of an American put under Black-Scholes; tridiagonal M-matrix.

    z[i] is the put's value at the spot price i * max_spot / n, and `lower` is its payoff. By
    default `max_spot` is four times the strike. This is the first of `steps` steps back from
    expiry. Each later one has the same M and bounds, with q = -z of the step before:

        put = american_put(steps=100)
        solver, z = smplcp.Solver(put.M, lower=put.lower), put.z0
        for _ in range(100):
            z = solver.solve(-z, z0=z).z
    """
    n = check_size(n, axes=1, per_row=3)
    dt = check_number("years", years, 0, 1e3) / check_count("steps", steps)
    strike = check_number("strike", strike, 0, 1e100)
    rate, dividend = check_number("rate", rate, -1, 1), check_number("dividend", dividend, -1, 1)
    max_spot = check_number("max_spot", 4 * strike if max_spot is None else max_spot, strike, 1e200)
    if rate * dt <= -1:
        raise InputError(f"At the rate {rate:g}, steps must be above {-rate * years:g}.")
    i = np.arange(n)
    diffusion = (check_number("volatility", volatility, 0, 10) * i) ** 2 / 2
    drift = (rate - dividend) * i / 2
    diffusion = np.maximum(diffusion, abs(drift))  # upwind where central differences oscillate
    neighbours = -dt * (diffusion - drift), -dt * (diffusion + drift)
    M = star((n,), 1 + dt * (2 * diffusion + rate), neighbours)
    payoff = np.maximum(strike - i * max_spot / n, 0)
    return Problem(M, -payoff, lower=payoff, z0=payoff, grid=(n,))
