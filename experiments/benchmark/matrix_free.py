"""Rough contact by FFT against Polonsky and Keer's conjugate gradients, in products and seconds."""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import smplcp
from experiments.benchmark.peers import TOL
from experiments.benchmark.timing import seconds, spread


class HalfSpace(LinearOperator):
    """Love's deflections of an elastic half-space under m x m pixels. It counts its products."""

    def __init__(self, m: int) -> None:
        super().__init__(float, (m * m, m * m))
        offsets = np.minimum(np.arange(2 * m), np.arange(2 * m, 0, -1))
        x, y = offsets[:, None], offsets[None, :]

        def corner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return a * np.arcsinh(b / np.abs(a)) + b * np.arcsinh(a / np.abs(b))

        kernel = sum(i * j * corner(x + i / 2, y + j / 2) for i in (-1, 1) for j in (-1, 1)) / np.pi
        self.m, self.diagonal, self.products = m, kernel[0, 0], 0
        self._spectrum = fft.rfft2(kernel).real

    def _matvec(self, pressure: np.ndarray) -> np.ndarray:
        self.products += 1
        m = self.m
        spectrum = fft.fft(fft.rfft(pressure.reshape(m, m), 2 * m), 2 * m, axis=0)
        spectrum *= self._spectrum
        return fft.irfft(fft.ifft(spectrum, axis=0, overwrite_x=True)[:m])[:, :m].ravel()


def rough_gap(m: int) -> np.ndarray:
    """To a self-affine surface, of which about a third penetrates."""
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(m, 1 / m)] * 2))
    spectrum = np.fft.fft2(np.random.default_rng(0).standard_normal((m, m)))
    height = np.fft.ifft2(spectrum * np.maximum(k, 4) ** -1.8 * (k > 0) * (k < m / 4)).real
    return 0.5 - height.ravel() / height.std()


def residual(M: HalfSpace, q: np.ndarray, z: np.ndarray, w: np.ndarray) -> float:
    """That of the other parts. Each row's largest entry is on the diagonal."""
    return np.abs(np.minimum(w / M.diagonal, z)).max() / (-q.min() / M.diagonal)


def polonsky_keer(M: HalfSpace, q: np.ndarray) -> np.ndarray:
    """For a given approach. Points that overlap join the contact, and restart the directions."""
    z, w = np.zeros(len(q)), q
    direction, previous, conjugates = np.zeros(len(q)), 1.0, False
    for _ in range(2000):
        if residual(M, q, z, w) <= TOL:
            break
        contact = z > 0 if z.any() else w < 0
        gap = w * contact
        norm = gap @ gap
        direction = gap + conjugates * norm / previous * direction * contact
        step, previous = (gap @ direction) / (direction @ (M @ direction)), norm
        z = np.maximum(z - step * direction, 0)
        overlaps = (z == 0) & (w < 0)
        z[overlaps], conjugates = -step * w[overlaps], not overlaps.any()
        w = M @ z + q
    return z


def run(quick: bool) -> None:
    smplcp.solve(HalfSpace(16), rough_gap(16))  # loads the kernels
    for m, repeats in [(32, 1)] if quick else [(256, 3), (1024, 1)]:
        M, q = HalfSpace(m), rough_gap(m)
        solvers = {"smplcp": lambda M, q: smplcp.solve(M, q).z, "Polonsky-Keer": polonsky_keer}
        runs = [[_measured(solver, M, q) for solver in solvers.values()] for _ in range(repeats)]
        products, times, residuals = np.transpose(runs)
        print(f"  {m} x {m}")
        for k, name in enumerate(solvers):
            print(
                f"    {name:14}{products[k, 0]:5.0f} products, {spread(times[k])} s, "
                f"residual {residuals[k].max():.1e}"
            )
        if residuals.max() <= TOL:
            print(f"    {spread(times[1] / times[0])}x its speed (target: 1)")
        else:
            print(f"    No ratio, as a residual is above {TOL:g}.")


def _measured(
    solver: Callable[[HalfSpace, np.ndarray], np.ndarray], M: HalfSpace, q: np.ndarray
) -> tuple[int, float, float]:
    answers, M.products = [], 0
    taken = seconds(lambda: answers.append(solver(M, q)))
    return M.products, taken, residual(M, q, answers[0], M @ answers[0] + q)
