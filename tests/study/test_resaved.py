import pandas as pd
import pytest

from smplcp import plots, sweep

STUDY = {"problem": "bearing:n=6", "method": ["sor", "sync"], "omega": [1.0, 1.2, 1.4]}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "decimal": ",", "index": False, "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16", "index": False},
        {"na_rep": "NA", "quoting": 2, "encoding": "utf-8-sig"},
    ],
)
def test_a_table_that_was_saved_again_plots_and_resumes(tmp_path, options):
    out = tmp_path / "runs.csv"
    first = sweep(STUDY, out)
    pd.read_csv(out).to_csv(out, **options)
    lines = plots.curves(out, x="omega").axes[0].lines
    assert [list(line.get_xdata()) for line in lines] == [STUDY["omega"]] * 2
    wider = sweep(STUDY, out, omega=[1.0, 1.2, 1.4, 1.6])
    assert (len(wider), wider.resumed) == (8, 6)
    table = pd.read_csv(out)
    assert list(table.iterations[:6]) == [row["iterations"] for row in first]
