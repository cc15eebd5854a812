import re

from experiments.papers import cottle, cryer
from smplcp import gallery


def pairs(text):
    return [
        (float(paper), float(ours)) for paper, ours in re.findall(r"([\d.]+) \| ([\d.]+)", text)
    ]


def test_cryers_rate_of_convergence_is_met(capsys):
    cryer.rates(gallery.infinite_bearing(50))
    found = pairs(capsys.readouterr().out)
    assert len(found) == 6
    assert all(abs(ours / paper - 1) < 0.05 for paper, ours in found)


def test_cottles_counts_with_a_random_q_are_close(capsys):
    cottle.random_q()
    found = pairs(capsys.readouterr().out)
    assert len(found) == 18
    assert all(abs(ours / paper - 1) < 0.2 for paper, ours in found)
