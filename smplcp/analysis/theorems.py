"""The papers' convergence theorems, by the class of matrix that each assumes."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Guarantee:
    """`method` converges on the standard LCP for 0 < omega < `omega_limit`, given `condition`.

    `omega_limit` is None where the theorem names no range, and `condition` is empty where it asks
    for no more.
    """

    method: str
    omega_limit: float | None
    source: str
    condition: str = ""


_COTTLE = "Cottle, Golub and Sacher 1974"
_SURVEY = "Yahyapour and Edalatpanah 2014"


def symmetric_definite() -> Iterator[Guarantee]:
    # Bai's Theorem 5.1 is left out: it assumes that combining never raises the objective, which
    # the weights of row blocks do not ensure.
    yield Guarantee("sor", 2.0, "Cryer 1969, Theorem 3.1")
    yield Guarantee("block_sor", 2.0, f"{_COTTLE}, Theorem 2")
    yield Guarantee("hybrid", 2.0, "Thompson 1987, Theorem 5.3")


def symmetric_semidefinite(definite: bool) -> Iterator[Guarantee]:
    bounded = "" if definite else "the iterates stay bounded"
    for method, theorem in ("gpsor", 2.5), ("asor", 2.8), ("tsor", 4.3), ("modified_hybrid", 6.3):
        yield Guarantee(method, 2.0, f"Thompson 1987, Theorem {theorem}", bounded)
    yield Guarantee("proximal", 2.0, "Thompson 1987, Theorem 6.1", _solvable(definite))


def nonsymmetric_definite() -> Iterator[Guarantee]:
    yield Guarantee("sor_like", None, f"{_SURVEY}, Theorem 4", "omega is small enough")


def h_matrix(radius: float, two_cyclic: bool) -> Iterator[Guarantee]:
    """For a positive diagonal, where `radius` bounds the spectral radius of |D^-1 (M - D)|."""
    limit, gamma = 2 / (1 + radius), "0 <= gamma <= omega"
    for method, condition in ("sor", ""), ("jacobi", ""), ("aor", gamma), ("gaor", gamma):
        yield Guarantee(method, limit, f"{_SURVEY}, Theorem 1", condition)
    if two_cyclic:
        yield Guarantee("maor", limit, f"{_SURVEY}, Theorem 2", gamma)
    # Theorem 3 claims omega < 2. Up to 1 its iteration is a case of Theorem 1; beyond, it is not.
    yield Guarantee("ssor", 1.0, f"{_SURVEY}, Theorems 1 and 3")
    for method in "sync", "chaotic":
        yield Guarantee(method, limit, "Bai, Theorem 5.2", gamma)
    # Each row's update contracts in one weighted maximum norm, whatever the age of what it reads.
    yield Guarantee("async", limit, "Bai, Theorem 5.2, with Bertsekas 1983", gamma)


def z_matrix(m_matrix: bool) -> Iterator[Guarantee]:
    for method in "chandrasekaran", "lp":
        yield Guarantee(method, None, _COTTLE, _solvable(m_matrix))


def semidefinite_or_p_matrix(p_matrix: bool) -> Iterator[Guarantee]:
    yield Guarantee("lemke", None, "Lemke 1965", _solvable(p_matrix))
    if p_matrix:
        yield Guarantee("principal_pivoting", None, "Murty 1974")


def _solvable(always: bool) -> str:
    return "" if always else "the problem has a solution"
