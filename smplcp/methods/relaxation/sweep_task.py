"""The task of a multisplitting worker: sweep its rows in stages, with an exchange after each."""

from typing import Any, NamedTuple

from smplcp.core.problem import Vector
from smplcp.core.sparse import Indices, Integers, span
from smplcp.jit import by_type, kernel
from smplcp.methods.relaxation.block_kernels import BlockRows, sweep_blocks
from smplcp.methods.relaxation.modulus import ModulusRows, sweep_modulus
from smplcp.methods.relaxation.orders import OrderedRows, sweep_in_order
from smplcp.methods.relaxation.python_steps import CalledRows, sweep_by_call
from smplcp.methods.relaxation.row_kernels import (
    AorRows,
    DenseRows,
    SorRows,
    Unknowns,
    sweep_aor,
    sweep_dense,
    sweep_sor,
)
from smplcp.methods.relaxation.slice_kernels import Slices, sweep_slices
from smplcp.runtime.exchange import (
    NEXT_STAGE,
    PHASE_DONE,
    STAGE,
    Mail,
    combine,
    define_task,
    publish,
)

sweep = by_type(
    {
        SorRows: sweep_sor,
        AorRows: sweep_aor,
        DenseRows: sweep_dense,
        Slices: sweep_slices,
        BlockRows: sweep_blocks,
        OrderedRows: sweep_in_order,
        ModulusRows: sweep_modulus,
        CalledRows: sweep_by_call,
    }
)


class Holds(NamedTuple):
    """Rows of the overlap whose owners take fewer sweeps. They must rest when those do."""

    places: Indices
    counts: Integers  # of each one's sweeps in a phase
    saved: Vector
    sweeps: Integers  # [0] counts those of this phase so far


class SweepTask(NamedTuple):
    signals: Integers
    mail: Mail
    part_work: Integers
    cuts: Integers  # stage k is the layout's rows, slices or blocks [cuts[k], cuts[k + 1])
    rows: Any
    unknowns: Unknowns
    holds: Holds  # if there are any, the only stage has a cut after each colour


@kernel
def sweep_stage(task: SweepTask) -> int:
    stage, holds, x = task.signals[STAGE], task.holds, task.unknowns.x
    for piece in range(stage, len(task.cuts) - 1 if len(holds.places) else stage + 1):
        for k in span(0, len(holds.places)):
            holds.saved[k] = x[holds.places[k]]
        first, last = task.cuts[piece], task.cuts[piece + 1]
        if piece == 0 or first < last:  # even an empty first piece tells AOR that a sweep starts
            sweep(task.rows, task.unknowns, first, last, piece == 0)
        for k in span(0, len(holds.places)):
            if holds.counts[k] <= holds.sweeps[0]:
                x[holds.places[k]] = holds.saved[k]
    holds.sweeps[0] += 1
    return task.part_work[stage]


@kernel(inline=True)
def post_rows(task: SweepTask, board: Vector) -> int:
    return publish(task.mail, task.signals[STAGE], task.unknowns.x, board)


@kernel(inline=True)
def collect_rows(task: SweepTask, board: Vector) -> tuple[int, int]:
    stage = task.signals[STAGE]
    task.signals[STAGE], task.holds.sweeps[0] = (stage + 1) % len(task.part_work), 0
    outcome = NEXT_STAGE if task.signals[STAGE] else PHASE_DONE
    return outcome, combine(task.mail, stage, task.unknowns.x, board)


define_task(SweepTask, local_step=sweep_stage, post=post_rows, collect=collect_rows)
