"""The strongly connected components of a graph. SciPy's checks would double a small verdict."""

import numpy as np

from smplcp.core.sparse import Indices, Integers, Signed
from smplcp.jit import kernel


def components(starts: Indices, links: Indices) -> Integers:
    """For each node, the number of one node of its component."""
    labels = np.full(len(starts) - 1, -1)
    _search(starts, links, labels, np.zeros((5, len(labels)), np.int32))
    return labels


@kernel
def _search(starts: Indices, links: Indices, labels: Integers, scratch: Signed) -> None:
    """Tarjan's depth-first search. `low` is the earliest unlabelled node that a node can reach."""
    found, low, followed = scratch[0], scratch[1], scratch[2]
    trail, waiting, count, top = scratch[3], scratch[4], 0, 0
    for root in range(len(labels)):
        trail[0], depth = root, 0 if found[root] else 1
        while depth:
            i = trail[depth - 1]
            if not found[i]:
                found[i] = low[i] = count = count + 1
                waiting[top], top = i, top + 1
            k = starts[i] + np.int64(followed[i])
            while k < starts[i + 1] and found[links[k]]:
                if labels[links[k]] < 0:
                    low[i] = min(low[i], low[links[k]])
                k += 1
            if k < starts[i + 1]:
                followed[i], trail[depth], depth = k - starts[i], links[k], depth + 1
                continue
            depth -= 1
            while low[i] == found[i] and labels[i] < 0:
                top -= 1
                labels[waiting[top]] = i
