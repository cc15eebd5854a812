"""Nonlinear complementarity problems, each as F with z >= 0. It imports nothing from smplcp."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp


class Model(NamedTuple):
    F: Callable[[np.ndarray], np.ndarray]
    jac: Callable[[np.ndarray], Any]
    start: np.ndarray  # the usual one


def _quartet(third_in_2: float, fourth_in_3: float, constant_in_3: float) -> Model:
    linear = np.array([[0, 0, 1, 3], [1, 0, third_in_2, 2], [0, 0, 2, fourth_in_3], [0, 0, 2, 3]])
    quadratic = np.array([[3, 2, 2], [2, 0, 1], [3, 1, 2], [1, 0, 3]])  # of x^2, xy and y^2
    constant = np.array([-6, -2, constant_in_3, -3])

    def F(z: np.ndarray) -> np.ndarray:
        return quadratic @ [z[0] ** 2, z[0] * z[1], z[1] ** 2] + linear @ z + constant

    def jac(z: np.ndarray) -> np.ndarray:
        return linear + quadratic @ [[2 * z[0], 0, 0, 0], [z[1], z[0], 0, 0], [0, 2 * z[1], 0, 0]]

    return Model(F, jac, np.zeros(4))


def kojima_shindo() -> Model:
    """Solved by (1, 0, 3, 0), and by (sqrt(6) / 2, 0, 0, 1/2), which is degenerate."""
    return _quartet(10, 9, -9)


def josephy() -> Model:
    """Solved by (sqrt(6) / 2, 0, 0, 1/2). At the start the linearised problem has no solution."""
    return _quartet(3, 3, -1)


def billups() -> Model:
    """Solved by 1 + sqrt(1.01). The start is a local minimum of the residual."""
    return Model(lambda z: (z - 1) ** 2 - 1.01, lambda z: np.diag(2 * (z - 1)), np.zeros(1))


def nash_cournot() -> Model:
    """The five firms of Murphy, Sherali and Soyster (1982): marginal cost less marginal revenue."""
    cost, beta, gamma = np.array([10, 8, 6, 4, 2]), np.array([1.2, 1.1, 1, 0.9, 0.8]), 1.1

    def F(z: np.ndarray) -> np.ndarray:
        price = (5000 / z.sum()) ** (1 / gamma)
        return cost + (z / 5) ** (1 / beta) - price + z * price / (gamma * z.sum())

    def jac(z: np.ndarray) -> np.ndarray:
        fall = (5000 / z.sum()) ** (1 / gamma) / (gamma * z.sum())
        own = (z / 5) ** (1 / beta - 1) / (5 * beta) + fall
        return np.diag(own) + (fall * (1 - (1 + 1 / gamma) * z / z.sum()))[:, None]

    return Model(F, jac, np.full(5, 10.0))


def reaction(z: np.ndarray) -> np.ndarray:
    return np.expm1(200 * z) / 10


def reaction_slope(z: np.ndarray) -> np.ndarray:
    return 20 * np.exp(200 * z)


def reacting_membrane(M: Any, q: np.ndarray) -> Model:
    """An obstacle problem with a reaction, whose slope grows tenfold across the gallery's."""
    return Model(
        lambda z: M @ z + q + reaction(z),
        lambda z: M + sp.diags(reaction_slope(z), format="csr"),
        np.zeros(len(q)),
    )
