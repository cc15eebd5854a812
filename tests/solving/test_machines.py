"""Presets and machine files."""

import math

import pytest

import smplcp
from smplcp import Machine, gallery

GRID = gallery.obstacle(32)


def test_presets_set_the_workers_unless_an_option_does():
    assert len(smplcp.solve(GRID, method="sync", machine="crystal").workers) == 20
    assert len(smplcp.solve(GRID, method="chaotic", sweeps=[1, 2], machine="crystal").workers) == 2
    assert Machine.load("crystal").jitter > 0 < Machine.load("balance21000").jitter
    assert smplcp.solve(GRID, machine="balance21000").settings["machine"] == "balance21000"


def test_the_calibrated_preset_is_measured_once_and_has_any_size():
    machine = Machine.load("calibrated")
    assert machine == Machine.load("calibrated")
    assert 1e-11 < machine.operation < 1e-6 and 0 < machine.barrier < math.inf
    assert len(smplcp.solve(GRID, method="sync", machine="calibrated", workers=16).workers) == 16


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_machine_files(tmp_path, encoding):
    path = tmp_path / "lab.toml"
    path.write_text('version = 1\r\npreset = "crystal"\r\nspeeds = [1, 0.5]', encoding)
    expected = Machine.load("crystal", speeds=[1, 0.5], name="lab.toml")
    assert Machine.load(path) == Machine.load(str(path)) == expected
    assert len(smplcp.solve(GRID, method="sync", machine=path).workers) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("procesors = 4", "Did you mean 'processors'"),
        ("version = 2\nprocessors = 4", "version 2"),
        ("processors = 3\nspeeds = [1, 1]", "each of the 3 processors"),
        ("speeds = [1, 0]", r"speeds\[1\]"),
        ('latency = "1 ms"', "latency must be a number"),
        ('preset = "cristal"', "Did you mean 'crystal'"),
        ('network = "mesh"', "links, bus"),
        ("processors = 2000", "limit is 1024"),
        ("barrier = 1,5", "line 1"),
        ("vector = 0.5", "vector must be a number"),
        ("", "no machine"),
    ],
)
def test_a_bad_machine_file_is_named(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(smplcp.InputError, match=f"bad.toml.*{cause}"):
        Machine.load(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"machine": "balance"}, "Did you mean 'balance21000'"),
        ({"machine": "absent.toml"}, "absent.toml"),
        ({"machine": 4}, "must be a Machine"),
        ({"machine": "balance21000", "workers": 9}, "only 8 processors"),
        ({"machine": Machine(2), "omega": [1, 1, 1]}, "only 2 processors"),
        ({"machine": "crystal", "backend": "processes"}, "can't be 'processes'"),
        ({"machine": "crystal", "speeds": [1, 1]}, "not both"),
    ],
)
def test_bad_requests(keywords, cause):
    with pytest.raises(smplcp.InputError, match=cause):
        smplcp.solve(GRID, method="sync", **keywords)
