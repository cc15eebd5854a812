"""Which variable of a file is M, which is q, and so on."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.files.faults import Fault
from smplcp.io.contents import RECORD, UNNAMED, Contents, Unusable

# In order of preference. A struct's field counts by its own name, as A does in Problem.A.
USUAL_NAMES = {
    "M": ("M", "A", "W"),
    "q": ("q", "b"),
    "lower": ("lower", "lb", "lo", "lower_bound", "l"),
    "upper": ("upper", "ub", "hi", "upper_bound", "u"),
    "z0": ("z0", "x0"),
}
BOUNDS = ("lower", "upper")
# These mean other things too often, such as a basis B or the factors L and U.
_EXACT_CASE_ONLY = {"b", "l", "u", "W"}


def roles_of(headings: list[str]) -> dict[int, str]:
    """The vector that each known column of a table holds. In x0, x1, ... none is a start."""
    names = [heading.lower().replace(" ", "_") for heading in headings]
    return {
        column: role
        for role, usual in USUAL_NAMES.items()
        for column, name in enumerate(names)
        if role != "M" and name in usual and name not in _EXACT_CASE_ONLY
        if role != "z0" or name.replace("0", "1") not in names
    }


def find(contents: Contents, names: tuple[str, ...], struct: str | None = None) -> str | None:
    """The variable with the first of `names` that is there, in any letter case.

    With `struct` (a prefix such as "Problem."), only its fields and plain variables count.
    """
    for name in names:
        for fold in (str, str.lower)[: 1 if name in _EXACT_CASE_ONLY else 2]:
            found = [
                key
                for key, value in contents.variables.items()
                if fold(key.rpartition(".")[2]) == fold(name)
                and (struct is None or prefix_of(key) in (struct, ""))
                and (fold is str or _is_plausible(name, value))
            ]
            found = [key for key in found if prefix_of(key) == (struct or "")] or found
            if len(found) > 1:
                raise Fault(f"{' and '.join(found)} could each be {name}. {how_to_name(name)}")
            if found:
                return found[0]
    return None


def prefix_of(key: str) -> str:
    return key[: key.rfind(".") + 1]


def find_matrix(contents: Contents) -> str:
    variables = contents.variables
    if UNNAMED in variables:
        return UNNAMED
    if key := find(contents, USUAL_NAMES["M"]):
        return key
    arrays = [key for key, value in variables.items() if not isinstance(value, str)]
    matrices = [key for key in arrays if _is_matrix(variables[key])] or arrays
    if len(matrices) == 1:
        return matrices[0]
    raise Fault(f"found no matrix named M or A. {listing(contents)} {how_to_name('M')}")


def find_vector(contents: Contents, names: tuple[str, ...], name: str | None) -> str:
    """The vector in a file that was given for it."""
    if name:
        return find_named(contents, name)
    if key := find(contents, names):
        return key
    arrays = [key for key, value in contents.variables.items() if not isinstance(value, str)]
    if len(arrays) == 1:
        return arrays[0]
    raise Fault(f"found no vector named {names[0]}. {listing(contents)} {how_to_name(names[0])}")


def find_beside(contents: Contents, neighbour: str, role: str) -> str | None:
    """The variable for `role` in the file, or the struct, of another."""
    if role == "q" and list(contents.variables) == [neighbour, "arr_1"]:  # np.savez(path, M, q)
        return "arr_1"
    struct = prefix_of(neighbour)
    key = find(contents, USUAL_NAMES[role], struct)
    if key is None or key == neighbour:
        return None
    name = key.rpartition(".")[2]
    if name == "b":
        contents.notes.append(f"{key} was read as q in w = Mz + q. For w = Mz - b, negate it.")
    if name in ("l", "u"):  # u alone is as likely to be a solution
        if not all(find(contents, USUAL_NAMES[bound], struct) for bound in BOUNDS):
            contents.notes.append(f"{key} was not read as a bound. If it is one, call it {role}.")
            return None
        contents.notes.append(f"{key} was read as the {role} bound.")
    return key


def find_named(contents: Contents, name: str) -> str:
    key = name if name in contents.variables else find(contents, (name,))
    if key is None:
        raise Fault(f"there is no variable {name!r}. {listing(contents)}")
    return key


def value_of(contents: Contents, key: str) -> Any:
    value, name = contents.variables[key], "it" if key == UNNAMED else key
    if isinstance(value, Unusable):
        raise Fault(f"{name} {value.reason}.")
    if isinstance(value, str):
        raise Fault(f"{name} holds text, not numbers.")
    return value


def listing(contents: Contents) -> str:
    shown = [
        f"{key if key.isprintable() else repr(key)}{_size(value)}"
        for key, value in contents.variables.items()
        if key != RECORD
    ]
    return f"The file has: {', '.join(shown[:20]) or 'nothing'}{', ...' * (len(shown) > 20)}."


def how_to_name(role: str) -> str:
    return f'Say which to use, as in names={{"{role}": "NAME"}}.'


def _size(value: Any) -> str:
    return f" ({' x '.join(map(str, value.shape)) or 1})" if hasattr(value, "shape") else ""


def _is_matrix(value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) or sp.issparse(value)
    return is_array and value.ndim == 2 and min(value.shape) > 1


def _is_plausible(name: str, value: Any) -> bool:
    """In another letter case, a count m is not the matrix, and a Hessian Q is not q."""
    if not hasattr(value, "shape"):
        return False
    if name in USUAL_NAMES["M"]:
        return _is_matrix(value)
    return not _is_matrix(value) or not any(name in names for names in USUAL_NAMES.values())
