"""The stages that run on every back end."""

import functools

from smplcp.methods.auto.forecast import cycles_are_slow, probe_has_failed
from smplcp.methods.auto.row_sample import RowSample, sample_rows, spreads_quickly, undo_units
from smplcp.methods.auto.stages import SMALL, Impatience, Stage, attempt, is_at_floor
from smplcp.methods.base import AT_FLOOR, Run, Steps
from smplcp.methods.gradient.active_cg import ActiveCG, zero_rows_only
from smplcp.methods.multigrid.method import Multigrid
from smplcp.methods.pivoting.lemke import Lemke
from smplcp.methods.relaxation.modes import Sync


def on_a_team(run: Run) -> Steps:
    """Only the methods that run on every back end. The last is given all the time that it needs."""
    stages, ending = _team_stages(run), None
    for stage in [*stages[:-1], stages[-1]._replace(gives_way=lambda looks: False)]:
        ending = yield from attempt(run, stage)
        if is_at_floor(run):
            return AT_FLOOR
    return ending


def _team_stages(run: Run) -> list[Stage]:
    matrix, where = run.matrix, f"it runs on backend {run.runtime.name!r}"
    is_large = matrix.n > SMALL and not matrix.is_dense
    if not matrix.diagonal_is_positive:
        if is_large and run.runtime.name != "mpi" and zero_rows_only(matrix) and matrix.symmetric:
            return [Stage(ActiveCG(), "M is sparse and symmetric")]
        return [Stage(Lemke(), f"{where}, and the diagonal is not positive")]
    sweeps = Stage(Sync(), f"{where}, and the diagonal is positive")
    sample = matrix.cached("sample", lambda: sample_rows(matrix)) if is_large else None
    if sample is None or sample.coupling < 0.8:
        return [sweeps]
    stages = fast_stages(run, sample, lambda looks: False)
    return stages if stages and isinstance(stages[-1].method, ActiveCG) else [*stages, sweeps]


def fast_stages(run: Run, sample: RowSample, cg_is_slow: Impatience) -> list[Stage]:
    """Multigrid and conjugate gradients, as far as they suit M."""
    matrix, stages = run.matrix, []
    rescaled = matrix.cached("rescaled", lambda: undo_units(matrix, sample))
    once, even = ", once its units are undone" if rescaled else "", (rescaled or run).matrix
    if sample.like_diffusion:
        if even.symmetric and even.cached("spreads", lambda: spreads_quickly(even)):
            reason = f"M is symmetric{once}, and few links lead far, so a hierarchy may not pay"
            stages.append(
                Stage(ActiveCG(), reason, functools.partial(probe_has_failed, run), rescaled)
            )
        reason = f"M's entries off the diagonal are mostly negative, as in diffusion{once}"
        stages.append(Stage(Multigrid(), reason, functools.partial(cycles_are_slow, run), rescaled))
    if even.symmetric:
        stages.append(Stage(ActiveCG(), f"M is sparse and symmetric{once}", cg_is_slow, rescaled))
    return stages
