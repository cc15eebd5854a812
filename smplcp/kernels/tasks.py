"""Every parallel task's three kernels, as `exchange` describes them. All back ends call these."""

from smplcp.kernels.jit import by_type
from smplcp.kernels.line_search import SearchTask, collect_search, post_search
from smplcp.kernels.multisplitting import SweepTask, collect_rows, post_rows, sweep_part
from smplcp.kernels.pivots import PivotTask, choose_row, pivot, post_column

_KERNELS = {
    SweepTask: (sweep_part, post_rows, collect_rows),
    SearchTask: (sweep_part, post_search, collect_search),
    PivotTask: (pivot, post_column, choose_row),
}

local_step, post, collect = (
    by_type({task: kernels[role] for task, kernels in _KERNELS.items()}) for role in range(3)
)
