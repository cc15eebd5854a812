"""What kind of matrix M is, and which methods are proved to converge on it."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.analysis import graph, spectrum, theorems
from smplcp.analysis.theorems import Guarantee
from smplcp.core.labels import labels_of
from smplcp.core.problem import Problem, as_matrix
from smplcp.linalg.blas import blas_threads

__all__ = ["Analysis", "Guarantee", "analyze"]


@dataclass(frozen=True)
class Analysis:
    """The properties of a matrix. None means unknown, or not defined for this matrix.

    True and False are established, up to relative changes of about 1e-12 in the entries: a matrix
    that is singular to that precision may count as semidefinite and not definite. Definiteness is
    that of x'Mx, so it needs no symmetry. `m_matrix` means a nonsingular one.

    `jacobi_radius` estimates the spectral radius of J = I - D^-1 M. On the largest matrices its
    error can reach a few percent of its distance from 1.

    `omega` is Young's best value for SOR, given where J has real eigenvalues inside (-1, 1) and M
    is two-cyclic or a Z-matrix. It is exact for the equations if M is `consistently_ordered`, and
    close if not. An LCP's best omega is that of its free rows, which is no larger.

    `guarantees` has the widest theorem for each method that one covers. Other methods, and larger
    omegas, often converge too.
    """

    n: int
    nonzeros: int
    symmetric: bool
    positive_diagonal: bool
    positive_definite: bool | None
    positive_semidefinite: bool | None
    z_matrix: bool
    m_matrix: bool | None
    h_matrix: bool | None
    two_cyclic: bool
    consistently_ordered: bool
    jacobi_radius: float | None
    omega: float | None
    guarantees: tuple[Guarantee, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """The fields as plain values, ready for JSON."""
        return {**asdict(self), "guarantees": [asdict(each) for each in self.guarantees]}


def analyze(M: Any) -> Analysis:
    """Classify a matrix, or a `Problem`'s. A million rows take 5 to 30 seconds.

    >>> found = analyze([[2, -1], [-1, 2]])
    >>> found.m_matrix, found.jacobi_radius, round(found.omega, 4)
    (True, 0.5, 1.0718)
    >>> found.guarantees[0]
    Guarantee(method='sor', omega_limit=2.0, source='Cryer 1969, Theorem 3.1', condition='')
    """
    labels_of(M)  # refuses columns that are in another order than the rows
    M = sp.csr_array(as_matrix(M.M if isinstance(M, Problem) else M))
    if not M.shape[0]:  # every property holds, as it does for the identity
        return replace(analyze([[1.0]]), n=0, nonzeros=0)
    # Waking BLAS's threads for each short vector operation costs more than they give.
    with np.errstate(over="ignore"), blas_threads(1):
        return _analyze(M)


def _analyze(M: Any) -> Analysis:
    diagonal, rest = M.diagonal(), graph.off_diagonal(M)
    positive_diagonal, z_matrix = bool((diagonal > 0).all()), bool((rest.data < 0).all())
    symmetric = _is_symmetric(M)
    red, consistently_ordered = graph.orderings(rest)
    jacobi_radius = omega = None
    comparison = spectrum.Radius(None, math.inf, None if diagonal.all() else False)
    if (J := _jacobi_matrix(rest, diagonal)) is not None:
        one_sign = (J.data > 0).all() or (J.data < 0).all()  # then J and |J| have one radius
        comparison = spectrum.perron_radius(abs(J), diagonal, red, math.inf if one_sign else 1.001)
        jacobi_radius = comparison.estimate if one_sign else spectrum.signed_radius(J)
        if positive_diagonal and (z_matrix or red is not None):
            omega = _young_omega(J, jacobi_radius, symmetric)
    definite, semidefinite = _definiteness(M, symmetric, positive_diagonal, z_matrix, comparison)
    h_matrix = comparison.below_one
    if h_matrix is None and z_matrix and positive_diagonal and (definite or symmetric):
        h_matrix = definite  # a definite Z-matrix is an M-matrix; the converse needs symmetry
    found = Analysis(
        n=M.shape[0],
        nonzeros=int(M.nnz),
        symmetric=symmetric,
        positive_diagonal=positive_diagonal,
        positive_definite=definite,
        positive_semidefinite=semidefinite,
        z_matrix=z_matrix,
        m_matrix=z_matrix and positive_diagonal and h_matrix,
        h_matrix=h_matrix,
        two_cyclic=red is not None,
        consistently_ordered=consistently_ordered,
        jacobi_radius=jacobi_radius,
        omega=omega,
    )
    return replace(found, guarantees=_guarantees(found, min(comparison.at_most, 1.0)))


def _is_symmetric(M: Any) -> bool:
    skew, root = (M - M.T).tocoo(), np.sqrt(abs(M.diagonal()))
    unexplained = abs(skew.data) > spectrum.NEGLIGIBLE * root[skew.row] * root[skew.col]
    return not unexplained.any() or not _significant_sum(M, -M.T).nnz


def _significant_sum(A: Any, B: Any) -> Any:
    """(A + B) / 2, without the entries that are only the rounding left by cancellation."""
    mean = A / 2 + B / 2
    return sp.csr_array(mean.multiply(abs(mean) > spectrum.NEGLIGIBLE * abs(A)))


def _jacobi_matrix(rest: Any, diagonal: Any) -> Any | None:
    """None if it does not exist, or if its products would leave the range of float64."""
    if not diagonal.all() or abs(diagonal).max() > 1e200 or abs(diagonal).min() < 1e-200:
        return None
    values = -rest.data / diagonal[graph.rows_of(rest)]
    return graph.with_values(rest, values) if abs(values).max(initial=0) < 1e30 else None


def _young_omega(J: Any, radius: float | None, symmetric: bool) -> float | None:
    if radius is None or radius >= 1 - spectrum.ROUNDING:
        return None
    real = symmetric or graph.symmetrized(graph.irreducible_parts(J)[0]) is not None
    return 2 / (1 + math.sqrt(1 - radius**2)) if real else None


def _definiteness(
    M: Any, symmetric: bool, positive_diagonal: bool, z_matrix: bool, comparison: spectrum.Radius
) -> tuple[bool | None, bool | None]:
    if symmetric and positive_diagonal and comparison.below_one:
        return True, True
    definite, semidefinite = spectrum.definiteness(_significant_sum(M, M.T))
    if z_matrix and comparison.below_one is False:
        definite = False
    return definite, semidefinite


def _guarantees(found: Analysis, radius: float) -> tuple[Guarantee, ...]:
    definite = bool(found.positive_definite)
    h_plus = bool(found.h_matrix) and found.positive_diagonal
    proved: list[Guarantee] = []
    if definite and found.symmetric:
        proved += theorems.symmetric_definite()
    elif definite:
        proved += theorems.nonsymmetric_definite()
    if found.symmetric and found.positive_semidefinite and found.positive_diagonal:
        proved += theorems.symmetric_semidefinite(definite)
    if h_plus:
        proved += theorems.h_matrix(radius, found.two_cyclic)
    if found.z_matrix:
        proved += theorems.z_matrix(bool(found.m_matrix))
    if found.positive_semidefinite or h_plus:
        proved += theorems.semidefinite_or_p_matrix(definite or h_plus)
    widest: dict[str, Guarantee] = {}
    for guarantee in proved:
        widest.setdefault(guarantee.method, guarantee)
    return tuple(widest.values())
