"""How many cores this process may use."""

import functools


@functools.cache
def core_count() -> int:
    import joblib

    return int(joblib.cpu_count())
