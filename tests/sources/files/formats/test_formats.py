"""A file, however it was saved, gives the decisions of the clean one."""

import gzip
import io
import json

import pandas as pd
import pytest
from openpyxl import Workbook

from layerfdr import Session
from tests.support import json_lines
from tests.support.cli import run

HEADER = ["id", "team", "p_value"]
ROWS = [["007", "NA", 0.00001], ["7", "Café", 0.03], ["a b", "NA", 0.0004], ["1e3", "null", 0.5], ["x", "Café", 0.0002]]
FRAME = pd.DataFrame(ROWS, columns=HEADER)
RECORDS = [{"id": id, "p_value": p, "groups": {"team": team}} for id, team, p in ROWS]


def text(delimiter=",", header=HEADER, cell=str, rows=ROWS):
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in (header, *rows))


def comma(cell):
    return str(cell).replace(".", ",")


def workbook(**sheets):
    book, file = Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


FILES = {
    "csv": text(),
    "no last newline": text().rstrip(),
    "tsv": text("\t"),
    "pipes": text("|"),
    "quoted": text(cell='"{}"'.format),
    "crlf": text().replace("\n", "\r\n"),
    "old mac": text().replace("\n", "\r"),
    "bom": text().encode("utf-8-sig"),
    "utf-16": text("\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no bom": text().encode("utf-16-be"),
    "windows-1252": text().encode("cp1252"),
    "a stray byte": text(header=[*HEADER, "note"]).encode().replace(b"0.0002", b"0.0002,\xb5"),
    "decimal commas": text(";", cell=comma),
    "quoted decimal commas": text(cell=lambda cell: f'"{comma(cell)}"'),
    "sep line": "sep=;\n" + text(";", cell=comma),
    "title": "P-values for Q3, all teams\n\nExported 2026-01-05,,\n" + text(),
    "blank rows": "\n" + text().replace("\n", "\n,,\n\n"),
    "totals": text() + "Total,,0.5306\n",
    "totals in words": text() + "Total (5 tests),All,0.003\n",
    "totals after an index": FRAME.to_csv() + "5,Total,,0.003\n",
    "padded": text(cell=" {}\xa0 ".format),
    "trailing delimiter": text().replace("\n", ",\n"),
    "joined files": text(rows=ROWS[:2]) + "\ufeff" + text(rows=ROWS[2:]),
    "pandas index": FRAME.to_csv(),
    "R write.csv": text(header=["", *HEADER], cell=json.dumps, rows=[[str(n), *r] for n, r in enumerate(ROWS)]).replace(
        "\\u00e9", "é"
    ),
    "R write.table": text(
        " ", cell=lambda c: json.dumps(c, ensure_ascii=False), rows=[[str(n), *row] for n, row in enumerate(ROWS)]
    ),
    "gzip": gzip.compress(text().encode()),
    "xlsx": workbook(Results=[HEADER, *ROWS]),
    "xlsx report": workbook(Notes=[["About"]], Data=[["Q3"], [], HEADER, *ROWS, [], ["Total", None, "=SUM(C4:C8)"]]),
    "parquet": FRAME.to_parquet(),
    "parquet of float32": FRAME.astype({"p_value": "float32", "team": "category"}).to_parquet(),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "flat json lines": FRAME.to_json(orient="records", lines=True),
    "json array": json.dumps(RECORDS),
    "flat json array": FRAME.to_json(orient="records", indent=2).encode("utf-16"),
    "gzipped json lines": gzip.compress("\r\n".join(map(json.dumps, RECORDS)).encode("utf-8-sig")),
    **{
        f"header {name}": text(header=["ID", " Team", name])
        for name in ("p", "pval", "p.value", "P Value", "p-value", "pvalue", "P>|z|", "Pr(>|t|)", "p (two-sided)")
    },
}


def expected():
    session = Session(layers=["team"])
    return [session.test(**record).to_dict() for record in RECORDS]


def without_source(output):
    return [{name: value for name, value in d.items() if name != "source"} for d in json_lines(output)]


@pytest.mark.parametrize("name", FILES)
def test_from_a_file_and_from_standard_input(name, tmp_path):
    path, contents = tmp_path / "export", FILES[name]
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    assert without_source(run("decide", path, "--layers", "team").stdout) == expected()
    assert without_source(run("decide", "-", "--layers", "team", input=path.read_bytes()).stdout) == expected()


def test_two_sheets_of_results_are_a_question():
    book = workbook(Q1=[HEADER, ROWS[0]], Q2=[HEADER, *ROWS])
    assert "choose with --sheet" in run("decide", "-", input=book, status=2).stderr
    assert "did you mean 'Q2'" in run("decide", "-", "--sheet", "Q22", input=book, status=2).stderr
    for sheet in ("q2", "2"):
        assert without_source(run("decide", "-", "--layers", "team", "--sheet", sheet, input=book).stdout) == expected()


def test_another_code_page_is_noted_and_can_be_named():
    export = "team,p\nПоиск,0.001\n".encode("cp1251")
    assert "--encoding" in run("decide", "-", "--layers", "team", input=export).stderr
    assert "Поиск" in run("decide", "-", "--layers", "team", "--encoding", "cp1251", input=export).stdout


@pytest.mark.parametrize(
    ("contents", "flags", "cause"),
    [
        ("", [], "it is empty"),
        ("id,padj\na,0.1\n", [], "looks like an adjusted p-value"),
        ("id,q_value\na,0.1\n", [], "looks like an adjusted p-value"),
        ("p_value,pval\n0.1,0.2\n", [], "Choose one, by name or number, with --p-column"),
        ("id,p-value (Benjamini-Hochberg)\na,0.1\n", [], "looks like an adjusted p-value"),
        ("id,p,lift\na,0.5,0.001\nid,lift,p\nb,0.001,0.5\n", [], "line 3 is a second header"),
        ("id,p\na,0.5\nid,p,note\nc,0.3,x\n", [], "line 3 is a second header"),
        ('Exported today\n{"id": "a", "p_value": 0.1}\n', [], "line 2 starts JSON"),
        ("p,p\n0.1,0.2\n", [], "Choose one"),
        ("a,0.1\nb,0.2\n", [], "needs a header"),
        ("team,p\na,0.1\n", ["--layers", "taem"], "did you mean 'team'"),
        ("id,score\na,0.1\n", ["--p-column", "scor"], "did you mean 'score'"),
        ('id,p\n"a,0.1\nb,0.2\n', [], "line 2 opens a quote"),
        ("id;z\na;1,234\n", [], "--decimal"),
        ('[{"id": "a", "p_value": 0.1}, {"id"', [], "cut short"),
        (gzip.compress(text().encode())[:-12], [], "cut short"),
        (workbook(S=[HEADER, *ROWS])[:-40], [], "damaged workbook"),
        (FRAME.to_parquet()[:-40], [], "damaged Parquet"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", [], "old .xls"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_or_ambiguous_file_names_the_cause(contents, flags, cause):
    assert cause in run("decide", "-", *flags, input=contents, status=2).stderr


@pytest.mark.parametrize(
    ("contents", "refused"),
    [
        ("id,p\nx,NA\na,0.5\nid,p\nb,0.3\n", 2),
        ("id,p\na,0.5\nb,0.3\nLegend,p,the chance of such data\n", 4),
        (",country,p\n0,SE,NA\n1,DE,0.5\n2,FR,0.3\n", 2),
        ("id,team,p,lift\na,x,0.5,0.001\nx,0.4,0.002\nb,x,0.3,0.001\n", 3),
    ],
)
def test_one_odd_row_is_refused_and_takes_no_other_with_it(contents, refused):
    result = run("decide", "-", input=contents, status=1)
    assert [decision["p_value"] for decision in json_lines(result.stdout)] == [0.5, 0.3]
    assert f"refused: line {refused}:" in result.stderr


def test_a_p_value_in_any_spelling_comes_before_z_and_a_last_group_called_mean_is_a_group():
    for contents in ("id,z,p_one_sided\na,-3,0.998\n", '{"id": "a", "z": -3, "pvalue": 0.998}\n'):
        assert json_lines(run("decide", "-", input=contents).stdout)[0]["p_value"] == 0.998
    assert len(json_lines(run("decide", "-", "--layers", "metric", input="metric,p\nsum,0.1\nmean,0.2\n").stdout)) == 2


def test_flags_do_not_stand_in_for_an_open_record_that_was_refused():
    lines = '{"type": "open", "alhpa": 0.001}\n' + json.dumps(RECORDS[0])
    assert run("decide", "-", "--layers", "team", input=lines, status=1).stdout == ""


def test_flags_name_the_columns_and_an_adjusted_one_is_passed_over():
    export = text(header=["test", "squad", "result"])
    flags = ["--id-column", "test", "--p-column", "3", "--layers", "team", "--layer-column", "team=squad"]
    assert without_source(run("decide", "-", *flags, input=export).stdout) == expected()
    assert json_lines(run("decide", "-", input="padj,pvalue\n0.9,0.1\n").stdout)[0]["p_value"] == 0.1
