"""Small tables that were once read wrongly, each with what is right for it in `misread/cases.json`."""

import json
from pathlib import Path

import pytest

from tests.support import json_lines
from tests.support.cli import run

FOLDER = Path(__file__).with_name("misread")
CASES = {case["file"]: case for case in json.loads((FOLDER / "cases.json").read_text())}


@pytest.mark.parametrize("file", CASES)
def test_it_is_read_rightly(file):
    case = CASES[file]
    result = run("decide", FOLDER / file, *case["flags"], status=case["status"])
    if "decides" in case:
        decided = {each["id"]: each.get("raw_p_value", each["p_value"]) for each in json_lines(result.stdout)}
        assert list(decided) == list(case["decides"])
        assert decided == pytest.approx(case["decides"], rel=1e-5, abs=0)
    assert bool(result.stdout) == (case["status"] != 2)
    assert [words for words in case.get("says", ()) if words not in result.stderr] == []
