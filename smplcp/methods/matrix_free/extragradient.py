"""Korpelevich's extragradient steps with Anderson's acceleration, for a nonsymmetric M.

The plain steps converge for a monotone M, and need no product with its transpose. An accelerated
point is kept only if the step from it is no longer than the last.
"""

from collections.abc import Iterator

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.verdict import Point
from smplcp.methods.base import Run

_MEMORY, _RIDGE = 20, 1e-10


def extragradient(
    run: Run, weights: Vector, units: Vector, start: Point
) -> Iterator[tuple[Vector, Vector]]:
    """Yields z and w. Steps follow `weights * w`, and are measured in `units`."""
    matrix, q, lower, upper, (z, w, _) = run.matrix, run.q, run.lower, run.upper, start
    past, step, units = _Anderson(len(z)), 1.0, units * np.abs(weights * w / units).max()
    plain, last = z, np.inf
    while True:
        ahead = np.clip(z - step * weights * w, lower, upper)
        ahead_w = matrix.affine(ahead, q)
        yield ahead, ahead_w
        length = float(np.linalg.norm((ahead - z) / units))
        turn = step * float(np.linalg.norm(weights * (ahead_w - w) / units))
        if not length > 0:
            return
        if length > last:
            z, last = plain, np.inf
            past.forget()
        elif turn > 0.9 * length:
            step, last = 0.7 * step * length / turn, np.inf
            past.forget()
            continue
        else:
            plain = np.clip(z - step * weights * ahead_w, lower, upper)
            z = past.extrapolate(plain, (plain - z) / units)
            last = np.inf if z is plain else length
        w = matrix.affine(z, q)


class _Anderson:
    """Combines the last few images so that their residuals, combined alike, are least."""

    def __init__(self, n: int) -> None:
        self._images, self._residuals = np.empty((2, _MEMORY, n))  # as differences
        self._gram = np.empty((_MEMORY, _MEMORY))
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self._last: tuple[Vector, Vector] | None = None

    def extrapolate(self, image: Vector, residual: Vector) -> Vector:
        last, self._last = self._last, (image, residual)
        if last is None or not 0 < (size := np.linalg.norm(residual - last[1])) < np.inf:
            return image
        slot, self._count = self._count % _MEMORY, self._count + 1
        used = min(self._count, _MEMORY)
        images, residuals = self._images[:used], self._residuals[:used]
        images[slot], residuals[slot] = (image - last[0]) / size, (residual - last[1]) / size
        gram = self._gram[:used, :used]
        gram[slot] = gram[:, slot] = residuals @ residuals[slot]
        return image - np.linalg.solve(gram + _RIDGE * np.eye(used), residuals @ residual) @ images
