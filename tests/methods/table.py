"""One row for each method: the matrices that it claims, and a change to each of its options."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


def _line(m, below, on, above):
    return sp.diags_array([below, on, above], offsets=[-1, 0, 1], shape=(m, m), dtype=float)


def _gram(rng, n, rank, shift):
    A = sp.random_array((n, rank), density=0.12, rng=rng, data_sampler=rng.standard_normal)
    A = A + sp.coo_array((np.ones(n), (np.arange(n), np.arange(n) % rank)), shape=(n, rank))
    return sp.csr_array(A @ A.T + shift * sp.eye_array(n))


def _h_matrix(rng):
    B = sp.random_array((48, 48), density=0.1, rng=rng, data_sampler=rng.standard_normal)
    dominant = B + sp.diags_array(1.3 * abs(B).sum(axis=1) + 0.1 + abs(B.diagonal()))
    return sp.csr_array(dominant @ sp.diags_array(rng.uniform(0.5, 2, 48)))


def _nonsymmetric_definite(rng):
    S = sp.random_array((48, 48), density=0.1, rng=rng)
    return sp.csr_array(_gram(rng, 48, 48, 1.0) + S - S.T)


def _monotone(rng):
    B = sp.random_array((16, 32), density=0.3, rng=rng)
    return sp.block_array([[_gram(rng, 32, 32, 1.0), -B.T], [B, None]], format="csr")


# Each class maps a random generator to a matrix.
MATRICES = {
    "stieltjes": lambda rng: sp.csr_array(sp.kronsum(_line(8, -1, 2, -1), _line(7, -1, 2, -1))),
    "m_matrix": lambda rng: sp.csr_array(sp.kronsum(_line(8, -2, 3, -1), _line(7, -1, 2.5, -1.5))),
    "h_matrix": _h_matrix,
    "spd": lambda rng: _gram(rng, 48, 48, 0.5),
    "semidefinite": lambda rng: _gram(rng, 50, 40, 0.0),
    "definite": _nonsymmetric_definite,
    "monotone": _monotone,  # with zeros on the diagonal
}
UNIQUE = set(MATRICES) - {"semidefinite", "monotone"}

H_MATRICES = ("stieltjes", "m_matrix", "h_matrix")
SYMMETRIC = ("stieltjes", "spd", "semidefinite")


class Row(NamedTuple):
    classes: tuple  # on which it must solve planted problems
    changes: dict  # option -> a value that must change the run; or (value, other options needed)
    box: bool = True  # if not, box bounds must be refused
    probe: str = "stieltjes"  # the class on which the changes are tried


_ORDERS = {"ordering": "color", "seed": (1, {"ordering": "random"})}
_AOR = {"omega": 1.3, "gamma": 0.4} | _ORDERS
_TWO_STAGE = {"omega": 1.3, "sweeps": 2, "max_sweeps": 1, "epsilon": (0.9, {"max_sweeps": 1})}
_BLOCKS = [(0, 30), (12, 56)]
_MULTISPLITTING = _AOR | {
    "overlap": 3,
    "local": "exact",
    "block_size": (4, {"local": "block_sor"}),
    "blocks": _BLOCKS,
    "weights": ([1, 3], {"blocks": _BLOCKS}),
    "shift": (2.0, {"local": "modulus"}),
    "splittings": [4 * sp.eye_array(56)] * 2,
    "balance": None,
}
_GPSOR = {"omega": 1.3, "blocks": [(0, 10), (10, 56)], "balance": None}

TABLE = {
    "auto": Row(tuple(MATRICES), {}),
    "sor": Row((*H_MATRICES, "spd", "semidefinite"), {"omega": 1.3} | _ORDERS),
    "aor": Row((*H_MATRICES, "spd"), _AOR),
    "gaor": Row(H_MATRICES, {"omega": np.linspace(0.9, 1.1, 56), "alpha": 0.5, "gamma": 0.3}),
    "jacobi": Row((*H_MATRICES, "spd"), {"omega": 0.7}),
    "maor": Row(
        ("stieltjes", "m_matrix"), {"omega": (0.9, 1.1), "gamma": 0.5, "first_class": None}
    ),
    "ssor": Row(H_MATRICES, {"omega": 0.7, "form": "upper"}),
    "sor_like": Row(("stieltjes", "spd", "definite"), {"omega": 0.7}),
    "sync": Row((*H_MATRICES, "spd"), _MULTISPLITTING),
    "chaotic": Row((*H_MATRICES, "spd"), _MULTISPLITTING | {"sweeps": 3, "max_sweeps": None}),
    "async": Row((*H_MATRICES, "spd"), _MULTISPLITTING),
    "multigrid": Row((*H_MATRICES, "spd"), {"sweeps": 1, "mode": "chaotic", "balance": None}),
    "active_cg": Row(SYMMETRIC, {"sweeps": 1}),
    "gpsor": Row(SYMMETRIC, _GPSOR),
    "asor": Row(SYMMETRIC, _GPSOR | {"sweeps": 3, "ratio": np.inf, "max_sweeps": None}),
    "lemke": Row(tuple(MATRICES), {"covering": np.linspace(1, 9, 56)}),
    "newton": Row(tuple(MATRICES), {}),
    "tsor": Row(SYMMETRIC, _TWO_STAGE | {"inner_sweeps": (3, {"max_sweeps": 1})}),
    "hybrid": Row(("stieltjes", "spd"), _TWO_STAGE),
    "proximal": Row(SYMMETRIC, _TWO_STAGE | {"delta": 0.1}),
    "modified_hybrid": Row(
        SYMMETRIC,
        _TWO_STAGE
        | {"delta": (0.1, {"max_sweeps": 1}), "min_delta": (0.9, {"delta": 0.9, "max_sweeps": 1})},
    ),
    "block_sor": Row(
        (*H_MATRICES, *SYMMETRIC[1:]), {"omega": 1.3, "block_size": 4, "inner": "sor"}
    ),
    "chandrasekaran": Row(("stieltjes", "m_matrix"), {}),
    "principal_pivoting": Row(tuple(sorted(UNIQUE)), {}),
    "lp": Row(("stieltjes", "m_matrix"), {}, box=False),
    "cgs": Row(("stieltjes", "m_matrix"), {}),
}
