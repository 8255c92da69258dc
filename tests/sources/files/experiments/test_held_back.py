"""Where decisions are kept, a slip in a table ends no experiment, and the mended table is taken."""

import pytest

from tests.sources.files.experiments.test_experiments import decide, essence
from tests.support import ROOT

FLAGS = ("--experiment-column", "test", "--progress-column", "done", "--arm-column", "variant")
FLAGS += ("--stopped-column", "over", "--layers", "team")
HEADER = "test,team,done,over,metric,variant,users,conversions\n"
EARLY = "A,t,0.5,,m,control,1000,100\nA,t,0.5,,m,b,1000,101\nA,t,0.5,,m,c,1000,101\n"
LAST = "A,t,1,,m,control,4000,400\nA,t,1,,m,b,4000,400\nA,t,1,,m,c,4000,600\n"
OTHER = "B,t,1,,m,control,900,90\nB,t,1,,m,b,900,91\n"


@pytest.fixture(params=["experiments", "plans"])
def night(request, tmp_path):
    (roles := tmp_path / "roles.csv").write_text("metric,role,good\nm,goal,up\n")
    flags = (*FLAGS, *("--metrics", roles) * (request.param == "plans"))
    return lambda rows, state, status=0: decide(HEADER + rows, *flags, "--state", tmp_path / state, status=status)


@pytest.mark.parametrize(
    ("sound", "slip"),
    [
        (LAST, LAST.replace("600", "#REF!")),
        (LAST, LAST.replace("control,4000", "control,4")),
        (LAST, LAST.replace("control", "contrl")),
        (LAST, LAST.replace("1,,m,c,", "one,,m,c,")),
        (LAST, LAST.replace("m,c,", "m,,")),
        (LAST, LAST.replace("4000,600", "4,000,600")),
        (LAST, LAST.replace("4000,", "700,")),
        (LAST, LAST.replace("600", "?") + LAST.replace(",1,", ",1.1,")),
        (LAST.replace("1,,", "0.7,yes,"), LAST.replace("1,,", "0.7,yes,").replace("600", "?")),
        (LAST.replace("1,,", "0.7,yes,"), LAST.replace("1,,", "0.7,yse,")),
    ],
    ids=range(10),
)
def test_a_last_look_with_a_slip_waits_while_other_experiments_are_decided(night, sound, slip):
    first, said = night(EARLY + OTHER + slip, "slipped", status=1)
    assert {each["experiment"] for each in first} == {"B"}
    assert "the look at experiment 'A' at progress" in said.partition("is held back")[0]
    assert "Mend the file" in said
    second, _ = night(EARLY + OTHER + sound, "slipped")
    assert essence(first + second) == essence(night(EARLY + OTHER + sound, "sound")[0])
    assert second


def test_a_first_look_that_has_lost_a_row_waits_too(night):
    assert "would start the experiment without" in night(EARLY.replace("m,c,", "m,,"), "state", status=1)[1]
    assert any(each["discovery"] for each in night(EARLY + LAST, "state")[0])


def test_a_bad_cell_in_an_earlier_look_holds_nothing_back(night):
    decisions, said = night(EARLY.replace("101", "?") + LAST, "state", status=1)
    assert (any(each["discovery"] for each in decisions), "held back" in said) == (True, False)


def test_with_nothing_kept_the_result_is_decided_and_the_message_says_no_more():
    decisions, said = decide(HEADER + LAST.replace("600", "?"), *FLAGS, status=1)
    assert (len(decisions), "1 result left without evidence" in said, "spends nothing" in said) == (2, True, False)


def test_a_look_that_is_too_large_is_named_by_its_experiment():
    table = "test,id,p\n" + "".join(f"huge,{'x' * 200}{n},0.5\n" for n in range(1500)) + "small,a,0.5\n"
    decisions, said = decide(table, "--experiment-column", "test", status=1)
    assert (len(decisions), "experiment 'huge' (1,500 rows)" in said, "1 row refused" in said) == (1, True, False)


def test_send_holds_back_too_and_a_dry_run_creates_no_topic(rig, tmp_path):
    (path := tmp_path / "night.csv").write_text(HEADER + LAST.replace("600", "?") + OTHER)
    dry = rig.cli("send", ROOT / "examples/results.csv", "--dry-run")
    assert (dry.returncode, "Would send 60 hypotheses" in dry.stderr) == (0, True)
    assert rig.cluster.describe(rig.topics.hypotheses, rig.topics.decisions, rig.topics.changelog) == {}
    sent = rig.cli("send", path, *FLAGS)
    assert (sent.returncode, "held back" in sent.stderr, "Sent 1 look" in sent.stderr) == (1, True, True)
    assert not any(b'"A"' in message.value() for message in rig.read(rig.topics.hypotheses))
