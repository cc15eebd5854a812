"""Which variable of a file is M, which is q, and so on."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.files.faults import Fault
from smplcp.io.contents import RECORD, UNNAMED, Contents, Unusable


def _bound_names(word: str, short: str, other: str) -> tuple[str, ...]:
    """As in lower, lb, lower_bound, x_lower, lbx and xl."""
    spelt_out = [f"{word}_{kind}{s}" for kind in ("bound", "limit") for s in ("", "s")]
    of_unknown = [name for v in "xz" for b in (word, short) for name in (f"{v}_{b}", f"{b}_{v}")]
    return word, short, other, *spelt_out, *of_unknown, f"x{word[0]}", f"z{word[0]}", word[0]


# In order of preference. A struct's field counts by its own name, as A does in Problem.A.
USUAL_NAMES = {
    "M": ("M", "A", "W"),
    "q": ("q", "b"),
    "lower": _bound_names("lower", "lb", "lo"),
    "upper": _bound_names("upper", "ub", "hi"),
    "z0": ("z0", "x0"),
}
BOUNDS = ("lower", "upper")
UNBOUNDED = {"lower": -np.inf, "upper": np.inf}
INDEX_HEADINGS = {"i", "index", "idx", "row", "id", "no", "node", "unnamed: 0"}
# These mean other things too often, such as a basis B or the factors L and U.
_EXACT_CASE_ONLY = {"b", "l", "u", "W"}
# Alone, u is as likely to be a solution, and xl the left end of an interval.
_ONLY_IN_PAIRS = {"l", "u", "xl", "xu", "zl", "zu"}
_LIKE_A_BOUND = re.compile(r"lower|upper|bound|limit|^[xz]?(lb|ub|low|up|high|m(in|ax)(imum)?)$")
# As in upper (mm), upper [mm], upper/mm, upper in mm, and R's upper..mm., but not as in q[2].
_UNIT = re.compile(r"(?<=\w)(\s*[(\[{/,]|\.\.|\s+in\s)(?!\s*\d+\W*$).*", re.S)


def plain(name: str) -> str:
    """A name without its unit, its letter case and what stands between its words."""
    return re.sub(r"[\s_.-]", "", _UNIT.sub("", name.lower()))


_ROLES = {plain(name): role for role, names in USUAL_NAMES.items() for name in names if role != "M"}


def roles_of(headings: list[str], named: Mapping[str, str] | None = None) -> dict[int, str]:
    """The vector that each known column of a table holds. In x0, x1, ... none is a start."""
    names = list(map(plain, headings))
    roles = {k: _ROLES[name] for k, name in enumerate(names) if name in _ROLES and name != "b"}
    is_pair = set(roles.values()) >= set(BOUNDS)
    roles = {
        k: role
        for k, role in roles.items()
        if (is_pair or names[k] not in _ONLY_IN_PAIRS)
        and (role != "z0" or names[k].replace("0", "1") not in names)
    }
    chosen = {plain(name): role for role, name in (named or {}).items() if role != "M"}
    return roles | {k: chosen[name] for k, name in enumerate(names) if name in chosen}


def find(contents: Contents, names: tuple[str, ...], struct: str | None = None) -> str | None:
    """The variable with the first of `names` that is there, however it is spelt.

    With `struct` (a prefix such as "Problem."), only its fields and plain variables count.
    """
    places = {key: split_key(contents, key) for key in contents.variables}
    own = {
        key: name for key, (where, name) in places.items() if struct in (None, where) or not where
    }
    spellings = {fold: {key: fold(name) for key, name in own.items()} for fold in (str, plain)}
    for name in names:
        for fold in (str, plain)[: 1 if name in _EXACT_CASE_ONLY else 2]:
            wanted = fold(name)
            found = [
                key
                for key, spelling in spellings[fold].items()
                if spelling == wanted and (fold is str or _is_plausible(name, contents, key))
            ]
            found = [key for key in found if places[key][0] == (struct or "")] or found
            if len(found) > 1:
                role = _ROLES.get(plain(name), "M")
                raise Fault(f"{' and '.join(found)} could each be {name}. {how_to_name(role)}")
            if found:
                return found[0]
    return None


def split_key(contents: Contents, key: str) -> tuple[str, str]:
    """A variable's struct, as in "Problem.", and its own name. Headings may have points in them."""
    cut = 0 if contents.lines else key.rfind(".") + 1
    return key[:cut], key[cut:]


def find_matrix(contents: Contents) -> str:
    variables = contents.variables
    if UNNAMED in variables:
        return UNNAMED
    if key := find(contents, USUAL_NAMES["M"]):
        return key
    arrays = [key for key, value in variables.items() if not isinstance(value, str)]
    matrices = [key for key in arrays if is_matrix(variables[key])] or arrays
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
    if role == "q" and list(contents.variables)[:2] == [neighbour, "arr_1"]:  # np.savez(f, M, q)
        return "arr_1"
    struct = split_key(contents, neighbour)[0]
    key = find(contents, USUAL_NAMES[role], struct)
    if key is None or key == neighbour:
        return None
    name = plain(split_key(contents, key)[1])
    if name == "b":
        contents.notes.append(f"{key} was read as q in w = Mz + q. For w = Mz - b, negate it.")
    if name in _ONLY_IN_PAIRS:
        if not all(find(contents, USUAL_NAMES[bound], struct) for bound in BOUNDS):
            return None
        contents.notes.append(f"{key} was read as the {role} bound.")
    return key


def find_named(contents: Contents, name: str) -> str:
    usual = USUAL_NAMES.get(name, ()) if contents.lines else ()  # a column lb goes by "lower" too
    key = name if name in contents.variables else find(contents, (name, *usual))
    if key is None:
        raise Fault(f"there is no variable {name!r}. {listing(contents)}")
    return key


def unused(
    contents: Contents, used: Collection[str], sizes: set[int], given: Collection[str]
) -> list[str]:
    """The other variables that have one of `sizes`, or a bound's name, but for the parts given."""
    found = []
    for key, value in ({} if contents.record else contents.variables).items():
        name, shape = split_key(contents, key)[1], getattr(value, "shape", ())
        role = None if is_matrix(value) else _ROLES.get(plain(name))
        if key in used or role in given or name.lower() in INDEX_HEADINGS or 0 in shape:
            continue
        if sizes & set(shape) or role in BOUNDS or any(map(is_like_a_bound, key.split("."))):
            found += [key] * (not isinstance(value, str))
    return found


def note_unused(contents: Contents, used: Collection[str], n: int, given: Collection[str]) -> None:
    """Name each variable that could have been M or a bound."""
    keys = unused(contents, used, {n}, given)
    matrices = [key for key in keys if getattr(contents.variables[key], "shape", 0) == (n, n)]
    vectors = [key for key in keys if key not in matrices]
    if matrices:
        shown = ", ".join(f"{key}{_size(contents.variables[key])}" for key in matrices[:20])
        were = "were" if matrices[1:] else "was"
        contents.notes.append(f"{shown} {were} not read as M, and left out. {how_to_name('M')}")
    if vectors:
        were = "were not read as bounds" if vectors[1:] else "was not read as a bound"
        shown = ", ".join(map(_printable, vectors[:20])) + ", ..." * (len(vectors) > 20)
        advice = 'For one beside M or q, pass names={"upper": "NAME"} or the like.'
        contents.notes.append(f"{shown} {were}, and left out. {advice}")


def value_of(contents: Contents, key: str) -> Any:
    value, name = contents.variables[key], "it" if key == UNNAMED else key
    if isinstance(value, Unusable):
        raise Fault(f"{name} {value.reason}.")
    if isinstance(value, str):
        raise Fault(f"{name} holds text, not numbers.")
    return value


def listing(contents: Contents) -> str:
    variables = contents.variables
    shown = [f"{_printable(key)}{_size(variables[key])}" for key in variables if key != RECORD]
    return f"The file has: {', '.join(shown[:20]) or 'nothing'}{', ...' * (len(shown) > 20)}."


def how_to_name(role: str) -> str:
    return f'Say which to use, as in names={{"{role}": "NAME"}}.'


def is_like_a_bound(name: str) -> bool:
    return bool(_LIKE_A_BOUND.search(plain(name)))


def is_matrix(value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) or sp.issparse(value)
    return is_array and value.ndim == 2 and min(value.shape) > 1


def _printable(key: str) -> str:
    return key if key.isprintable() else repr(key)


def _size(value: Any) -> str:
    return f" ({' x '.join(map(str, value.shape)) or 1})" if hasattr(value, "shape") else ""


def _is_plausible(name: str, contents: Contents, key: str) -> bool:
    """In another letter case, a count m is not the matrix, and a Hessian Q is not q."""
    value = contents.variables[key]
    if not hasattr(value, "shape"):
        return isinstance(value, Unusable) and plain(name) in _ROLES and len(name) > 1
    if name in USUAL_NAMES["M"]:
        return is_matrix(value)
    return not is_matrix(value) or plain(name) not in _ROLES
