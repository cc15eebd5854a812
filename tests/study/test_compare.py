import signal

import pandas as pd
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


@pytest.mark.parametrize("options", [{"omega": 1.5}, {"omega": 1.2, "ordering": "color"}])
def test_an_object_gets_the_baseline_that_its_name_gets(options):
    problem, machine = gallery.bearing(12), Machine(2)
    (by_name,) = compare(problem, methods="sync", machine=machine, **options)
    rows = compare(problem, methods=["sor", smplcp.Sync(**options)], machine=machine)
    serial = smplcp.solve(problem, method="sor", machine=Machine(1), **options)
    assert rows[1].speedup == by_name.speedup == serial.seconds / rows[1].seconds
    assert rows[0].speedup == 1 and "rank the rows by their seconds" in " ".join(rows.notes())


def test_rows_say_what_they_used():
    methods = [
        smplcp.Sync(),
        smplcp.Chaotic(omega=1.2, overlap=12, sweeps=[2, 3]),
        smplcp.Sync(blocks=[(0, 90), (54, 144)]),
        smplcp.Sync(weights=[1, 1]),
    ]
    tuned, given, blocks, weighted = rows = compare(
        "bearing:n=12", methods=methods, machine=Machine(2)
    )
    assert tuned.omega == tuned.result.details["omega"] and f"{tuned.omega:.4g}*" in str(rows)
    assert (given.omega, given.overlap, given.sweeps_per_phase) == (1.2, 12, [2, 3])
    assert blocks.overlap_share == 0.25
    settings = {"method": "sync", "machine": Machine(2), "overlap": weighted.overlap}
    assert (smplcp.solve(gallery.bearing(12), **settings).z == weighted.result.z).all()


def test_only_rows_with_the_same_iterates_are_called_the_same():
    methods = [
        smplcp.Sync(overlap=0),
        smplcp.Chaotic(overlap=0, sweeps=1),
        smplcp.Chaotic(overlap=0, sweeps=2),
        smplcp.Sync(overlap=12),
    ]
    rows = compare("bai:n=12", methods=methods, omega=1.3, machine=Machine(2))
    assert [row.same_as for row in rows] == ["", "sync(overlap=0) on 2", "", ""]
    assert "The same iteration" in str(rows)
    assert not compare([[2]], [-2], methods=["lemke", "newton"])[1].same_as


def test_a_list_of_omegas_is_explained():
    rows = compare("bearing:n=8", methods=["sor", "sync"], omega=[1.1, 1.3], machine=Machine(2))
    notes = " ".join(rows.notes())
    assert "one value for each worker" in notes and 'ran with omega = "auto"' in notes
    assert rows[1].omega == [1.1, 1.3]


def test_the_table_fits_80_columns_and_its_html_is_escaped():
    methods = ["sor", smplcp.Chaotic(omega=[1.25] * 8, sweeps=3, overlap=2, ordering="natural")]
    problem = {"<b>" + "long/" * 30: gallery.bearing(8)}
    rows = compare(problem, methods=methods, machine="balance21000", max_iter=2)
    assert max(map(len, str(rows).splitlines())) <= 80
    assert "iteration_limit" in str(rows) and "emulated seconds" in str(rows)
    assert "&lt;b&gt;" in rows._repr_html_() and "<b>" not in rows._repr_html_()
    assert "emulated seconds" in rows.serial._repr_html_()


def test_pandas_gets_seconds_and_status_from_the_rows_and_from_the_file(tmp_path):
    out = tmp_path / "rows.csv"
    rows = compare([[0, 1], [-1, 0]], [-1, 1], methods=["sync", "lemke"], out=out)
    frame = pd.DataFrame(rows)
    assert list(frame.columns[:5]) == ["label", "workers", "result", "speedup", "error"]
    label, workers, result, speedup, error = rows[1]
    assert rows[1] == (label, workers, result, speedup, error) == rows[1][:]
    assert (label, error, rows[1][-1]) == ("lemke", "", "") and frame.result[1] is result
    for table in frame, pd.read_csv(out):
        assert table.status.tolist() == ["error", "solved"]
        assert table.seconds[1] == pytest.approx(rows[1].result.seconds)
    with pytest.raises(InputError, match="Cannot write"):
        compare("bearing:n=4", out=tmp_path / "no" / "a.csv", progress=pytest.fail)
