"""`layerfdr demo` with no file."""

import re

import pytest

from tests.support import layerfdr


@pytest.mark.broker
def test_it_ends_in_verdicts_on_a_kafka_of_its_own_with_no_java_on_the_path(tmp_path):
    result = layerfdr("demo", env={"PATH": "", "JAVA_HOME": "", "TMPDIR": str(tmp_path)}, timeout=280)
    assert (result.returncode, "warning" in result.stderr) == (0, False), result.stderr
    assert re.search(r"^Ship +launches +exp-\d+ +variant-\d +\d+% +The goal metric-\d+ improved", result.stdout, re.M)
    rows = re.findall(r"^(verdicts|p < 0.05 at the first good look) +(\d+) of (\d+)", result.stdout, re.M)
    by_verdicts, by_habit = (int(false) / int(shipped) for _, false, shipped in rows)
    assert by_verdicts <= 0.05 < 0.15 < by_habit
    assert re.search(r"Verdicts on 400 variants: \d+ ship, .*\nAudit passed", result.stdout)
    assert len(result.stdout.splitlines()) <= 24
    assert list(tmp_path.iterdir()) == []


@pytest.mark.long
def test_a_method_that_gives_no_verdicts_shows_why_layers_matter(rig):
    result = rig.cli("demo", "--method", "saffron")
    assert (result.returncode, "warning" in result.stderr) == (0, False), result.stderr
    rows = re.findall(r"^(\w+) +saffron, (with|without) .* (\d+)%$", result.stdout, re.M)
    false_share = {(layer, how): int(share) for layer, how, share in rows}
    for layer in ("team", "metric"):
        assert 2 * false_share[layer, "with"] < false_share[layer, "without"]
