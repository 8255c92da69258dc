"""`--metrics FILE`."""

import io

import pandas as pd
import pytest

from layerfdr.sources.files.metrics_file import read_metrics
from layerfdr.sources.files.options import FileError
from layerfdr.sources.metric_roles import MetricRole

HEADER = "metric,role,good,margin\n"
CLEAN = HEADER + "1,goal,up,\nwait,guardrail,down,0.025\nback,secondary,,\n"
ROLES = [MetricRole("1", "goal", "up"), MetricRole("wait", "guardrail", "down", 0.025), MetricRole("back", "secondary")]


def read(path):
    return read_metrics(str(path), relative=True, note=lambda message: None).planned("any", {"1", "back"})


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Our metrics\n\nMetric;Role;Good;Margin;Owner\n1;Goal;UP;;x\nwait;guardrail;down;2,5%;y\nback;secondary\n",
        "role\tmetric\tgood\tmargin\texperiment\ngoal\t1\tup\tNA\tNA\n# slow\n"
        "guardrail\twait\tdown\t2.5%\nsecondary\tback",
    ],
)
def test_it_is_read_as_people_type_it(tmp_path, text):
    (tmp_path / "m").write_text(text)
    assert read(tmp_path / "m") == ROLES


@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: frame.to_excel(path, index=False),
        lambda frame, path: frame.to_parquet(path),
        lambda frame, path: frame.to_json(path, orient="records"),
    ],
)
def test_it_may_have_any_format(tmp_path, save):
    save(pd.read_csv(io.StringIO(CLEAN)), tmp_path / "m.xlsx")
    assert read(tmp_path / "m.xlsx") == ROLES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header with the columns 'metric' and 'role'"),
        ("metric,role,good,margins\n", "'margins' is unknown; did you mean 'margin'"),
        ("metric,role,role\n", "'role' twice"),
        (HEADER + "a,gaol,up,\n", "line 2: role must be .* did you mean 'goal'"),
        (HEADER + "a,goal,,\n", "line 2: good, for the goal 'a', must be up or down"),
        (HEADER + ",goal,up,\n", "line 2: the metric"),
        (HEADER + "a,goal,up,2%\n", "only a guardrail has a margin"),
        (HEADER + "a,guardrail,up,-2%\n", "above 0, not '-2%'"),
        (HEADER + "a,guardrail,up,2\n", "is the margin '2' a percentage"),
        (HEADER + "a,guardrail,up,20 ms\n", "'20 ms' is not a number"),
        (HEADER + "a,guardrail,up,0,02\n", "line 2 has more cells"),
        (HEADER + "a,goal,up,\na,secondary,,\n", "lines 2 and 3 both give the role of 'a'"),
        (HEADER + "a,guardrail,up,\n", "no goal, and no guardrail with a margin"),
        ("metric,role,good,absolute\na,goal,up,ms\n", "absolute must be true or false"),
    ],
)
def test_a_fault_refuses_it_by_name(tmp_path, text, cause):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(FileError, match=f"--metrics .*m.csv: .*{cause}"):
        read(tmp_path / "m.csv")
