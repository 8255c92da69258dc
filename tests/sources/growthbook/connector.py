"""`layerfdr growthbook` against a stand-in, in this process."""

from layerfdr.engine import Engine
from layerfdr.operations.state_file.state import read_state
from tests.sources.growthbook.stand_in import KEY
from tests.support import json_lines
from tests.support.cli import run
from tests.support.schemas import validate


class Connector:
    """Experiments are planned for 10 days. `said` is the latest run's standard error."""

    def __init__(self, url, state):
        self.arguments = ["growthbook", "--url", url, "--since", "2026-01-01", "--planned-days", "10"]
        self.state, self.said = state, ""

    def run(self, *flags, status=0):
        result = run(*self.arguments, *flags, status=status)
        assert KEY not in result.stdout + result.stderr
        self.said = result.stderr
        return json_lines(result.stdout)

    def records(self, *flags, status=0):
        """Without the `open`."""
        records = self.run("--print", *flags, status=status)
        for record in records:
            validate(record["type"], record)
        return records[1:]

    def look(self, *flags):
        """The results of the last record, by id."""
        return {result["id"]: result for result in self.records(*flags)[-1]["results"]}

    def decide(self, *flags, status=0):
        return self.run("--state", self.state, *flags, status=status)

    @property
    def session(self):
        read_state(self.state, engine := Engine())
        return engine.session("growthbook")

    @property
    def running(self):
        return self.session.running
