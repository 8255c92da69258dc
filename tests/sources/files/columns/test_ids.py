"""Keys of several columns, keys that fail, and the columns that go with a row to its decision."""

import csv

import pytest

from tests.support import json_lines
from tests.support.cli import run

TABLE = "test,metric,note,change,p\nhero,signup,=1+1,-2.5,0.001\nhero,revenue,,3,0.5\ncta,signup,,4,0.2\n"
IDS = ["hero/signup", "hero/revenue", "cta/signup"]


@pytest.mark.parametrize("key", ["test,metric", "test --id-column metric", "1,2"])
def test_a_key_of_several_columns(key):
    flags = ["-", "--id-column", *key.split()]
    assert [decision["id"] for decision in json_lines(run("decide", *flags, input=TABLE).stdout)] == IDS
    assert "ids from 'test' and 'metric'" in run("compare", *flags, input=TABLE).stderr


def test_send_takes_such_a_key(rig, tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)
    rig.worker()
    assert rig.cli("send", tmp_path / "table.csv", "--id-column", "test,metric", "--keep-columns").returncode == 0
    rig.drained()
    decisions = json_lines(b"\n".join(message.value() for message in rig.read(rig.topics.decisions)))
    assert [(each["id"], each["meta"]["change"]) for each in decisions] == [*zip(IDS, ("-2.5", "3", "4"), strict=True)]


@pytest.mark.parametrize(
    ("text", "flags", "status", "said"),
    [
        (TABLE, "", 0, "ids are row numbers, but --id-column test,metric would name them"),
        (TABLE, "--id-column test", 1, "--id-column test,metric tells the results apart"),
        (TABLE, "--shuffle", 0, "--shuffle draws on row numbers"),
        ("ID,p\n.,0.1\n.,0.1\n", "", 0, "come more than once, such as '.'"),
        ("id,gene_id,p\n1-Mar,E1,0.1\nTP53,E2,0.5\nMYC,E3,0.7\n", "", 0, "--id-column gene_id"),
    ],
)
def test_a_poor_key_is_named_with_a_better_one(text, flags, status, said):
    assert said in run("decide", "-", *flags.split(), input=text, status=status).stderr


def test_kept_columns_reach_a_spreadsheet_as_text_or_as_the_numbers_that_they_were():
    output = run("decide", "-", "--keep-columns", "--format", "csv", input=TABLE).stdout
    first = next(csv.DictReader(output.splitlines()))
    assert [first[name] for name in ("test", "metric", "note", "change")] == ["hero", "signup", "'=1+1", "-2.5"]
