"""Where `open`, `stop` and `retract` put their records: in a state file, or in Kafka. They put all, or none."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click
import msgspec

from layerfdr.cli import flags as shared
from layerfdr.cli.job import job, job_flags
from layerfdr.cli.terminal import plural, say
from layerfdr.common.limits import as_name
from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.decision import Decision
from layerfdr.engine.records import parse
from layerfdr.engine.session import Session
from layerfdr.engine.validation import check_for_any_session
from layerfdr.errors import LayerFDRError, Refusal, shown, suggestion

of_experiments = shared.together(
    click.argument("experiments", metavar="EXPERIMENT...", nargs=-1, required=True),
    click.option("--session", default="default", help="The experiments' session. Default: default."),
    click.option("--date", help="A date for the verdicts, as 2027-02-08."),
    job_flags,
    shared.cluster,
)


class Destination:
    """Its engine has the session as the records will find it, unless it `is_blind`."""

    def __init__(self, name: str, engine: Engine) -> None:
        self.name, self.engine, self.is_blind = name, engine, False
        self.values: list[bytes] = []
        self.decisions: list[Decision] = []

    def put(self, fields: Mapping[str, Any]) -> None:
        given = {name: value for name, value in fields.items() if value is not None}
        try:
            value = msgspec.json.encode(given | {"session": self.name})
        except UnicodeError:
            raise LayerFDRError("nothing was changed, since an argument is not valid Unicode") from None
        check_for_any_session(record := parse(value))
        self.values.append(value)
        if not self.is_blind:
            if isinstance(outcome := self.engine.apply(record, {"line": len(self.values)}), Refusal):
                raise LayerFDRError(f"nothing was changed, since {outcome}")
            self.decisions += decisions_in(outcome)

    def session_with(self, experiments: tuple[str, ...]) -> Session:
        if (session := self.engine.open.get(self.name)) is None:
            if self.engine.status(self.name) == "closed":
                raise LayerFDRError(f"session {shown(self.name)} is closed")
            nearest = suggestion(self.name, self.engine.open) or "; name it with --session"
            raise LayerFDRError(f"there is no session {shown(self.name)}{nearest}")
        register = session.experiments
        for name in experiments:
            if not register.knows(name):
                nearest = suggestion(name, [*register.running, *register.ended])
                cause = f"session {shown(self.name)} has no experiment {shown(name)}{nearest}"
                raise LayerFDRError(f"nothing was changed, since {cause}")
        return session


@contextmanager
def destination(name: str, flags: shared.Flags, opens: bool = False) -> Iterator[Destination]:
    name = as_name(name, "the session")
    if flags["state"] and not opens:
        from layerfdr.cli.stored import require_state

        require_state(flags["state"])
    if flags["state"] or flags["output"]:
        with job(flags) as (engine, write):
            yield (target := Destination(name, engine))
            for decision in target.decisions:
                write(decision)
        return

    from layerfdr.client import Publisher
    from layerfdr.streaming.index.lookup import SettingsLookup
    from layerfdr.streaming.kafka.cluster import Cluster, Denied

    connection, topics = shared.connect(flags)
    cluster, target = Cluster(connection), Destination(name, Engine())
    try:
        SettingsLookup(cluster, topics).copy_into(target.engine, name)
    except Denied:
        target.is_blind = True
        say("note", "these credentials may not read the session, so a wrong name will show only as a dead letter")
    yield target
    if target.values and not flags["dry_run"]:
        new_topic = {setting: flags.get(setting) for setting in ("partitions", "replication")}
        with Publisher(cluster, topics.prefix, **new_topic) as publisher:
            for value in target.values:
                publisher.send_bytes(name, value)
    sent, gets = ("Would send", "would get") if flags["dry_run"] else ("Sent", "gets")
    say("", f"{sent} {plural(len(target.values), 'record')} to {topics.hypotheses}.")
    for each in target.decisions:
        if each.verdict:
            before = f", in place of {each.replaces}" if each.replaces else ""
            say("", f"  {each.experiment}: {each.id} {gets} the verdict {each.verdict}{before}")
