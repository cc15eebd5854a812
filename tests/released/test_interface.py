"""Programs written against a release keep working. Each folder here is what one release offered."""

import functools
import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import smplcp
import smplcp.io
from smplcp.cli import main

INTERFACES = {
    path.parent.name: json.loads(path.read_text())
    for path in Path(__file__).parent.glob("*/interface.json")
}


def released(part):
    return [
        pytest.param(name, value, id=f"{version}-{name}")
        for version, interface in INTERFACES.items()
        for name, value in interface[part].items()
    ]


def test_this_is_a_later_version():
    def numbers(version):
        return tuple(map(int, version.split(".")))

    assert numbers(smplcp.__version__) > max(map(numbers, INTERFACES))


@pytest.mark.parametrize(("name", "arguments"), released("signatures"))
def test_every_call_that_was_valid_still_binds(name, arguments):
    found = functools.reduce(getattr, name.split("."), smplcp)
    assert callable(found) and name.partition(".")[0] in (*smplcp.__all__, "io")
    if isinstance(found, type) and issubclass(found, Exception | smplcp.Status):
        return
    now = inspect.signature(found).parameters
    positional = [key for key, each in now.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    was_positional = [key for key, kind, _ in arguments if kind == "POSITIONAL_OR_KEYWORD"]
    assert positional[: len(was_positional)] == was_positional
    for key, kind, _ in arguments:
        if kind == "VAR_KEYWORD":
            assert any(each.kind is each.VAR_KEYWORD for each in now.values())
        else:
            assert now[key].kind.name in ("POSITIONAL_OR_KEYWORD", kind)
    required = {
        key
        for key, each in now.items()
        if each.default is each.empty and each.kind is not each.VAR_KEYWORD
    }
    assert required <= {key for key, _, has_default in arguments if not has_default}


@pytest.mark.parametrize(("command", "flags"), released("flags"))
def test_every_flag_is_still_taken(command, flags):
    taken = {flag for option in main.commands[command].params for flag in option.opts}
    assert set(flags) <= taken
    assert CliRunner().invoke(main, [command, "--help"]).exit_code == 0


def test_the_errors_and_statuses_of_0_1_0():
    assert issubclass(smplcp.InputError, ValueError)
    assert issubclass(smplcp.WorkerError, RuntimeError)
    statuses = "solved stopped iteration_limit time_limit stalled diverged ray infeasible"
    for status in [*statuses.split(), "interrupted"]:
        assert smplcp.Status[status.upper()] == status


def test_a_method_written_against_0_1_0_still_runs():
    from smplcp.methods.base import Method, Step

    class Richardson(Method):
        name = "richardson"

        def steps(self, run):
            z = run.z0
            while True:
                z = np.clip(z - 0.3 * run.matrix.affine(z, run.q), run.lower, run.upper)
                yield Step(z)

    result = smplcp.solve([[2, -1], [-1, 2]], [-1, 1], method=Richardson())
    assert result.success and result.z == pytest.approx([0.5, 0])


@pytest.mark.parametrize(
    ("module", "name"),
    [("io", "load_vector"), ("gallery", "bearing"), ("plots", "timeline"), ("methods.base", "Run")],
)
def test_the_documented_modules_can_be_imported(module, name):
    assert callable(getattr(importlib.import_module(f"smplcp.{module}"), name))
