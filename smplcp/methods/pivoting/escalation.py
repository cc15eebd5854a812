"""What "auto" does with a small or dense problem of any class: pivot, retry, disprove, search."""

import functools
import itertools
from collections.abc import Callable, Generator, Iterator

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.result import Attempt, Status
from smplcp.methods.base import AT_FLOOR, Ending, Run, Step, Steps
from smplcp.methods.pivoting.branching import Tree
from smplcp.methods.pivoting.certificates import Certificate, Farkas
from smplcp.methods.pivoting.lemke_path import DEFAULT_COVERING, LemkePath, Tolerances, scaled_box
from smplcp.methods.pivoting.pivot_task import PIVOTS_A_ROW, SPARE_PIVOTS
from smplcp.methods.pivoting.tableau_kernels import Box

_RETRY_WORK = 3e10  # multiply-adds in retries, at n^3 each
_CHEAP_ROWS = 150
_RANDOM_COVERINGS = 12
_CERTIFICATE_SECONDS = 20.0
_SEARCH_NODES = 40_000  # of a tiny problem; a larger one gets fewer
_NODES_AT_FLOOR = 200
_FAR, _FAR_FOR_A_PROGRAM = 1e150, 1e15

# Each stage returns whether the problem is solved.
Stage = Generator[Step, None, bool]

_DONE = Ending(Status.STALLED, "Pivoting has found a solution and can go no further.")
_NO_SOLUTION = Ending(
    Status.STALLED,
    "The problem has no solution. The search over all choices of active bounds was complete, to "
    "the accuracy of its linear programs. No certificate was found, as none exists if the linear "
    "constraints can be met and only complementarity can't.",
)
_DOUBTFUL = Ending(
    Status.STALLED,
    "The search found points that nearly solve the problem, but none to tol: it is too "
    "ill-conditioned for float64, or only just lacks a solution. Loosen tol.",
)
_OUT_OF_REACH = Ending(
    Status.STALLED,
    "The search found nothing of a moderate size. Any solution lies out at a very large bound, "
    "where float64 can't place it. Give such a bound a real value, or make it infinite.",
)
_TOO_LARGE = Ending(
    Status.STALLED,
    "Pivoting found no solution, and the problem is too large to search completely. It may have "
    'none. Try method="newton" from another z0, or "lemke" with a covering vector of your own.',
)


def pivot_steps(run: Run, reason: str = "the problem is small or dense") -> Steps:
    """Solve by pivoting, with an `Attempt` for each thing tried. An iteration is a pivot or a node.

    The residual does not fall steadily, so the caller's watchdog must be off.
    """
    return _Pivoting(run).steps(reason)


class _Pivoting:
    def __init__(self, run: Run) -> None:
        self.run, self.monitor = run, run.monitor
        self.box, self.tolerances = scaled_box(run), Tolerances.for_tol(run.tol)
        self.outcome = ""
        self.certificate: Certificate | None = None

    @functools.cached_property
    def farkas(self) -> Farkas:
        return Farkas(self.run.matrix, self.run.q, self.run.lower, self.run.upper)

    @functools.cached_property
    def tree(self) -> Tree:
        return Tree(self.run)

    def steps(self, reason: str) -> Steps:
        self._begin("lemke", reason)
        if (yield from self._lemke(self.box, DEFAULT_COVERING, self.tolerances)):
            return _DONE
        most = int(max(3, _RETRY_WORK // self.run.matrix.n**3))
        for change, retry in itertools.islice(self._retries(), most):
            if self._is_disproved():
                break
            self._begin("lemke", f"no solution so far, so again {change}")
            if (yield from retry()):
                return _DONE
        if self.run.tol < self.monitor.best.residual < 1e-12:
            return AT_FLOOR
        if not self._is_disproved():
            self._begin("certificate", "pivoting found no solution, so there may be none")
            seconds = min(_CERTIFICATE_SECONDS, self.monitor.seconds_left())
            self.certificate = self.farkas.find(seconds) or self.certificate
            self.outcome = "none found"
        if self.certificate:
            return Ending(Status.INFEASIBLE, self.certificate.message, self.certificate.y)
        self._begin("search", "pivoting found no solution, and nothing rules one out")
        return (yield from self._search())

    def _is_disproved(self) -> bool:
        """A certificate that holds only to rounding waits for the retries, if they are cheap."""
        found = self.certificate
        return found is not None and (found.exact or self.run.matrix.n > _CHEAP_ROWS)

    def _begin(self, method: str, reason: str) -> None:
        """Close the attempt under way, if it is ours, and open the next."""
        attempts = self.run.attempts
        if self.outcome:
            iterations = self.monitor.iterations - sum(each.iterations for each in attempts[:-1])
            attempts[-1] = attempts[-1]._replace(iterations=iterations, outcome=self.outcome)
        attempts.append(Attempt(method, reason, 0, ""))

    def _offer(self, z: Vector, count: int = 0) -> Stage:
        """Show the supervisor a point. After a solution, only a stopping rule asks for more."""
        self.monitor.restart_pace()
        yield Step(z, count)
        return self.monitor.judge.passes(self.monitor.latest, self.run.tol)

    def _lemke(self, box: Box, covering: Vector, tolerances: Tolerances) -> Stage:
        path = LemkePath(self.run, box, covering, tolerances)
        yield from path.follow(SPARE_PIVOTS + PIVOTS_A_ROW * path.size)
        if self.monitor.judge.passes(self.monitor.latest, self.run.tol):
            return True
        self.outcome = _outcome(path)
        if path.on_ray and not self.certificate:
            self.certificate = self.farkas.from_direction(path.ray())
        if self.outcome != "inaccurate" and not self.monitor.latest.residual < 1e-4:
            return False
        return (yield from self._offer(path.refine())) or (
            yield from self._offer(self.tree.polish(path.z))
        )

    def _retries(self) -> Iterator[tuple[str, Callable[[], Stage]]]:
        run, box, usual, n = self.run, self.box, self.tolerances, self.run.matrix.n
        if _reach(run) > _FAR:
            yield "with the farthest bounds drawn in", self._within_reach
        r, c = self.tree.r, self.tree.c
        even = box._replace(row_scale=1 / (r * c.max()), column_scale=c.max() / c)
        coarse = Tolerances(1e-9, 1e-12, run.tol / 4)

        def retry(box: Box, covering: Vector, tolerances: Tolerances) -> Callable[[], Stage]:
            return functools.partial(self._lemke, box, covering, tolerances)

        yield "with another scaling", retry(even, 1 / r, usual)
        yield "without small pivots", retry(box, box.row_scale, coarse)
        yield "with the smallest pivots", retry(even, 1 / r, Tolerances(1e-30, 0.0, 0.0))
        for shift in (1e-12, 1e-9, 1e-6):
            for scaled in (box, even):
                perturbed = functools.partial(self._proximal, scaled, shift)
                yield f"with {shift:g} added to the scaled diagonal", perturbed
        rng = np.random.default_rng(0)
        for k in range(_RANDOM_COVERINGS):
            scaled = even if k % 3 else box
            covering = scaled.row_scale * np.exp(rng.normal(0, 1 + k / 4, n))
            yield (
                "with a random covering vector",
                retry(scaled, covering, coarse if k % 2 else usual),
            )

    def _proximal(self, box: Box, shift: float) -> Stage:
        """A shift makes a semidefinite M definite; centring it on the last z cancels its effect."""
        diagonal, centre = shift * box.row_scale * box.column_scale, np.zeros(len(box.q))
        M, residual = box.M + np.diag(diagonal), np.inf
        while True:
            shifted = box._replace(M=M, q=box.q - diagonal * centre)
            if (yield from self._lemke(shifted, box.row_scale, self.tolerances)):
                return True
            if self.outcome != "inaccurate" or not self.monitor.latest.residual < residual / 2:
                return False
            centre, _, residual = self.monitor.latest

    def _within_reach(self) -> Stage:
        """The tableau can't hold a bound near the largest float, so a nearer one stands for it."""
        run, share = self.run, _FAR / _reach(self.run)
        lower, upper = (np.where(abs(b) > _FAR, share * b, b) for b in (run.lower, run.upper))
        box = self.box._replace(lower=lower, upper=upper)
        path = LemkePath(run, box, DEFAULT_COVERING, self.tolerances, refines=False)
        for step in path.follow(SPARE_PIVOTS + PIVOTS_A_ROW * path.size):
            yield Step(run.z0, step.count)
        self.outcome, z = _outcome(path), path.z
        with np.errstate(over="ignore"):
            z = np.where(abs(z) > 1e-30 * _FAR, z / share, z)
        return (
            yield from self._offer(
                np.select([path.z <= lower, path.z >= upper], [run.lower, run.upper], z)
            )
        )

    def _search(self) -> Steps:
        run, judge, best = self.run, self.monitor.judge, self.monitor.best
        at_floor = best.residual <= min(1e-3, 4 * judge.rounding_floor(best))
        most = _SEARCH_NODES // (1 + (run.matrix.csr.nnz / 1000) ** 1.3)
        for node, z in enumerate(self.tree.points()):
            point = self.monitor.best.z if z is None else self.tree.polish(z)
            if (yield from self._offer(point, 1)):
                return _DONE
            if at_floor and node >= min(most, _NODES_AT_FLOOR):
                return AT_FLOOR
            if node >= most:
                return _TOO_LARGE
        if at_floor:
            return AT_FLOOR
        if _reach(run) > _FAR_FOR_A_PROGRAM:
            return _OUT_OF_REACH
        return _DOUBTFUL if self.tree.doubtful or best.residual < 1e-6 else _NO_SOLUTION


def _reach(run: Run) -> float:
    """The magnitude of the farthest finite bound."""
    bounds = np.abs(np.r_[run.lower, run.upper])
    return float(bounds[np.isfinite(bounds)].max(initial=0.0))


def _outcome(path: LemkePath) -> str:
    """Of a path that gave no solution."""
    if not path.ended:
        return "too many pivots"
    return "ray" if path.on_ray else "cycle" if path.in_cycle else "inaccurate"
