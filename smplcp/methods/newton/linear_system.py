"""Newton's equations, which may be singular, solved through the factors of a shifted matrix."""

import math

from smplcp.core.deadline import check_time
from smplcp.core.problem import Vector
from smplcp.core.sparse import dot, span
from smplcp.jit import REORDERED, kernel
from smplcp.methods.newton.scaled_problem import ScaledProblem

_KRYLOV_STEPS = 6
_LEAST_SHIFT, _MOST_SHIFT = 3e-15, 1e-7


class LinearSystem:
    """(A + diag(diagonal)) x = b in the movable rows, whose residuals count with `weights`.

    A large shift of the zero pivots leaves an error of its own, and a small one lets rounding grow.
    So each inaccurate solve moves the problem's shift toward the balance of the two.
    """

    def __init__(self, problem: ScaledProblem, diagonal: Vector, weights: Vector) -> None:
        self.problem, self.diagonal, self.weights = problem, diagonal, weights
        keep = problem.movable
        while True:
            self._zero_pivot, self._shift = problem.zero_pivot, problem.least_shift
            self._solve = problem.factorizer.factor(diagonal + self._shift, keep, roughly=True)
            self.is_singular = self._solve is None
            if not self.is_singular or problem.zero_pivot >= _MOST_SHIFT:
                return
            problem.zero_pivot = min(1e3 * problem.zero_pivot, _MOST_SHIFT)

    def solve(self, b: Vector, goal: float) -> Vector:
        """Refined by generalised conjugate residuals, until the residual's 2-norm meets `goal`."""
        assert self._solve is not None
        x, matrix = self._solve(b), self.problem.scaled
        r = matrix.times(x)
        error, shifted, rounded = _residual(b, x, self.diagonal, self._shift, self.weights, r)
        if not error > goal:
            return x
        balance = min(max(math.sqrt(rounded / shifted), 0.03), 10.0) if shifted else 10.0
        self.problem.zero_pivot = min(max(self._zero_pivot * balance, _LEAST_SHIFT), _MOST_SHIFT)
        basis: list[tuple[Vector, Vector]] = []
        while len(basis) < _KRYLOV_STEPS and error > goal:
            check_time()
            step = self._solve(r / self.weights)  # it reads only the movable rows
            image = self.weights * matrix.affine(step, (self.diagonal + 1e-17) * step)
            for earlier, its_image in basis:
                weight = dot(its_image, image)
                step, image = step - weight * earlier, image - weight * its_image
            if not 0 < (length := math.sqrt(dot(image, image))) < math.inf:
                break
            basis.append((step := step / length, image := image / length))
            weight = dot(image, r)
            x, r = x + weight * step, r - weight * image
            error = math.sqrt(dot(r, r))
        return x


@kernel(math=REORDERED)
def _residual(
    b: Vector, x: Vector, diagonal: Vector, shift: Vector, weights: Vector, r: Vector
) -> tuple[float, float, float]:
    """Turn r from Ax into the weighted residual. Returns its norm, the shift's part, the rest."""
    whole, shifted, rounded = 0.0, 0.0, 0.0
    for i in span(0, len(b)):
        r[i] = weights[i] * (b[i] - r[i] - diagonal[i] * x[i])
        own = weights[i] * shift[i] * x[i]
        whole, shifted, rounded = whole + r[i] ** 2, shifted + own**2, rounded + (r[i] - own) ** 2
    return math.sqrt(whole), math.sqrt(shifted), math.sqrt(rounded)
