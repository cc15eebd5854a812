"""The task of a multisplitting worker: sweep its rows, then take the weighted sum."""

from typing import Any, NamedTuple

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.jit import by_type, kernel
from smplcp.methods.relaxation.block_kernels import BlockRows, sweep_blocks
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
from smplcp.runtime.exchange import PHASE_DONE, WHOLE, Mail, combine, define_task, publish

sweep = by_type(
    {
        SorRows: sweep_sor,
        AorRows: sweep_aor,
        DenseRows: sweep_dense,
        Slices: sweep_slices,
        BlockRows: sweep_blocks,
    }
)


class SweepTask(NamedTuple):
    signals: Integers
    mail: Mail
    part_work: Integers
    cuts: Integers  # part k is the layout's rows, slices or blocks [cuts[k], cuts[k + 1])
    rows: Any
    unknowns: Unknowns


@kernel
def sweep_part(task: SweepTask, part: int) -> int:
    first, last = (0, len(task.part_work)) if part == WHOLE else (part, part + 1)
    sweep(task.rows, task.unknowns, task.cuts[first], task.cuts[last])
    work = 0
    for done in range(first, last):
        work += task.part_work[done]
    return work


@kernel(inline=True)
def post_rows(task: SweepTask, board: Vector) -> int:
    return publish(task.mail, task.unknowns.x, board)


@kernel(inline=True)
def collect_rows(task: SweepTask, board: Vector) -> tuple[int, int]:
    return PHASE_DONE, combine(task.mail, task.unknowns.x, board)


define_task(SweepTask, local_step=sweep_part, post=post_rows, collect=collect_rows)
