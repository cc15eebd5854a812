import re

from click.testing import CliRunner

from experiments.papers import cottle
from experiments.papers.__main__ import main


def pairs(text):
    return [
        (float(paper), float(ours)) for paper, ours in re.findall(r"([\d.]+) \| ([\d.]+)", text)
    ]


def test_cryers_predictions_are_met():
    result = CliRunner().invoke(main, ["cryer"])
    assert result.exit_code == 0, result.output
    found = pairs(result.output)
    assert len(found) == 12
    assert all(abs(ours / paper - 1) < 0.1 for paper, ours in found)


def test_cottles_counts_with_a_random_q_are_close(capsys):
    cottle.random_q()
    found = pairs(capsys.readouterr().out)
    assert len(found) == 18
    assert all(abs(ours / paper - 1) < 0.2 for paper, ours in found)
