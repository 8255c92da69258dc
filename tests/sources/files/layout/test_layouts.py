"""Headers that are missing, short or followed by units, and tables that were printed for people."""

import pandas as pd
import pytest

from tests.support import json_lines
from tests.support.cli import run

EXPECTED = {"a": 0.01, "b": 0.5}
FRAME = pd.DataFrame({"id": ["a", "b"], "change": [None, 1.5], "p": [0.01, 0.5]})
PRINTED = "id   change      p\na       1.5   0.01\nb       2.5   0.50\n"
LAYOUTS = {
    "no header": ("a,1.5,0.01\nb,2,0.5\n", "--p-column 3 --id-column 1"),
    "no header, by spaces": ("a 1.5 0.01\nb 2 0.5\n", "--p-column 3 --id-column 1"),
    "a header of numbers": ("0,1\na,0.01\nb,0.5\n", "--p-column 1 --id-column 0"),
    "row names, and an empty last column": ("stat,p,symbol\na,0.2,0.01,\nb,0.7,0.5,\n", "--id-column 1"),
    "a last delimiter": ("id,p,q\na,0.01,0.3,\nb,0.5,0.6,\n", ""),
    "a last delimiter, after adjusted p-values": ("x,p,q\na,0.01,0.02,\nb,0.5,0.5,\n", "--id-column 1"),
    "a last delimiter, after a flag": ("x,p,won\na,0.01,1,\nb,0.5,0,\n", "--id-column 1"),
    "a last delimiter, after effects": ("x,p,lift\na,0.01,0.2,\nb,0.5,-0.1,\n", "--id-column 1"),
    "a last delimiter, and a known label": ("outcome,p,power\na,0.01,0.9,\nb,0.5,0.8,\n", "--id-column 1"),
    "a last delimiter, and statistics by name": ("statistic,p,q\na,0.01,0.02,\nb,0.5,0.5,\n", "--id-column 1"),
    "coefficients by name": ("coef,p,power\na,0.01,0.9\nb,0.5,0.8\n", "--id-column 1"),
    "row names, and no adjusted p-values": ("baseMean,p,padj\na,0.9,0.01,\nb,0.1,0.5,\n", "--id-column 1"),
    "a fence": ("```csv\nid,p\na,0.01\nb,0.5\n```\n", ""),
    "units": ("id,change,p\n,mg/dL,\na,1,0.01\nb,2,0.5\n", ""),
    "strange units": ("id,change,p\n,furlongs,\na,1,0.01\nb,2,0.5\n", ""),
    "units with a label": ("id,change,p\nname,kg,-\na,1,0.01\nb,2,0.5\n", ""),
    "lines of metadata": ('##A=<ID=LP,About="p-value">\n' * 300 + "id\tp\na\t0.01\nb\t0.5\n", ""),
    "an empty cell among spaces": ("id   change      p\na       1.5   0.01\nb             0.50\n", ""),
    "a footer": (PRINTED + "\nRun on 2 cores\n", ""),
    "a footer right below": (PRINTED + "Tested in 3 seconds\nDone.\n", ""),
    "pandas in print": (FRAME.to_string(), ""),
    "pandas in print, with a named index": (FRAME.set_index("id").to_string(), ""),
    "a tibble": ("# A tibble: 2 × 2\n  id     p.value\n  <chr>    <dbl>\n1 a     1.00e- 2\n2 b     5.00e- 1\n", ""),
    "R's summary": (
        "Coefficients:\n  Estimate Std. Error t value Pr(>|t|)  \na    37.22      1.598   2.828     0.01 *\n"
        "b    -3.87      0.632  -0.612     0.50  \n---\nF-statistic: 69.2 on 2 and 29 DF,  p-value: 9.1e-12\n",
        "--id-column 1",
    ),
    "Markdown": ("# Results\n\n| id | P>|t| |\n|:--|--:|\n| a | **0.01** |\n| b | 0.5 |\n\nThe end\n", ""),
    "comments before JSON": ("# one\n// two\n" + FRAME.to_json(orient="records"), ""),
    "JSON with an index": (FRAME.set_index("id").to_json(indent=2), "--id-column 1"),
    **{f"JSON by {way}": (FRAME.to_json(orient=way), "") for way in ("columns", "index", "split", "table")},
}


@pytest.mark.parametrize(("text", "flags"), LAYOUTS.values(), ids=LAYOUTS)
def test_it_decides_as_the_plain_table_does(text, flags):
    decisions = json_lines(run("decide", "-", *flags.split(), input=text).stdout)
    assert {decision["id"]: decision["p_value"] for decision in decisions} == EXPECTED


@pytest.mark.parametrize("row", ["c did not converge", "c 0.2"])
def test_a_row_that_does_not_fit_among_the_results_is_refused_alone(row):
    result = run("decide", "-", input=f"id change p\na 1.5 0.01\n{row}\nb 2.5 0.5\n", status=1)
    assert [decision["id"] for decision in json_lines(result.stdout)] == ["a", "b"]
    assert "refused: line 3" in result.stderr


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("id,beta,p,q\na,0.5,0.3\nb,0.1,0.4\n", "4 cells, but its rows have at most 3"),
        ("freq,p,note\n653635,0.5,0.3,\n17,0.1,0.4,\n", "3 cells, and its rows have 4"),
        ("x,p,y\na,0.5,0.3,\nb,0.1,0.4,\n", "3 cells, and its rows have 4"),
        ("x,p,padj\na,0.5,0.3,\nb,0.1,0.4,\n", "3 cells, and its rows have 4"),
        ("gene,freq,p,note\n1,TP53,0.5,0.3,\n2,MYC,0.1,0.4,\n", "4 cells, and its rows have 5"),
        ("team,padj,p,y\n1,ads,0.5,0.3,\n2,mail,0.1,0.4,\n", "4 cells, and its rows have 5"),
        ("x,coef,p,se\na,7,0.5,0.3,\nb,8,0.1,0.4,\n", "4 cells, and its rows have 5"),
        ("won,p,padj\na,0,0.3,\nb,0,0.4,\n", "3 cells, and its rows have 4"),
        ("stat,p,symbol\na,0.5,0.3\nb,0.1,0.4\n", "4 cells, but its rows have at most 3"),
    ],
)
def test_names_that_could_stand_over_other_cells_refuse_the_file(text, counts):
    assert counts in run("decide", "-", input=text, status=2).stderr


@pytest.mark.parametrize(
    ("name", "cells", "beside"),
    [
        ("p", ["0.01", "n.s.", "n.s.", "0.04"], [0.3, 0.1, 0.2, 0.5]),
        ("p", [0.01, 0.7, 0.2, 0.04], [0.05] * 4),
        ("p", [0.01, 0.7, 0.2, 0.04] * 5, [-0.1, *[0.2, 0.3] * 9, 0.4]),
        ("z", [2.5, -0.3, 1.1, 0.2], [100, 120, 90, 100]),
    ],
)
def test_a_last_delimiter_changes_nothing(name, cells, beside):
    header = f"{'id' if 'n.s.' in cells else 'x'},{name},{'n' if name == 'z' else 'y'}\n"
    rows = [f"r{n},{cell},{other}" for n, (cell, other) in enumerate(zip(cells, beside, strict=True))]
    plain, ended = (run("decide", "-", "--ns-as-one", input=header + end.join([*rows, ""])) for end in ("\n", ",\n"))
    assert len(json_lines(plain.stdout)) == len(cells)
    assert ended.stdout == plain.stdout


def test_a_first_column_that_a_flag_names_holds_no_row_names():
    text = "cell,users,conversions,revenue\ncontrol,1000,100,5,\nb,1000,150,7,\n"
    (decision,) = json_lines(run("decide", "-", "--arm-column", "cell", input=text).stdout)
    assert (decision["id"], decision["effect"]["estimate"]) == ("b", pytest.approx(0.05))


def test_json_rows_without_names_are_not_taken_for_a_header():
    result = run("decide", "-", "--p-column", 3, input=FRAME.to_json(orient="values"), status=2)
    assert "expected a JSON object" in result.stderr


def test_json_whose_keys_are_out_of_order_says_which_order_it_takes():
    text = FRAME[::-1].to_json()
    assert "--order-by 1 follows the index" in run("decide", "-", input=text).stderr
    assert [each["id"] for each in json_lines(run("decide", "-", "--order-by", 1, input=text).stdout)] == ["a", "b"]
