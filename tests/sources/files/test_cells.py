"""Numbers as people type them, the order of rows, and warnings about the data."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import json_lines
from tests.support.cli import run


def column(*cells, header="p"):
    return f"id\t{header}\n" + "".join(f"r{n}\t{cell}\n" for n, cell in enumerate(cells))


def field(name, result):
    return [decision[name] for decision in json_lines(result.stdout)]


def test_numbers_as_they_are_typed():
    typed = {"1E-05": 1e-5, ".03": 0.03, "0,03": 0.03, "3%": 0.03, "1,5e-3": 0.0015, "2×10⁻⁴": 2e-4, "0.01**": 0.01}
    typed |= {"<0.001": 0.001, "p < .05": 0.05, "０.５": 0.5, "1": 1, "1,000": 1, "0": 0}
    result = run("decide", "-", input=column(*typed))
    assert field("p_value", result) == list(typed.values())
    assert "note: a p-value given as a bound" in result.stderr


@given(st.lists(st.floats(0, 1), min_size=1, max_size=5), st.sampled_from(["{!r}", "{:.17E}", " {!r} "]), st.booleans())
def test_any_p_value_is_read_to_the_last_bit(p_values, form, commas):
    cells = [form.format(p).replace(".", "," if commas else ".") for p in p_values]
    assert field("p_value", run("decide", "-", input=column(*cells))) == p_values


@pytest.mark.parametrize("cell", ["", "NA", "NaN", "#DIV/0!", "n.s.", ">0.05", "1.2", "-0.1", "TRUE", "inf", "0.0.1"])
def test_a_cell_that_is_no_p_value_refuses_its_row_alone_and_spends_nothing(cell):
    result = run("decide", "-", input=column(0.5, cell, 0.003), status=1)
    assert field("layers", result) == field("layers", run("decide", "-", input=column(0.5, 0.003)))
    assert "refused: line 3:" in result.stderr
    assert ("voids the guarantee: --ns-as-one" in result.stderr) == (cell in ("n.s.", ">0.05"))


def test_lost_tests_can_count_as_p_1():
    assert field("p_value", run("decide", "-", "--ns-as-one", input=column("n.s.", ">0.05", "NS"))) == [1, 1, 1]


def test_other_evidence_and_a_p_value_for_each_layer():
    assert field("p_value", run("decide", "-", input="z\n-1.959964\n")) == [pytest.approx(0.05)]
    one_sided = run("decide", "-", "--alternative", "less", input="Estimate;Std. Error\n-3,919928;2\n")
    assert field("p_value", one_sided) == [pytest.approx(0.025)]
    assert field("p_value", run("decide", "-", "--method", "e-lond", input="p,e_value\n0.5,1000\n")) == [0.001]
    flags = ["--layers", "team", "--layer-p-column", "team=team_p"]
    assert field("blocked_by", run("decide", "-", *flags, input="team,p,team_p\na,1e-9,0.5\n")) == [["team"]]


def ordered(*cells, flags=(), status=0):
    table = column(*(f"{cell}\t0.5" for cell in cells), header="when\tp")
    return run("decide", "-", "--order-by", "when", *flags, input=table, status=status)


@pytest.mark.parametrize(
    "cells",
    [
        ("10", "9", "100"),
        ("1,5", "-2", "2,25"),
        ("2026-02-01", "2026-01-15T10:00", "2026-02-01 00:00:01"),
        ("2026-01-01T12:00:00Z", "2026-01-01T12:30:00+01:00", "2026-01-01T08:00:00-05:00"),
        ("01/02/2026", "13/01/2026", "02/02/2026"),
        ("2/1/26 9:00 AM", "1/13/26 9:00 PM", "2/1/26 1:00 PM"),
        ("Sun 01/02/2026", "10:00 13/01/2026", "Mon 02/02/2026"),
        ("01.2026", "12.2025", "10.2026"),
        ("10.2026", "1.5", "11.2025"),
        ("1767225600000000002", "1767225600000000001", "1767225600000000003"),
        ("2026-01-01 10:00 UTC", "2026-01-01 12:00 UTC+5", "2026-01-01 08:00 GMT-3"),
        ("1 Feb 2026", "January 13, 2026", "02-Feb-2026"),
    ],
)
def test_order_by_numbers_and_dates(cells):
    assert field("id", ordered(*cells)) == ["r1", "r0", "r2"]


def test_an_ambiguous_date_is_asked_about():
    assert "--date-order dmy" in ordered("01/02/2026", "02/01/2026", status=2).stderr
    assert field("id", ordered("01/02/2026", "02/01/2026", flags=["--date-order", "dmy"])) == ["r1", "r0"]
    assert field("id", ordered("01/02/2026", "02/01/2026", flags=["--date-order", "mdy"])) == ["r0", "r1"]
    assert "cannot all be read one way" in ordered("13/01/2026", "01/13/2026", status=2).stderr
    assert "which is the year" in ordered("26-01-02", "25-12-30", status=2).stderr
    assert field("id", ordered("26-01-02", "25-12-30", flags=["--date-order", "ymd"])) == ["r1", "r0"]
    assert "--decimal" in run("decide", "-", "--order-by", "n", input="n;p\n999;0,5\n1.000;0,4\n", status=2).stderr
    for unusable in ("soon", "2026-01-01 10:00 +99:00"):
        assert "line 3" in ordered("2026-01-01", unusable, status=1).stderr


@pytest.mark.parametrize(
    ("p_values", "warning"),
    [
        ([n / 20 for n in range(1, 20)], "sorted by p-value"),
        ([0.01, 0.04, 0.002] * 5, "results are significant"),
        ([0, 0.4, 0.7] * 5, "exactly 0"),
        ([0.01, 0.4, 0.7] * 5, None),
    ],
)
def test_data_that_will_void_the_guarantee_is_warned_of(p_values, warning):
    lines = [line for line in run("decide", "-", input=column(*p_values)).stderr.splitlines() if "warning:" in line]
    assert [warning in line for line in lines] == [True] * (warning is not None)


@pytest.mark.parametrize("twin", ["CAFÉ", "Café.", "Cafe\u0301", "Ｃａｆé", "Cafés"])
def test_groups_that_only_look_alike_are_warned_of(twin):
    result = run("decide", "-", "--layers", "team", input=f"team,p\nCafé,0.5\n{twin},0.1\n")
    assert ("look alike, but count as two groups" in result.stderr) == (twin != "Cafés")
