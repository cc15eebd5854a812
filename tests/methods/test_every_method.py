"""Every method, from the one table."""

import numpy as np
import pytest

import smplcp
from smplcp.methods.registry import METHODS
from tests import reference
from tests.methods.table import MATRICES, TABLE, UNIQUE

CLAIMS = [(name, kind) for name, row in TABLE.items() for kind in row.classes]
# A change of None can't show on the probe, and has a test of its own beside the method's others.
CHANGES = [(n, o) for n, row in TABLE.items() for o, to in row.changes.items() if to is not None]


def test_the_table_lists_every_method_and_option():
    listed = {name: set(row.changes) for name, row in TABLE.items()}
    assert listed == {name: set(method.option_names()) for name, method in METHODS.items()}


@pytest.mark.parametrize("name", METHODS)
def test_each_method_is_exported_and_says_when_it_converges(name):
    method = METHODS[name]
    assert getattr(smplcp, method.__name__) is method
    assert any(word in method.__doc__.lower() for word in ("converge", "finite"))


@pytest.mark.parametrize("storage", ["sparse", "dense"])
@pytest.mark.parametrize("box", [False, True], ids=["standard", "box"])
@pytest.mark.parametrize(("name", "kind"), CLAIMS)
def test_planted_solutions(name, kind, box, storage):
    for seed in range(2):
        rng = np.random.default_rng(seed)
        M = MATRICES[kind](rng)
        q, lower, upper, planted = reference.plant(M, rng, box)
        problem = smplcp.Problem(M if storage == "sparse" else M.toarray(), q, lower, upper)
        if box and not TABLE[name].box:
            with pytest.raises(smplcp.InputError, match="bounds"):
                smplcp.solve(problem, method=name)
            continue
        result = smplcp.solve(problem, method=name, workers=1 + seed)
        assert result.success, result.message
        assert reference.residual(M, q, result.z, lower, upper) <= 1.001e-8
        if kind in UNIQUE:
            np.testing.assert_allclose(result.z, planted, atol=1e-5)


@pytest.mark.parametrize(("name", "option"), CHANGES)
def test_each_option_changes_the_run(name, option):
    rng = np.random.default_rng(0)
    M = MATRICES[TABLE[name].probe](rng)
    q = reference.plant(M, rng)[0]
    value, others = TABLE[name].changes[option], {}
    if isinstance(value, tuple) and isinstance(value[1], dict):
        value, others = value

    def fingerprint(**options):
        # The emulator makes even dynamic counts and async runs repeat.
        backend = "emulated" if METHODS[name].parallel else "threads"
        result = smplcp.solve(M, q, method=name, workers=2, backend=backend, **others, **options)
        return [check.residual for check in result.history], result.z.tolist(), result.details

    assert fingerprint() == fingerprint()
    assert fingerprint(**{option: value}) != fingerprint()
