import signal

import pytest

import smplcp
from smplcp import InputError, Machine, compare, gallery


def test_rows_agree_with_solve_and_options_go_where_they_fit():
    problem = gallery.bearing(12)
    rows = compare(problem, methods=["sor", "sync", "chaotic"], workers=2, omega=1.4, sweeps=3)
    for row, options in zip(rows, [{}, {}, {"sweeps": 3}], strict=True):
        alone = smplcp.solve(problem, method=row.label, workers=row.workers, omega=1.4, **options)
        assert (row.result.z == alone.z).all()
        assert row.speedup == rows.serial.seconds / row.result.seconds


def test_serial_sor_is_run_unasked_with_the_same_settings():
    settings = {"ordering": "color", "omega": 1.5, "tol": 1e-5}
    rows = compare("bearing:n=12", methods="sync", speeds=[1, 0.5], **settings)
    assert [(row.label, row.workers) for row in rows] == [("sync", 2)]
    assert rows.serial.settings.items() >= {"method": "sor", "workers": 1, **settings}.items()


def test_a_slow_first_processor_does_not_flatter_the_speed_up():
    machines = Machine(speeds=[0.25, 1]), Machine(2)
    uneven, even = (compare("bearing:n=12", methods="sync", machine=each) for each in machines)
    assert uneven.serial.emulated
    assert uneven.serial.seconds == even.serial.seconds
    assert uneven[0].speedup < 1 < even[0].speedup


def test_method_objects_keep_their_own_options():
    methods = [smplcp.SOR(omega=1.1), smplcp.Chaotic(sweeps=4)]
    rows = compare([[2, -1], [-1, 2]], [-1, 1], methods=methods, omega=1.3, upper=0.25)
    assert [row.label for row in rows] == ["sor(omega=1.1)", "chaotic(sweeps=4)"]
    assert [row.result.settings["omega"] for row in rows] == [1.1, 1.3]
    assert rows[0].result.z.tolist() == [0.25, 0]


def test_a_method_that_cannot_run_is_a_row_and_an_unsolved_one_has_no_speed_up():
    rows = compare([[0, 1], [-1, 0]], [-1, 1], methods=["sync", "lemke"])
    assert (rows[0].result, rows[1].result.success, rows[1].speedup) == (None, True, None)
    assert "positive diagonal" in str(rows)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"omgea": 1}, "'omega'"), ({"method": "sor"}, "'methods'"), ({"workers": [2, 0]}, "workers")],
)
def test_mistakes_are_refused_before_any_run(options, cause):
    with pytest.raises(InputError, match=cause):
        compare("bearing:n=5", progress=lambda *_: pytest.fail("a run began"), **options)


def test_ctrl_c_inside_a_solve_ends_the_comparison():
    begun = []

    def press(progress):
        if len(begun) == 2:
            signal.raise_signal(signal.SIGINT)

    rows = compare("bearing:n=12", progress=lambda *_: begun.append(1), callback=press)
    assert ([row.label for row in rows], rows.interrupted, len(begun)) == (["sor"], True, 2)


def test_a_serial_method_has_one_row_for_a_list_of_workers():
    rows = compare("bearing:n=8", methods=["sor", "aor", "sync"], workers=[1, 2])
    assert [row[:2] for row in rows] == [("sor", 1), ("aor", 1), ("sync", 1), ("sync", 2)]
