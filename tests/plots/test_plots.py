import dataclasses

import matplotlib as mpl
import numpy as np
import pytest

import smplcp
from smplcp import InputError, Machine, compare, gallery, plots, sweep

UNEVEN = Machine(speeds=[1, 0.25], barrier=1e-7)


@pytest.fixture(scope="module")
def modes():
    return compare("bearing:n=14", methods=["sor", "sync", "chaotic"], machine=UNEVEN, trace=True)


@pytest.fixture(scope="module")
def runs():
    """Jacobi diverges for omega = 1.5."""
    omegas = [0.6, 0.8, 1.0, 1.5]
    return sweep(problem="laplacian:n=6", method=["sor", "jacobi", "lemke"], omega=omegas, lower=0)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_each_format_is_written_and_matplotlib_is_left_as_it_was(modes, tmp_path, name, start):
    settings = dict(mpl.rcParams.copy(), backend=None)
    plots.timeline({"$1 and \\bad{ $2": modes[1].result}, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert dict(mpl.rcParams.copy(), backend=None) == settings


def test_convergence_draws_each_history_on_a_labelled_clock(modes):
    by_time, by_sweeps = (figure := plots.convergence(modes)).axes
    assert legend(figure) == ["sor, 1 worker", "sync, 2 workers", "chaotic, 2 workers"]
    assert by_time.get_xlabel() == "time (emulated µs)"
    for row, in_time, in_sweeps in zip(modes, by_time.lines, by_sweeps.lines, strict=True):
        _, sweeps, seconds, residuals = zip(*row.result.history, strict=True)
        assert in_time.get_xydata() == pytest.approx(np.c_[1e6 * np.array(seconds), residuals])
        assert list(in_sweeps.get_xdata()) == list(sweeps)


def test_the_timeline_puts_sync_above_chaotic_and_its_bars_add_up_to_the_waiting(modes):
    axes = plots.timeline(modes, start=0, span=9e-4).axes
    assert [panel.get_title("left").split(",")[0] for panel in axes] == ["sync", "chaotic"]
    for panel, row in zip(axes, modes[1:], strict=True):
        orange = mpl.colors.to_rgba("#E69F00")
        waits = [bars for bars in panel.collections if tuple(bars.get_facecolor()[0]) == orange]
        drawn = sum(np.ptp(bar.vertices[:, 0]) for bars in waits for bar in bars.get_paths())
        assert drawn * 1e-6 == pytest.approx(sum(each.waiting for each in row.result.workers))


def test_the_timeline_shows_sweeps_that_are_dwarfed_by_waits():
    machine = Machine(2, barrier=1.0)
    result = smplcp.solve(gallery.bearing(10), method="sync", machine=machine, trace=True)
    figure = plots.timeline(result)
    assert legend(figure) == ["sweeping", "waiting"]
    blue = figure.legends[0].get_patches()[0].get_facecolor()
    sweeps = [bars for bars in figure.axes[0].collections if tuple(bars.get_facecolor()[0]) == blue]
    assert [tuple(bars.get_edgecolor()[0]) for bars in sweeps] == [blue, blue]


def test_the_timeline_opens_on_a_sweep_though_a_long_wait_comes_first(modes):
    result = modes[1].result
    first, end = result.trace[0], result.seconds
    wait = first._replace(activity="waiting", start=0.9 * end, stop=10 * end)
    sweep = first._replace(activity="sweeping", start=10 * end, stop=11 * end)
    held_up = dataclasses.replace(result, trace=(wait, sweep), seconds=11 * end)
    assert legend(plots.timeline(held_up)) == ["sweeping"]


def test_a_sweep_and_a_comparison_draw_the_same_speed_ups():
    settings = {"machine": Machine(8), "workers": [1, 2, 4], "omega": 1.5}
    rows = compare("bearing:n=14", methods=["sor", "sync"], **settings)
    gains = np.array([row.speedup for row in rows[1:]])
    sources = {
        "serial SOR": [rows, sweep(problem="bearing:n=14", method=["sor", "sync"], **settings)],
        "one worker": [sweep(problem="bearing:n=14", method="sync", **settings)],
    }
    for baseline, each in ((name, source) for name in sources for source in sources[name]):
        by_gain, by_share = plots.speedup(each).axes
        assert by_gain.get_ylabel() == f"speed-up over {baseline}"
        assert by_gain.lines[0].get_xydata() == pytest.approx(np.c_[[1, 2, 4], gains])
        assert by_share.lines[0].get_ydata() == pytest.approx(gains / [1, 2, 4])


def test_curves_break_where_a_run_diverged_and_mark_it(runs):
    figure = plots.curves(runs, measure="iterations")
    sor, jacobi, lemke, mark = figure.axes[0].lines
    counts = [run["iterations"] for run in runs]
    assert legend(figure) == ["sor", "jacobi", "lemke", "diverged"]
    assert list(sor.get_ydata()) == counts[:4]
    np.testing.assert_equal(jacobi.get_ydata(), [*counts[4:7], np.nan])
    assert list(lemke.get_ydata()) == [counts[8]] * 2
    assert (mark.get_marker(), list(mark.get_xdata())) == ("x", [1.5])
    assert mark.get_color() == jacobi.get_color()


def test_the_heat_map_has_a_cell_a_run(runs):
    panel = plots.heatmap(runs[:8], measure="iterations").axes[0]
    expected = np.reshape([run["iterations"] for run in runs[:7]] + [np.nan], (2, 4))
    np.testing.assert_equal(panel.images[0].get_array().filled(np.nan), expected)
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("omega", "method")
    assert panel.lines[0].get_xydata().tolist() == [[3, 1]]


def test_the_two_clocks_never_share_an_axis(tmp_path):
    sweep(None, tmp_path / "r.csv", problem="bearing:n=6", method="sync", machine=[None, "crystal"])
    labels = [panel.get_ylabel() for panel in plots.curves(tmp_path / "r.csv").axes]
    assert sorted(labels) == ["time (emulated s)", "time (s)"]


@pytest.mark.parametrize("draw", [plots.curves, plots.heatmap])
def test_a_sweep_in_which_nothing_finished_is_still_drawn(runs, tmp_path, draw):
    assert "diverged" in legend(draw([runs[7]], tmp_path / "a.svg"))


def test_the_free_boundary_of_a_planted_disc_is_its_circle():
    radius = np.hypot(*np.mgrid[-20:21, -10:21])
    z = np.maximum(7.5 - radius, 0).ravel()
    problem = smplcp.Problem(np.eye(len(z)), -z)
    panel = plots.solution(problem, z, grid=radius.shape).axes[0]
    points = panel.collections[0].get_paths()[0].vertices
    assert np.hypot(*(points - [20, 10]).T) == pytest.approx(7.5, abs=0.6)


@pytest.mark.parametrize(
    ("name", "side", "axes"),
    [
        ("american_put:n=40", "lower", 1),
        ("torsion:n=12", "upper", 2),
        ("obstacle3d:n=6", "lower", 4),
    ],
)
def test_solutions_in_one_two_and_three_dimensions(name, side, axes):
    problem = gallery.build(name)
    figure = plots.solution(problem, smplcp.solve(problem, method="sor"))
    assert {f"z at its {side} bound", "free boundary"} <= set(legend(figure))
    assert len(figure.axes) == axes


def test_bad_input_is_named(runs):
    result = smplcp.solve(gallery.bearing(4))
    for cause, draw in {
        "trace=True": lambda: plots.timeline(result),
        "not dict": lambda: plots.convergence(runs),
        "rows from sweep": lambda: plots.curves(result),
        "Did you mean 'omega'": lambda: plots.heatmap(runs, x="omgea"),
        "16 entries": lambda: plots.solution(gallery.bearing(5), result),
        "must end in": lambda: plots.convergence(result, "a.jpg"),
    }.items():
        with pytest.raises(InputError, match=cause):
            draw()
