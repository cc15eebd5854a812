"""Many tasks of one type in a plain array, so that one compiled loop can run them all.

Numba's typed list would compile again in every process. A row holds a task's addresses and sizes,
not its numbers. A task may hold such a table of other named tuples.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import typeof, types
from numba.extending import intrinsic

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.jit import kernel
from smplcp.jit.native import element, uncounted
from smplcp.runtime.exchange import STAGE, WHOLE, post


def _words(context: Any, kind: Any) -> int:
    return -(-context.get_abi_sizeof(context.get_value_type(kind)) // 8)


def _row(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any = None) -> Any:
    kind = signature.args[2] if kind is None else kind
    first = builder.mul(arguments[1], arguments[1].type(_words(context, kind)))
    address = element(context, builder, signature, (arguments[0], first))
    return builder.bitcast(address, context.get_value_type(kind).as_pointer())


@intrinsic
def _size(_: Any, like: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.int64, _words(context, like))

    return types.int64(like), build


@intrinsic
def _store(_: Any, table: Any, index: Any, like: Any, task: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = uncounted(builder, like, arguments[3])  # in case Numba ignores `_nrt`
        builder.store(value, _row(context, builder, signature, arguments), align=8)

    return types.void(table, types.int64, like, like), build


@intrinsic
def task_at(_: Any, table: Any, index: Any, like: Any) -> Any:
    """The task in row `index`, which has the type of `like`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=8)

    return like(table, types.int64, like), build


def reader_of(example: Any) -> Any:
    """`task_at` for tuples like `example`, which a kernel then need not be given."""

    @intrinsic
    def item_at(_: Any, table: Any, index: Any) -> Any:
        kind = typeof(example)

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_row(context, builder, signature, arguments, kind), align=8)

        return kind(table, types.int64), build

    return item_at


@kernel
def _store_task(table: Integers, index: int, like: Any, task: Any) -> int:
    """Fill in row `index` if the table has it. Returns the length of a row."""
    if (index + 1) * _size(like) <= len(table):
        _store(table, index, like, task)
    return _size(like)


class Table(np.ndarray):
    """It keeps its `items` alive. Another process makes its own, as addresses differ there."""

    items: Sequence[Any]

    def __reduce__(self) -> Any:
        return task_table, (self.items,)


def task_table(tasks: Sequence[Any]) -> Table:
    like = tasks[0]
    table = np.zeros(len(tasks) * _store_task(np.zeros(0, np.int64), 0, like, like), np.int64)
    for k, task in enumerate(tasks):
        _store_task(table, k, like, task)
    kept = table.view(Table)
    kept.items = tasks
    return kept


@kernel
def post_all(like: Any, table: Integers, workers: int, board: Vector) -> None:
    """Bring the board of a free run up to date."""
    for k in range(workers):
        task = task_at(table, k, like)
        under_way, task.signals[STAGE] = task.signals[STAGE], WHOLE
        post(task, board)
        task.signals[STAGE] = under_way
