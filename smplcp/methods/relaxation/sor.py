"""Projected SOR and AOR on one worker."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import check_choice
from smplcp.methods.base import Run
from smplcp.methods.relaxation.base import Relaxation, check_gamma, check_omega
from smplcp.methods.relaxation.layouts import ORDERINGS, arrangement
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.sweepers import Splitting
from smplcp.runtime.blocks import cut_block


@dataclass(frozen=True)
class SOR(Relaxation):
    """Projected successive over-relaxation.

    Cryer (1969), Algorithm 1. Each row in turn: z_i = clip(z_i - omega w_i / m_ii).

    Converges for a symmetric positive definite M with 0 < omega < 2, and for an H-matrix with a
    positive diagonal and 0 < omega < 2 / (1 + rho), where rho is the radius of |D^-1 M - I|.

    Args:
        omega: A number in (0, 2), or "auto" to follow Young's optimum for the free rows.
        ordering: "natural", or "color" for a multicolour order that uses vector instructions.
    """

    name = "sor"
    parallel = True

    omega: float | str = "auto"
    ordering: str = "natural"

    def __post_init__(self) -> None:
        check_choice("ordering", self.ordering, ORDERINGS)
        self._set(omega=check_omega(self.omega))

    def splitting(self, run: Run) -> Splitting:
        return _on_one_worker(run, self.ordering, is_sor=True)


@dataclass(frozen=True)
class AOR(Relaxation):
    """Projected accelerated over-relaxation.

    Yahyapour and Edalatpanah (2014), Corollary 1. With M = D + L + U, the new iterate y is
    clip(z - D^-1 (omega (Mz + q) + gamma L (y - z))).

    Converges for an H-matrix with a positive diagonal if 0 <= gamma <= omega < 2 / (1 + rho),
    where rho is the radius of |D^-1 M - I|.

    Args:
        omega: A number in (0, 2), or "auto".
        gamma: A number in [0, 2). By default it equals omega, which gives SOR.
        ordering: "natural" or "color".
    """

    name = "aor"
    parallel = True

    omega: float | str = "auto"
    gamma: float | None = None
    ordering: str = "natural"

    def __post_init__(self) -> None:
        check_choice("ordering", self.ordering, ORDERINGS)
        self._set(omega=check_omega(self.omega), gamma=check_gamma(self.gamma))

    def splitting(self, run: Run) -> Splitting:
        return _on_one_worker(run, self.ordering, self.is_sor)

    @property
    def is_sor(self) -> bool:
        return self.gamma in (None, self.omega)

    def factors(self, omega: Any) -> tuple[Any, Any]:
        return omega, omega if self.gamma is None else self.gamma

    def tuner(self, run: Run) -> OmegaTuner:
        if self.gamma is None:
            return OmegaTuner(run)
        start = max(1.0, float(np.min(self.gamma)))  # Young's formula is for gamma = omega only
        return OmegaTuner(run, start, ceiling=start)


def _on_one_worker(run: Run, ordering: str, is_sor: bool) -> Splitting:
    block = cut_block(run.matrix, range(run.matrix.n))
    return Splitting.serial(run.matrix, arrangement(run.matrix, ordering, is_sor, [block]))
