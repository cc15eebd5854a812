import numpy as np
import pandas as pd
import pytest

from smplcp.files.text import read_text, read_toml
from smplcp.io import load, load_matrix, load_vector
from smplcp.io.tables import reading
from tests.io.support import M, Q, assert_same, refusal

CSV = "4.5,-1.25,0\n-2,1500,0.125\n0,-0.75,3\n"
GERMAN = CSV.replace(",", ";").replace(".", ",")


@pytest.fixture(params=["by cells", "in bulk"], autouse=True)
def parser(request, monkeypatch):
    if request.param == "in bulk":
        monkeypatch.setattr(reading, "_SAMPLE_BYTES", 1)


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-8-sig"),
        CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Steifigkeit für Fall 2\n\n" + GERMAN).encode("cp1252"),
        "sep=;\n" + GERMAN,
        GERMAN.replace(";", " "),
        GERMAN.replace(";", "\t"),
        GERMAN.replace("1500", "1.500,0"),
        GERMAN.replace("1500", "1\xa0500"),
        CSV.replace("1500", '"1,500.00"'),
        CSV.replace("1500", "+1.5D+03").replace(",", ", "),
        CSV.replace("1500", "0.15+004").replace(",", "  "),
        CSV.replace("-", "\u2212").replace("\n", "\r").rstrip(),
        '"4,5","-1,25",0\n-2,1500,"0,125"\n0,"-0,75",3\n',
        "# a comment\n" + CSV.replace("\n", " # more\n\n"),
        "Case 3,,\n,,\na,b,c\n" + CSV + ",,\n",
        '"Two\nlines",b,c\n' + CSV,
        "".join(f",{line},\n" for line in CSV.split()),
        "3 3\n" + CSV.replace(",", " "),
        "3\n" + CSV,
        "Results; run 2\n" + CSV,
        "a,b,c,remark\n" + CSV.replace("\n", ",checked\n"),
        " 4.500E+00-1.250E+00 0\n-2 1500 0.125\n0 -0.75 3\n",
        pd.DataFrame(M).to_csv(),
        pd.DataFrame(M).to_csv(index=False),
        pd.DataFrame(M, list("xyz"), list("xyz")).to_csv(),
        '"V1" "V2" "V3"\n"1" 4.5 -1.25 0\n"2" -2 1500 0.125\n"3" 0 -0.75 3\n',
        pd.DataFrame(M).to_string(),
        "X1 X2 X3\n1 4.5 -1.25 0\n2 -2 1500 0.125\n3 0 -0.75 3\n",
        '"1" 4.5 -1.25 0\n"2" -2 1500 0.125\n"3" 0 -0.75 3\n',
    ],
)
def test_forms_of_a_matrix(write, content):
    assert_same(load_matrix(write(content)), M)


@pytest.mark.parametrize(
    "content",
    [
        "-1.5\n2.25\n-3",
        "-1.5 2.25 -3\n",
        "-1.5,2.25,-3\n",
        "-1,5;2,25;-3\n",
        "-1,5\n2,25\n-3\n",
        "q\n-1,50\n2,25\n-3,00\n",
        "Right-hand side, case 2\nq\n-1.5\n\n2.25\n-3\n",
        "q,-1.5,2.25,-3\n",
        "a,b,c\n-1.5,2.25,-3\n",
        "good,q,upper\n,-1.5,7\n,2.25,8\n,-3,9\n",
        "-1.5 2.25\n-3\n",
        "3\n-1.5\n2.25\n-3\n",
        "node,x,q\n1,0.1,-1.5\n2,0.2,2.25\n3,0.3,-3\n",
        "x,q\n[m],[N]\n0.1,-1.5\n0.2,2.25\n0.3,-3\n",
        pd.Series(Q).to_csv(),
        pd.Series(Q).to_csv(index=False),
    ],
)
def test_forms_of_q(write, content):
    assert_same(load(write(CSV, "M.csv"), write(content)).q, Q)


def test_a_whole_problem_in_one_table(write):
    table = pd.DataFrame(M, columns=["x0", "x1", "x2"]).assign(
        Q=Q, lb=[0, -np.inf, -1], upper=np.inf
    )
    problem = load(write(table.to_csv()))
    assert_same(problem.M, M)
    assert_same(problem.q, Q)
    assert_same(problem.lower, [0, -np.inf, -1])


def test_bounds_beside_q(write):
    problem = load(write(CSV, "M.csv"), write("upper,q\n1,-1.5\ninf,2.25\n3,-3\n"))
    assert_same([problem.q, problem.upper], [Q, [1, np.inf, 3]])


def test_a_short_q_names_its_lines(write):
    message = refusal(load, write(CSV, "M.csv"), write("title\n1.5\n2\n"))
    assert "file.txt, line 3: q must have 3 entries" in message
    assert "has 2 (the numbers start on line 2)" in message


@pytest.mark.parametrize(
    ("content", "start"),
    [
        (CSV.replace("1500", ""), ", line 2: a cell is empty"),
        (CSV.replace("1500", "n/a"), ", line 2: 'n/a' is not a number"),
        (CSV.replace("1500", "1_500"), ", line 2: '1_500' is not a number"),
        (CSV.replace("1500", "1+2i"), ", line 2: '1+2i' is complex"),
        (CSV.replace("1500", "inf"), ", line 2: 'inf' is not a finite number"),
        (CSV.replace("1500", "15%"), ", line 2: '15%' is not a number"),
        (CSV.replace("4.5", "x"), ", line 1: 'x' is not a number"),
        (CSV.replace("4.5", "#REF!"), ", line 1: '#REF!' is not a number"),
        (CSV.replace("4.5", ""), ", line 1: a cell is empty"),
        (CSV[:-3], ", line 3: this row has 2 values, but line 1 has 3"),
        (CSV + "Total,1,2\n", ", line 4: 'Total' is not a number"),
        (GERMAN.replace("1500", "1.500"), ", line 2: '1.500' and '4,5' (line 1) mix"),
        ('1,"1,500"\n2,3\n', ", line 1: '1,500' is ambiguous"),
        ("some words\n", ", line 1: found no numbers"),
        ("\n# nothing\n", ": the file is empty"),
        (CSV.encode("utf-16")[:-1], ", line 3: the UTF-16 text is truncated"),
        (CSV + "\0\0\0", ", line 4: it has NUL bytes"),
    ],
)
def test_refusals_name_the_line(write, content, start):
    assert refusal(load_matrix, write(content)).startswith(start)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,5\n4,25\n3,5\n", "line 1: '1,5' is ambiguous"),
        ("-1,500\n4,250\n3,125\n", "line 1: '-1,500' is ambiguous"),
        ("1.5 2\n3 4\n", "one row or one column"),
        ("x,y\n1.5,2\n3,4\n", "found no vector named q"),
        ("n/a\n2\n3\n", "line 1: 'n/a' is not a number"),
        ("1.5x\n2\n3\n", "line 1: '1.5x' is not a number"),
    ],
)
def test_an_unclear_vector_is_refused(write, content, cause):
    assert cause in refusal(load_vector, write(content))


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"index": False}])
def test_a_long_table(write, options):
    values = np.random.default_rng(0).normal(size=(3000, 3))
    text = pd.DataFrame(values, columns=list("xyz")).to_csv(**options)
    assert_same(load_matrix(write(text)), values)
    assert refusal(load_matrix, write(text[:-1] + "?")).startswith(", line 3001: ")


@pytest.mark.parametrize("code", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_text_and_toml(write, code):
    path = write('name = "Müller €"\r\nomega = 1.5\r'.encode(code))
    assert read_text(path) == 'name = "Müller €"\nomega = 1.5\n'
    assert read_toml(path) == {"name": "Müller €", "omega": 1.5}


def test_toml_slips_and_code_pages(write, caplog):
    text = "a =\xa0[1D-8, .5, 5., +2]\nb = TRUE # .5\n1d3 = 'True 1d3'\nc.2 = 2024-01-02\n# é"
    table = read_toml(write(text.encode("cp1252")))
    assert (table["a"], table["b"], table["1d3"]) == ([1e-8, 0.5, 5, 2], True, "True 1d3")
    assert not caplog.records
    assert read_toml(write("a = 'é'\n".encode() + b"b = '\xfc'")) == {"a": "é", "b": "ü"}
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("line", "hint"),
    [("b = 1,5", "with a point"), ("b = \u201cx\u201d", "straight"), ("b = [1,", "not valid")],
)
def test_toml_errors_name_the_line(write, line, hint):
    message = refusal(read_toml, write(f"a = 1\n{line}\n"))
    assert message.startswith(", line 2: ")
    assert hint in message


def test_deep_toml(write):
    assert "too deeply nested" in refusal(read_toml, write(f"[{'.'.join('a' * 2000)}]\n"))


def test_quoted_integers_alone_are_no_row_names(write):
    assert_same(load_vector(write('"1" \n"5" \n')), [1, 5])
