"""The frictionless part of a Coulomb friction problem, which is an LCP in the normal forces."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Vector, as_matrix, as_vector
from smplcp.files.faults import Fault
from smplcp.files.limits import check_bytes
from smplcp.io.contents import Contents

_SOLVED_AT_ONCE = 2**22  # entries of a dense right-hand side


def local_part(dimension: int, W: Any, q: Any) -> Contents:
    """From u = Wr + q, where each contact has `dimension` rows and the first is the normal."""
    W = as_matrix(W, "W")
    _check_contacts(dimension, W.shape[0])
    q = as_vector("q", q, W.shape[0])
    return _without_friction(dimension, W[::dimension, ::dimension], q[::dimension])


def global_part(dimension: int, M: Any, H: Any, f: Any, w: Any) -> Contents:
    """From Mv = Hr + f and u = H'v + w, which give W = H' inv(M) H and q = H' inv(M) f + w."""
    M, H = sp.csc_array(as_matrix(M)), sp.csc_array(as_matrix(H, "H", square=False))
    if H.shape[0] != M.shape[0]:
        raise Fault(f"H has {H.shape[0]} rows, but the mass matrix has {M.shape[0]}.")
    _check_contacts(dimension, H.shape[1])
    f, w = as_vector("f", f, H.shape[0]), as_vector("w", w, H.shape[1])
    normals = H[:, ::dimension]
    with np.errstate(all="ignore"):  # an overflow is reported when the problem is built
        moved, free_velocity = _solve_masses(M, normals, f)
        q = normals.T @ free_velocity + w[::dimension]
        return _without_friction(dimension, normals.T @ moved, q)


def _solve_masses(M: Any, H: Any, f: Vector) -> tuple[Any, Vector]:
    """inv(M) H and inv(M) f."""
    from scipy.sparse.linalg import splu

    diagonal = M.diagonal()
    if not diagonal.all():
        raise Fault("the mass matrix has a zero on its diagonal.")
    if M.nnz == len(diagonal):
        return sp.diags_array(1 / diagonal) @ H, f / diagonal
    if not sp.triu(M, 1).nnz or not sp.tril(M, -1).nnz:  # a symmetric matrix kept as one triangle
        M = sp.csc_array(M + M.T - sp.diags_array(diagonal))
    try:
        factors = splu(M)
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise Fault("the mass matrix is singular.") from None
        raise Fault(
            f"the mass matrix, with {M.shape[0]:,} rows and {M.nnz:,} nonzeros, is too large for "
            "SuperLU to factorise in the memory that it can use. Save the local form, W and q."
        ) from None
    step, blocks, entries = max(1, _SOLVED_AT_ONCE // len(diagonal)), [H[:, :0]], 0
    for start in range(0, H.shape[1], step):
        blocks.append(sp.csc_array(factors.solve(H[:, start : start + step].toarray())))
        entries += blocks[-1].nnz
        check_bytes(24 * entries, "the problem in the contact forces")
    return sp.hstack(blocks), factors.solve(f)


def _check_contacts(dimension: int, rows: int) -> None:
    if dimension not in (2, 3, 5) or rows % dimension:  # 5 with rolling friction
        raise Fault(f"{rows} rows do not make contacts of dimension {dimension}.")


def _without_friction(dimension: int, M: Any, q: Vector) -> Contents:
    dropped = (
        f"friction was dropped. This is the frictionless LCP in the {len(q)} normal forces, "
        f"out of {dimension * len(q)} unknowns."
    )
    return Contents({"M": M, "q": q}, [dropped])
