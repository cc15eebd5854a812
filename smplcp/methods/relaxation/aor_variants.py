"""The relaxations of Yahyapour and Edalatpanah's survey (2014).

Throughout, M = D + L + U, y is the new iterate, and rho is the radius of |D^-1 M - I|.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import check_time
from smplcp.core.errors import InputError, check_choice, check_count, check_number
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import as_csr
from smplcp.methods.base import Run
from smplcp.methods.relaxation.base import Relaxation, check_gamma, check_omega
from smplcp.methods.relaxation.layouts import Layout, general_rows
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.row_kernels import BACKWARD, FORWARD
from smplcp.methods.relaxation.sweepers import Splitting
from smplcp.runtime.blocks import Block

_SSOR_FORMS = {"lower": FORWARD, "upper": BACKWARD, "symmetric": FORWARD | BACKWARD}


@dataclass(frozen=True)
class _AorVariant(Relaxation):
    """Young's formula doesn't hold for these, so omega="auto" starts at 1 and only backs off."""

    def __post_init__(self) -> None:
        self._set(omega=check_omega(self.omega))

    def arrange(self, matrix: Matrix, block: Block) -> Layout:
        return general_rows(block)

    def splitting(self, run: Run) -> Splitting:
        return Splitting.serial(run.matrix, lambda block: self.arrange(run.matrix, block))

    def tuner(self, run: Run) -> OmegaTuner:
        return OmegaTuner(run, ceiling=1.0)


@dataclass(frozen=True)
class GAOR(_AorVariant):
    """Generalised AOR, with an omega and a gamma for each row.

    Yahyapour and Edalatpanah (2014), section 3.1:
    y = clip(z - D^-1 (Omega (Mz + q) + alpha Omega L (y - z))). It covers GSOR (alpha = 1), AOR,
    EAOR, SOR, JOR (alpha = 0) and Gauss-Seidel.

    Converges for an H-matrix with a positive diagonal if 0 < omega_i < 2 / (1 + rho) and
    0 <= alpha <= 1 (Theorem 1).

    Args:
        omega: A number in (0, 2), one for each row, or "auto": 1, or less if that diverges.
        alpha: The ratio of gamma to omega; 1 by default.
        gamma: A number in [0, 2) or one for each row, in place of alpha Omega.
    """

    name = "gaor"

    omega: float | Sequence[float] | str = "auto"
    alpha: float | None = None
    gamma: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.alpha is not None:
            if self.gamma is not None:
                raise InputError("Give alpha or gamma, not both: gamma is alpha times omega.")
            self._set(alpha=check_number("alpha", self.alpha, closed=True))
        self._set(
            omega=check_omega(self.omega, many=True), gamma=check_gamma(self.gamma, many=True)
        )

    def check(self, run: Run) -> None:
        super().check(run)
        for name, value in vars(self).items():
            if isinstance(value, tuple) and len(value) != run.matrix.n:
                raise InputError(
                    f"{name} needs one entry for each of the {run.matrix.n} rows, not {len(value)}."
                )

    def arrange(self, matrix: Matrix, block: Block) -> Layout:
        omega = _by_row(self.omega)
        return general_rows(block, omega, omega if self.gamma is None else _by_row(self.gamma))

    def factors(self, omega: Any) -> tuple[Any, Any]:
        if self.gamma is not None:
            return _common(omega), _common(self.gamma)
        return _common(omega), _common(omega) * (1.0 if self.alpha is None else self.alpha)


def _by_row(factor: Any) -> Vector | None:
    return np.array(factor) if isinstance(factor, tuple) else None


def _common(factor: Any) -> float:
    return 1.0 if isinstance(factor, tuple) else factor


@dataclass(frozen=True)
class Jacobi(_AorVariant):
    """Projected Jacobi over-relaxation (JOR).

    Yahyapour and Edalatpanah (2014), Corollary 1: y = clip(z - omega D^-1 (Mz + q)).

    Converges for an H-matrix with a positive diagonal if 0 < omega < 2 / (1 + rho), and for a
    symmetric positive definite M if 2 D / omega - M is positive definite too.

    Args:
        omega: A number in (0, 2), or "auto": 1, or less if that diverges.
    """

    name = "jacobi"

    omega: float | str = "auto"

    def factors(self, omega: Any) -> tuple[Any, Any]:
        return omega, 0.0


@dataclass(frozen=True)
class MAOR(_AorVariant):
    """Modified AOR for a two-cyclic M, with an omega for each of its two classes of rows.

    Yahyapour and Edalatpanah (2014), section 3.2: y = clip(z - D^-1 (Omega (Mz + q) + gamma L
    (y - z))), with the first class swept first. No row may read another of its own class.

    Converges for an H-matrix with a positive diagonal if both omegas are below 2 / (1 + rho) and
    0 <= gamma <= omega_2 (Theorem 2).

    Args:
        omega: A number in (0, 2), a pair of them, or "auto": 1, or less if that diverges.
        gamma: A number in [0, 2). By default the second omega, which gives modified SOR.
        first_class: How many leading rows form the first class. By default the classes are found
            from the graph of M, in whatever order its rows are.
    """

    name = "maor"

    omega: float | Sequence[float] | str = "auto"
    gamma: float | None = None
    first_class: int | None = None

    def __post_init__(self) -> None:
        self._set(omega=check_omega(self.omega, many=True), gamma=check_gamma(self.gamma))
        if isinstance(self.omega, tuple) and len(self.omega) != 2:
            raise InputError(f"omega must be a number or a pair, not {len(self.omega)} numbers.")
        if self.first_class is not None:
            self._set(first_class=check_count("first_class", self.first_class, 0))

    def check(self, run: Run) -> None:
        super().check(run)
        self._in_second_class(run.matrix)

    def _in_second_class(self, matrix: Matrix) -> Any:
        return matrix.cached(self, lambda: _two_classes(matrix, self.first_class))

    def arrange(self, matrix: Matrix, block: Block) -> Layout:
        second = self._in_second_class(matrix)
        order = np.argsort(second, kind="stable")
        rows = matrix.dense if matrix.is_dense else matrix.csr
        check_time()
        rows = rows[order][:, order]
        block = block._replace(rows=np.ascontiguousarray(rows) if matrix.is_dense else as_csr(rows))
        omega = np.take(self.omega, second[order]) if isinstance(self.omega, tuple) else None
        return general_rows(block, omega)._replace(places=np.argsort(order))

    def factors(self, omega: Any) -> tuple[Any, Any]:
        return _common(omega), np.ravel(omega)[-1] if self.gamma is None else self.gamma


def _two_classes(matrix: Matrix, first_class: int | None) -> Any:
    from scipy.sparse.csgraph import connected_components

    n, entries = matrix.n, matrix.csr.tocoo()
    i, j = (index[entries.row != entries.col] for index in entries.coords)
    if first_class is None:
        # With two copies of each row, and links only across, a path alternates between copies.
        links = sp.coo_array((np.ones(2 * len(i)), (np.r_[i, j], n + np.r_[j, i])), (2 * n, 2 * n))
        check_time()
        links = links.tocsr()
        check_time()
        component = connected_components(links, directed=False)[1]
        second = component[:n] > component[n:]
    else:
        second = np.arange(n) >= first_class
    if (clash := np.flatnonzero(second[i] == second[j])).size:
        raise InputError(
            f"Method 'maor' needs a two-cyclic M, but M[{i[clash[0]]}, {j[clash[0]]}] links two "
            'rows of one class. Try method="gaor".'
        )
    return second.astype(np.int64)


@dataclass(frozen=True)
class SSOR(_AorVariant):
    """Projected symmetric SOR.

    Yahyapour and Edalatpanah (2014), section 3.3:
    y = clip(z - D^-1 (omega (2 - omega) (Mz + q) + omega L (y - z))), or the same with U. The
    survey prints the term in y with the opposite sign, which diverges from omega = 0.9.

    The survey's forms converge for an H-matrix with a positive diagonal (Theorem 3, which claims
    all of 0 < omega < 2; the AOR bounds give omega <= 1). The symmetric form converges for a
    symmetric positive definite M with 0 < omega < 2.

    Args:
        omega: A number in (0, 2), or "auto": 1, or less if that diverges.
        form: "lower" (3.6), "upper" (3.7), or "symmetric": an SOR sweep forward, then one back.
    """

    name = "ssor"

    omega: float | str = "auto"
    form: str = "lower"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("form", self.form, _SSOR_FORMS)

    def arrange(self, matrix: Matrix, block: Block) -> Layout:
        return general_rows(
            block, directions=_SSOR_FORMS[self.form], is_sor=self.form == "symmetric"
        )

    def factors(self, omega: Any) -> tuple[Any, Any]:
        return omega if self.form == "symmetric" else omega * (2 - omega), omega


@dataclass(frozen=True)
class SORLike(_AorVariant):
    """The SOR-like method for a nonsymmetric positive definite M.

    Yahyapour and Edalatpanah (2014), Algorithm 1:
    y = clip(z - omega D^-1 (Mz + q + (L - U') (y - z))).

    Converges for a positive definite M with omega small enough: at most 1, and below
    2 / (2 - eta) if the eigenvalue eta of Theorem 4 is negative.

    Args:
        omega: A number in (0, 2), or "auto": 1, or less if that diverges.
    """

    name = "sor_like"

    omega: float | str = "auto"

    def arrange(self, matrix: Matrix, block: Block) -> Layout:
        M = matrix.dense if matrix.is_dense else matrix.csr
        return general_rows(block, fresh=M - M.T)
