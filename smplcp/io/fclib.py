"""FCLIB friction problems, in local or global form."""

from typing import Any

import numpy as np

from smplcp.files.faults import Fault
from smplcp.io import friction
from smplcp.io.contents import Contents, Unusable, from_compressed, from_triplets, whole_numbers
from smplcp.io.hdf5 import Item

_LOCAL, _GLOBAL, _ROLLING = "fclib_local", "fclib_global", "fclib_global_rolling"
_CSC, _CSR = -1, -2


def recognise(items: dict[str, Item]) -> bool:
    return any(form in items for form in (_LOCAL, _GLOBAL, _ROLLING))


def read(items: dict[str, Item]) -> Contents:
    if _LOCAL not in items and _GLOBAL not in items:
        raise Fault(
            "this is an FCLIB problem with rolling friction, which is not read. For its normal "
            "forces, read it with h5py, keep the first of each contact's columns of H and entries "
            "of w, and save H' inv(M) H as M and H' inv(M) f + w as q."
        )
    form = _LOCAL if _LOCAL in items else _GLOBAL
    if any(f"{form}/{name}" in items for name in ("G", "V", "R")):
        raise Fault("this FCLIB problem has equality constraints too, which smplcp does not read.")
    dimension = _integer(items, f"{form}/spacedim")
    if form == _LOCAL:
        W, q = _matrix(items, f"{form}/W"), _array(items, f"{form}/vectors/q")
        return friction.local_part(dimension, W, q)
    M, H = (_matrix(items, f"{form}/{name}") for name in "MH")
    f, w = (_array(items, f"{form}/vectors/{name}") for name in "fw")
    return friction.global_part(dimension, M, H, f, w)


def _array(items: dict[str, Item], path: str) -> Any:
    value = items[path].value if path in items else None
    if not isinstance(value, np.ndarray):
        reason = value.reason if isinstance(value, Unusable) else "is missing"
        raise Fault(f"FCLIB's dataset {path} {reason}.")
    return value.ravel()


def _integer(items: dict[str, Item], path: str) -> int:
    values = whole_numbers(_array(items, path), path)
    if values.size != 1:
        raise Fault(f"FCLIB's dataset {path} must be one number.")
    return int(values[0])


def _matrix(items: dict[str, Item], path: str) -> Any:
    rows, columns, count = (_integer(items, f"{path}/{name}") for name in ("m", "n", "nz"))
    p, i, x = (_array(items, f"{path}/{name}") for name in "pix")
    if count in (_CSC, _CSR):
        return from_compressed(path, (rows, columns), p, i, x, by_rows=count == _CSR)
    if not 0 <= count <= len(x):
        raise Fault(f"{path}/nz is {count}, but there are {len(x)} values.")
    return from_triplets(path, (rows, columns), i[:count], p[:count], x[:count])
