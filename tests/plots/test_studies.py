"""Figures from DataFrames, on a caller's axes, with repeats, and with many long labels."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import smplcp
from smplcp import InputError, Machine, compare, gallery, plots, sweep


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return tmp_path_factory.mktemp("study") / "runs.csv"


@pytest.fixture(scope="module")
def runs(saved):
    grid = {"problem": "bearing:n=8", "method": ["sync", "chaotic"], "workers": [1, 2]}
    grid |= {"machine": Machine(jitter=0.3, name="shaky"), "machine.barrier": [0, 1e-5]}
    return sweep(grid, saved, repeats=3, jobs=1)


@pytest.fixture(scope="module")
def modes():
    return compare("bearing:n=8", methods="sync", machine="crystal", workers=[2, 4], trace=True)


def drawn(figure):
    lines = [line.get_xydata().ravel() for panel in figure.axes for line in panel.lines]
    images = [image.get_array().ravel() for panel in figure.axes for image in panel.images]
    return np.concatenate(lines + images).tolist()


@pytest.mark.parametrize("draw", [plots.curves, plots.heatmap, plots.winners, plots.speedup])
def test_a_data_frame_draws_what_its_rows_do(runs, saved, draw):
    expected = draw(runs)
    assert expected.get_suptitle() == "bearing:n=8 on shaky (emulated)"
    moved = pd.DataFrame(runs).set_index("method")
    moved["machine.barrier"] = moved.pop("machine.barrier")
    for frame in moved, pd.read_csv(saved).reset_index():
        assert drawn(draw(frame)) == pytest.approx(drawn(expected))


@pytest.mark.parametrize("draw", [plots.convergence, plots.speedup])
def test_so_does_a_comparison(modes, draw):
    figure = draw(pd.DataFrame(modes))
    assert figure.get_suptitle() == "bearing:n=8 on crystal (emulated)"
    assert drawn(figure) == pytest.approx(drawn(draw(modes)))


def test_an_option_may_mix_words_and_numbers_in_a_file_read_by_pandas(tmp_path):
    out = tmp_path / "runs.csv"
    sweep(None, out, problem="bearing:n=6", method="sor", omega=["auto", 1.0, 1.5])
    assert list(plots.curves(pd.read_csv(out)).axes[0].lines[1].get_xdata()) == [1, 1.5]


def test_each_figure_draws_on_the_given_axes_and_no_other(runs, modes):
    problem = gallery.bearing(6)
    sources = {
        plots.curves: [runs],
        plots.heatmap: [[run for run in runs if run["method"] == "sync"]],
        plots.winners: [runs],
        plots.speedup: [runs],
        plots.convergence: [modes],
        plots.timeline: [modes[0].result],
        plots.solution: [problem, smplcp.solve(problem, method="sor")],
    }
    for draw, arguments in sources.items():
        figure = Figure()
        other, panel = figure.subplots(1, 2)
        assert draw(*arguments, ax=panel, title="Mine") is figure
        assert panel.has_data() and not other.has_data() and not figure.legends
        assert "Mine" in panel.get_title() + panel.get_title("left")
    with pytest.raises(InputError, match="2 panels, but ax holds 1"):
        plots.timeline(modes, ax=panel)
    with pytest.raises(InputError, match="ax must be"):
        plots.curves(runs, ax=figure)


def test_bars_span_the_repeats(runs):
    frame = pd.DataFrame(runs).query("method == 'sync' and workers == 2")
    (bars,) = plots.curves(frame, x="machine.barrier").axes[0].collections
    times = frame.groupby("machine.barrier").seconds
    assert np.array(bars.get_segments())[..., 1] == pytest.approx(np.c_[times.min(), times.max()])


def test_a_winner_must_lead_by_more_than_the_spread(runs):
    times = {  # of sync and chaotic, for each number of workers and barrier
        (1, 0): ([1, 1, 1], [3, 3, 3]),
        (2, 0): ([4, 4, 4], [1, 2, 3]),
        (1, 1e-5): ([4, 4, 4], [1, 2, 5]),
        (2, 1e-5): ([1, 1, 1], [1.01, 1.01, 1.01]),
    }
    rows = [run.copy() for run in runs]
    for row in rows:
        pair = times[row["workers"], row["machine.barrier"]]
        row["seconds"] = pair[row["method"] == "chaotic"][row["repeat"] - 1]
    panel = plots.winners(rows, x="workers", y="machine.barrier").axes[0]
    cells = [text.get_text().replace("\n\N{MULTIPLICATION SIGN}", " ") for text in panel.texts]
    assert cells == ["sync 3.00", "chaotic 2.00", "tie", "tie"]


def test_weak_scaling_without_sor_scales_the_time_on_one_worker():
    grid = {"problem": "bearing", "method": "sync", "problem.n, workers": [[6, 1], [12, 4]]}
    small, large = runs = sweep(grid, backend="emulated")
    panel = plots.speedup(runs).axes[0]
    assert "scaled by n" in panel.get_ylabel()
    assert panel.lines[0].get_ydata() == pytest.approx([1, 4 * small["seconds"] / large["seconds"]])
    (panel,) = plots.curves(runs).axes
    assert [label.get_text() for label in panel.get_xticklabels()] == ["1\n6", "4\n12"]


def test_many_curves_with_long_labels_differ_and_stay_on_the_page(modes):
    figure = plots.convergence({f"{'a long label ' * 12}{k}": modes[0].result for k in range(12)})
    figure.draw_without_rendering()
    looks = {(line.get_color(), line.get_marker()) for line in figure.axes[0].lines}
    legend = figure.legends[0].get_window_extent()
    assert len(looks) == 12 and 0 <= legend.x0 < legend.x1 <= figure.bbox.width
    assert all(panel.bbox.height > 2 * figure.dpi for panel in figure.axes)
    for first, second in itertools.combinations([legend, *(a.bbox for a in figure.axes)], 2):
        assert not first.overlaps(second)


def test_no_bound_is_a_level_beside_the_curve_of_the_bounds():
    machine = {"machine": smplcp.Machine(2, barrier=1e-5), "machine.staleness": [None, 0, 1]}
    runs = smplcp.sweep(problem="obstacle:n=16", method="chaotic", jobs=1, **machine)
    level, curve = plots.curves(runs, x="machine.staleness").axes[0].lines
    assert list(curve.get_ydata()) == [run["seconds"] for run in runs[1:]]
    assert level.get_ydata()[0] == runs[0]["seconds"]
