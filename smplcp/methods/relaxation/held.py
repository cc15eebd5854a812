"""An array or a matrix as an option of a method, which must be hashable and short to print."""

import zlib
from typing import Any

import numpy as np
import scipy.sparse as sp


class Held:
    def __init__(self, kind: str, value: Any) -> None:
        arrays = (value.indptr, value.indices, value.data) if sp.issparse(value) else (value,)
        self._bytes = b"".join(np.ascontiguousarray(each).tobytes() for each in arrays)
        self.value, self._name = value, f"{kind} #{zlib.crc32(self._bytes):08x}"

    def __repr__(self) -> str:
        return self._name

    def __hash__(self) -> int:
        return hash(self._name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Held) and self._bytes == other._bytes
