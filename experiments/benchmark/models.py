"""Problems as users build them: finite elements, graphs, images and a classifier."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from smplcp import Problem


def signorini(m: int, poisson: float = 0.3, degree: int = 1, dim: int = 2) -> Problem:
    """An elastic block, pressed from above on a rigid paraboloid."""
    import skfem
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    mesh = (skfem.MeshTri if dim == 2 else skfem.MeshTet).init_tensor(
        *[np.linspace(0, 1, m + 1)] * dim
    )
    element = getattr(skfem, f"Element{'Tri' if dim == 2 else 'Tet'}P{degree}")()
    basis = skfem.Basis(mesh, skfem.ElementVector(element), intorder=max(2 * degree - 2, 1))
    K = linear_elasticity(*lame_parameters(1e3, poisson)).assemble(basis)
    K.data[np.abs(K.data) < 1e-13 * K.data.max()] = 0
    X, is_vertical = basis.doflocs, np.arange(basis.N) % dim == dim - 1
    gap = 0.05 * ((X[:-1] - 0.5) ** 2).sum(axis=0)
    lower, kept = np.where(is_vertical & (X[-1] == 0), -gap, -np.inf), np.flatnonzero(X[-1] < 1)
    q = K @ (-0.01 * (is_vertical & (X[-1] == 1)))
    return Problem(K[kept][:, kept], q[kept], lower[kept])


def morley_plate(m: int) -> Problem:
    """A clamped Kirchhoff plate on a flat obstacle, with bounds on the vertices only."""
    import skfem
    from skfem.helpers import dd, ddot, trace
    from skfem.models.poisson import unit_load

    line = np.linspace(0, 1, m + 1)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(line, line), skfem.ElementTriMorley(), intorder=2)
    bending = skfem.BilinearForm(
        lambda u, v, _: 0.7 * ddot(dd(u), dd(v)) + 0.3 * trace(dd(u)) * trace(dd(v))
    )
    K, lower = bending.assemble(basis), np.full(basis.N, -np.inf)
    lower[basis.nodal_dofs[0]] = -0.1
    inner = basis.complement_dofs(basis.get_dofs())
    load = 1000 * unit_load.assemble(basis)
    return Problem(((K + K.T) / 2)[inner][:, inner], load[inner], lower[inner])


def anisotropic(m: int) -> Problem:
    """Le Potier's diffusion, 1,000 times as strong along circles as across, kept non-negative."""
    import skfem
    from skfem.helpers import dot, grad

    def form(u: Any, v: Any, w: Any) -> Any:
        along = np.array([w.x[1] + 1, -w.x[0] - 1])
        even = 1e-3 * dot(along, along) * dot(grad(u), grad(v))
        return even + 0.999 * dot(along, grad(u)) * dot(along, grad(v))

    grid = skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, m)] * 2).p
    grid += (np.abs(grid) < 1) * np.random.default_rng(0).uniform(-0.6, 0.6, grid.shape) / m
    mesh = skfem.MeshTri(grid, np.ascontiguousarray(Delaunay(grid.T).simplices.T))
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    source = skfem.LinearForm(lambda v, w: (np.abs(w.x).max(axis=0) < 0.25) * v).assemble(basis)
    inner = basis.complement_dofs(basis.get_dofs())
    return Problem(skfem.BilinearForm(form).assemble(basis)[inner][:, inner], -source[inner])


def power_law_graph(n: int) -> Problem:
    """Label spreading in [0, 1] on a connected Chung-Lu graph with degree exponent 2.3."""
    rng, weight = np.random.default_rng(0), np.arange(1, n + 1) ** (-1 / 1.3)
    rows = np.r_[np.arange(1, n), rng.choice(n, 4 * n, p=weight / weight.sum())]
    columns = rng.choice(n, len(rows), p=weight / weight.sum())
    columns[: n - 1] %= rows[: n - 1]
    W = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(n, n))
    W = W.maximum(W.T) - sp.diags_array(W.diagonal())
    degree, rng = W.sum(axis=1), np.random.default_rng(1)
    labels = (rng.random(n) < 0.01) * rng.choice([-1.0, 1.0], n)
    return Problem(sp.diags_array(1.0001 * degree) - W, -labels * degree, 0.0, 1.0)


def tv_dual(m: int) -> Problem:
    """The dual of total-variation denoising of a disc and a box. M is singular."""
    x, y = np.meshgrid(*[np.linspace(0, 1, m)] * 2)
    disc, box = np.hypot(x - 0.35, y - 0.4) < 0.22, (abs(x - 0.7) < 0.18) & (abs(y - 0.65) < 0.25)
    noisy = 0.6 * disc + 0.4 * box * (1 + x) + 0.1 * np.random.default_rng(0).normal(size=(m, m))
    line, eye = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(m - 1, m)), sp.eye_array(m)
    D = sp.vstack([sp.kron(line, eye), sp.kron(eye, line)], "csr")
    return Problem(D @ D.T, -(D @ noisy.ravel()), -0.15, 0.15)


def blurred_stars(m: int, radius: int) -> tuple[Any, np.ndarray]:
    """A Gaussian blur, and a star field seen through it with noise."""
    rng, offsets = np.random.default_rng(0), np.arange(-radius, radius + 1)
    taps = np.exp(-(offsets**2) / (2 * 1.2**2))
    line = sp.diags_array(list(taps / taps.sum()), offsets=list(offsets), shape=(m, m))
    A, stars = sp.kron(line, line, "csr"), (rng.random((m, m)) < 0.02) * rng.exponential(1, (m, m))
    return A, A @ stars.ravel() + 1e-3 * rng.standard_normal(m * m)


def deblurring(m: int) -> Problem:
    A, b = blurred_stars(m, 2)
    return Problem(A.T @ A, -(A.T @ b))


def kernel_svm(n: int) -> Problem:
    """The dense dual of a Gaussian classifier of noisy labels."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 10))
    y = np.sign(X[:, 0] * X[:, 1] + 0.3 * rng.normal(size=n))
    K = 1 + np.exp(-0.1 * cdist(X, X, "sqeuclidean"))
    return Problem(K * np.outer(y, y), -np.ones(n), 0.0, 10.0)
