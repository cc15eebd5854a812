import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from click.testing import CliRunner

from smplcp import load_result, solve_qp
from smplcp.cli import main
from smplcp.io import load, load_matrix, load_qp
from tests.io.samples import MPS, MPS_OBJECTIVE, MPS_SOLUTION
from tests.io.support import assert_same, refusal

# The program of the MPS sample.
P, Q = np.array([[2.0, 1, 0], [1, 4, 0], [0, 0, 0]]), [-8, -6, 1]
G, H, A, B = [[1, 1, 0], [1, -1, 0], [-1, 1, 0]], [2, 1.5, -1], [[1, 0, 1]], [1]
BOX = {"lb": [0, 0, -np.inf], "ub": [4, np.inf, np.inf]}
ROWS, LOW, HIGH = np.r_[G[:2], A], [-1e20, 1, 1], [2, 1.5, 1]
FULL = "    X  X  2\n    X  Y  1\n    Y  X  1\n    Y  Y  4\nENDATA\n"
MAXIMISED = """NAME\nOBJSENSE\n    MAX\nROWS\n N obj\nCOLUMNS\n x obj 4\nRHS\n obj -1
BOUNDS\n MI x\n UP x 1\nQMATRIX\n x x -2\nENDATA\n"""


@pytest.fixture
def mat(tmp_path):
    def make(variables):
        scipy.io.savemat(tmp_path / "case.mat", variables)
        return tmp_path / "case.mat"

    return make


def solved_on_the_command_line(*arguments):
    run = CliRunner().invoke(main, ["solve", *map(str, arguments), "--json"])
    return json.loads(run.stdout)


@pytest.mark.parametrize(
    "text",
    [
        MPS,
        "\n".join(" " * line.startswith(" ") + " ".join(line.split()) for line in MPS.split("\n")),
        MPS.replace("SUM ", "S UM").replace("SUM\n", "S UM\n"),
        MPS.replace("    RHS ", "        ").replace("BND", "   "),
        MPS.replace(" G  GAP", " E  GAP"),
        MPS.partition("QUADOBJ")[0] + "QMATRIX\n" + FULL,
        MPS.replace("QUADOBJ", "QSECTION      COST"),
    ],
)
def test_forms_of_mps(write, tmp_path, text):
    report = solved_on_the_command_line(write(text), "--out", tmp_path / "x.npz")
    assert report["success"] and report["objective"] == pytest.approx(MPS_OBJECTIVE)
    assert load_result(tmp_path / "x.npz").z == pytest.approx(MPS_SOLUTION)


@pytest.mark.parametrize(
    "variables",
    [
        {"P": P, "q": Q, "G": G, "h": H, "A": A, "b": B, **BOX},
        {"H": P, "f": Q, "A": G, "b": H, "Aeq": A, "beq": B, **BOX},
        {"H": P, "q": Q, "A": A, "b": B, "A_in": G[:2], "A_lb": LOW[:2], "A_ub": HIGH[:2], **BOX},
        {"qp": {"Q": sp.csc_array(P), "c": Q, "A": ROWS, "rl": LOW, "ru": HIGH, **BOX}},
        {
            "P": P,
            "q": Q,
            "A": np.r_[ROWS, np.eye(3)],
            "l": np.r_[LOW, 0, 0, -np.nextafter(1e20, 0)],
            "u": np.r_[HIGH, 4, 1e20, 1e20],
        },
    ],
    ids=["qpsolvers", "quadprog", "octave", "struct", "osqp"],
)
def test_conventions_of_mat_files(mat, caplog, variables):
    arguments = load_qp(mat(variables))
    assert solve_qp(**arguments).x == pytest.approx(MPS_SOLUTION)
    assert_same([arguments["lb"], arguments["ub"]], list(BOX.values()))
    assert solved_on_the_command_line(mat(variables))["objective"] == pytest.approx(
        MPS_OBJECTIVE - 5
    )
    assert not caplog.records
    assert "quadratic program, with the Hessian" in refusal(load, mat(variables))


def test_bounds_go_by_the_names_of_an_lcps(mat, caplog):
    rows = {"H": P, "f": Q, "Aeq": A, "beq": B}
    assert_same(load_qp(mat(rows | {"UB": BOX["ub"]}))["ub"], BOX["ub"])
    assert_same(load_qp(mat(rows | {"u": [1, 2, 3]}))["ub"], [np.inf] * 3)
    assert "left out: u" in caplog.text


def test_a_public_program_on_the_command_line(data):
    report = solved_on_the_command_line(data / "qp" / "QAFIRO.mat")
    expected = json.loads((data / "qp" / "objectives.json").read_text())["QAFIRO"]
    assert report["success"] and report["objective"] == pytest.approx(expected, 1e-5)


def test_a_and_b_alone(mat, caplog):
    assert "h" in load_qp(mat({"H": P, "f": Q, "A": A, "b": B, "cap": Q}))
    assert "A x <= b" in caplog.text and "left out: cap" in caplog.text
    assert "b" in load_qp(mat({"P": P, "q": Q, "A": A, "b": B}))
    assert "A x = b or A x <= b" in refusal(load_qp, mat({"H": P, "q": Q, "A": A, "b": B}))


def test_integer_unknowns_are_not_relaxed(mat):
    assert "integer unknowns" in refusal(load_qp, mat({"f": Q, "A": A, "b": B, "intcon": 2}))
    assert load_qp(mat({"c": Q, "A_eq": A, "b_eq": B, "integrality": [0, 0, 0]}))["P"] is None


def test_a_square_constraint_matrix_is_not_taken_for_M(mat, caplog):
    path = mat({"H": P, "q": Q, "A": G})
    assert "Hessian H" in refusal(load, path) and "solve_qp" in refusal(load, path)
    assert_same(load(path, names={"M": "A"}).M, G)
    assert_same(load_matrix(path), P)
    assert "only the matrix H was read" in caplog.text


def test_bounds_alone_make_an_lcp(write, caplog):
    problem = load(write(MAXIMISED))
    assert_same([problem.q, problem.lower, problem.upper], [[-4], [-np.inf], [1]])
    assert "negated" in caplog.text and "constant 1 " in caplog.text
    assert solved_on_the_command_line(write(MAXIMISED))["objective"] == pytest.approx(4)
    assert solved_on_the_command_line(write(MAXIMISED), "--upper", 9)["objective"] == pytest.approx(
        5
    )


def test_an_infeasible_program_is_reported(write):
    report = solved_on_the_command_line(write(MPS.replace("SUM                2.0", "SUM  0.5")))
    assert (report["status"], report["success"]) == ("infeasible", False)


@pytest.mark.parametrize(
    ("old", "new", "start"),
    [
        ("ENDATA\n", "", ", line 25: the file is truncated"),
        ("-8.0", "-8,0", ", line 9: '-8,0' is not a number"),
        ("Y         GAP", "Y         GAB", ", line 12: there is no row named 'GAB'"),
        ("Y         GAP", "Y         SUM", ", line 12: this entry was given before"),
        (" FR BND", " BV BND", ", line 21: it has integer unknowns"),
        ("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n", ", line 9: it has integer unknowns"),
        ("QUADOBJ", "QCMATRIX SUM", ", line 22: it has quadratic constraints"),
        ("RANGES", "SOS", ", line 17: 'SOS' is not a section"),
    ],
)
def test_refusals_name_the_line(write, old, new, start):
    assert refusal(load_qp, write(MPS.replace(old, new))).startswith(start)


def test_an_unknown_that_only_the_hessian_has(write, caplog):
    assert load_qp(write(MPS.replace("ENDATA", " W W 3\nENDATA")))["P"][3, 3] == 3
    assert "does not list 'W'" in caplog.text
