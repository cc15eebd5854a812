"""The task of a multisplitting worker: sweep its rows, then take the weighted sum."""

from typing import Any, NamedTuple

from smplcp.kernels.blocks import BlockRows, sweep_blocks
from smplcp.kernels.exchange import PHASE_DONE, WHOLE, Mail, combine, publish
from smplcp.kernels.jit import by_type, kernel
from smplcp.kernels.slices import Slices, sweep_slices
from smplcp.kernels.sparse import Integers
from smplcp.kernels.sweeps import (
    AorRows,
    DenseRows,
    SorRows,
    Unknowns,
    sweep_aor,
    sweep_dense,
    sweep_sor,
)
from smplcp.problem import Vector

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
