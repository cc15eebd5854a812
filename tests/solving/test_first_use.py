"""What someone tries who comes from another library."""

import io
import subprocess
import sys

import numpy as np
import pytest

import smplcp
from smplcp import InputError
from smplcp.core.processors import core_count

M, Q = [[2, -1], [-1, 2]], [-1, 1]
CALLS = {
    "solve": lambda **k: smplcp.solve(M, Q, **k),
    "solve_qp": lambda **k: smplcp.solve_qp(M, Q, **k),
    "solve_mcp": lambda **k: smplcp.solve_mcp(lambda z: z**2 - 4, 1, **k),
    "nnls": lambda **k: smplcp.nnls(M, Q, **k),
    "least_norm_lp": lambda **k: smplcp.least_norm_lp([1, 1], [[1, 1]], [2], **k),
    "solve_many": lambda **k: smplcp.solve_many(M, [Q, Q], **k)[0],
    "compare": lambda **k: (
        smplcp.compare(M, Q, methods="sync", machine="balance21000", **k)[0].result
    ),
}


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [
        ("maxiter", "Use max_iter="),
        ("x0", "Use z0="),
        ("lb", "Use lower="),
        ("ub", "Use upper="),
        ("bounds", "Use lower= and upper="),
        ("n_jobs", "Use workers="),
        ("verbose", "Use progress=True"),
        ("calback", "Did you mean 'callback'"),
    ],
)
@pytest.mark.parametrize("name", ["solve", "solve_many", "nnls", "compare"])
def test_another_librarys_keyword_points_to_ours(name, keyword, advice):
    with pytest.raises(InputError, match=advice):
        CALLS[name](**{keyword: 1})


@pytest.mark.parametrize("name", ["psor", "PSOR", "pgs", "gauss-seidel"])
def test_other_names_of_sor(name):
    with pytest.raises(InputError, match='Use "sor"'):
        smplcp.solve(M, Q, method=name)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_core_and_a_bar_on_request(call, capsys):
    assert call(workers=-1).success and "%" not in capsys.readouterr().err
    assert call(progress=True).success
    printed = capsys.readouterr()
    assert not printed.out and ("solved: " in printed.err or " done" in printed.err)


def test_what_every_core_means():
    problem = smplcp.gallery.obstacle(20)
    assert len(smplcp.solve(problem, method="sync", workers=-1).workers) == core_count()
    assert (
        len(smplcp.solve(problem, method="sync", workers=-1, machine="balance21000").workers) == 8
    )
    assert (
        smplcp.sweep(problem="obstacle:n=20", method="sync", workers=-1)[0]["workers"]
        == core_count()
    )
    with pytest.raises(InputError, match="workers must be"):
        smplcp.solve(problem, workers=-2)


def test_the_bar_is_redrawn_on_a_terminal_and_changes_no_iterate(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    problem = smplcp.gallery.obstacle(20)
    plain = smplcp.solve(problem, method="sor")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr("smplcp.core.progress._REDRAW_SECONDS", 0)
    result = smplcp.solve(problem, method="sor", progress=True)
    lines = terminal.getvalue().split("\r")
    assert "  0%  iteration 0" in lines[1] and f"[{'#' * 24}] 100%" in lines[-3]
    assert lines[-1].startswith("solved") and np.array_equal(result.x, plain.z)


def test_io_needs_no_import_of_its_own(tmp_path):
    (tmp_path / "M.csv").write_text("1,2\n3,4\n")
    script = "import smplcp; print(smplcp.io.load_matrix('M.csv').sum())"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip() == "10.0"


def test_a_solvers_solve_points_to_the_right_keyword():
    with smplcp.Solver(M) as solver:
        with pytest.raises(InputError, match=r"not x0.*Use z0="):
            solver.solve(Q, x0=[0, 0])
        with pytest.raises(InputError, match=r"not tol\. Options go to Solver"):
            solver.solve(Q, tol=1e-3)
