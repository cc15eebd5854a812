"""Projected SOR and AOR on one worker."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smplcp.core.errors import check_count
from smplcp.methods.base import Run
from smplcp.methods.relaxation.base import Relaxation, check_gamma, check_omega
from smplcp.methods.relaxation.layouts import Arrange, arrangement
from smplcp.methods.relaxation.omega import OmegaTuner
from smplcp.methods.relaxation.orders import (
    check_order,
    check_ordering,
    is_own_order,
    own_order_arrangement,
)
from smplcp.methods.relaxation.sweepers import Splitting
from smplcp.runtime.blocks import Block, cut_block


@dataclass(frozen=True)
class SOR(Relaxation):
    """Projected successive over-relaxation.

    Cryer (1969), Algorithm 1. Each row in turn: z_i = clip(z_i - omega w_i / m_ii).

    Converges for a symmetric positive definite M with 0 < omega < 2, and for an H-matrix with a
    positive diagonal and 0 < omega < 2 / (1 + rho), where rho is the radius of |D^-1 M - I|.

    Args:
        omega: A number in (0, 2), or "auto" to follow Young's optimum for the free rows.
        ordering: "natural"; "color", a multicolour order that uses vector instructions; "random",
            a new order for each sweep; or a list of the rows, in which some may come again.
        seed: Of the random orders.
    """

    name = "sor"
    parallel = True

    omega: float | str = "auto"
    ordering: Any = "natural"
    seed: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        self._set(ordering=check_ordering(self.ordering), seed=check_count("seed", self.seed, 0))
        self._set(omega=check_omega(self.omega))

    def splitting(self, run: Run) -> Splitting:
        return _on_one_worker(self, run, is_sor=True)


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
        ordering, seed: As for `sor`.
    """

    name = "aor"
    parallel = True

    omega: float | str = "auto"
    gamma: float | None = None
    ordering: Any = "natural"
    seed: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        self._set(ordering=check_ordering(self.ordering), seed=check_count("seed", self.seed, 0))
        self._set(omega=check_omega(self.omega), gamma=check_gamma(self.gamma))

    def splitting(self, run: Run) -> Splitting:
        return _on_one_worker(self, run, self.is_sor)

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


def _on_one_worker(method: SOR | AOR, run: Run, is_sor: bool) -> Splitting:
    block = cut_block(run.matrix, range(run.matrix.n))
    return Splitting.serial(run.matrix, point_arrangement(method, run, is_sor, [block]))


def point_arrangement(method: SOR | AOR, run: Run, is_sor: bool, blocks: list[Block]) -> Arrange:
    if not is_own_order(method.ordering):
        return arrangement(run.matrix, method.ordering, is_sor, blocks)
    check_order(method.ordering, run.matrix.n, is_sor)
    return own_order_arrangement(method.ordering, method.seed, is_sor)
