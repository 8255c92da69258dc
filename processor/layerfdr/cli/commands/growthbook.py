"""`layerfdr growthbook`."""

import re
import sys
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from math import isfinite
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.decisions import decision_writer
from layerfdr.cli.job import job
from layerfdr.cli.output import write_json
from layerfdr.cli.session_text import describe_session
from layerfdr.cli.signals import raise_lost_interrupt, until_signalled
from layerfdr.cli.terminal import plural, say, table
from layerfdr.common.limits import as_name
from layerfdr.engine import Engine, decisions_in
from layerfdr.errors import LayerFDRError
from layerfdr.reporting.summary import summarise

if TYPE_CHECKING:
    from layerfdr.sources.connector.rounds import Round

NewRound = Callable[[Engine], "Round"]

_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600}
_AFTER_A_FAILURE = 60.0
_UNPROVEN = "no guarantee holds for these decisions, since owners may have stopped when the results looked good"
#: The shared flags whose defaults are other ones here.
_HELP = {
    "session": "Default: growthbook.",
    "method": "One of portfolio, lond, lond-modified, lord++. Default: portfolio.",
    "layers": "Of project, metric, owner, and the keys of custom fields. Default: project,metric.",
}


def _date(ctx: click.Context, param: click.Parameter, text: str | None) -> datetime | None:
    from layerfdr.sources.growthbook.replies import moment

    if text is not None and moment(text) is None:
        raise click.BadParameter("write it as 2026-01-31, or 2026-01-31T09:00:00+01:00")
    return moment(text or "")


def _duration(ctx: click.Context, param: click.Parameter, text: str) -> float:
    match = re.fullmatch(r"([0-9]{1,5}(?:\.[0-9]+)?) ?([smh]?)", text)
    if not match or not float(match[1]):
        raise click.BadParameter("write it as seconds, or as 90s, 30m or 6h")
    return float(match[1]) * _SECONDS[match[2]]


def _days(ctx: click.Context, param: click.Parameter, days: float | None) -> float | None:
    if days is not None and not (isfinite(days) and days > 0):
        raise click.BadParameter("it must be a number above 0")
    return days


def _own_setting(name: str, **attributes: Any) -> Callable[[shared.Command], shared.Command]:
    variable = "LAYERFDR_GROWTHBOOK_" + name.removeprefix("--").upper().replace("-", "_")
    return click.option(name, envvar=variable, show_envvar=True, **attributes)


@click.command()
@_own_setting("--url", required=True, help="GrowthBook's API, such as http://growthbook:3100.")
@_own_setting("--since", metavar="DATE", callback=_date, help="Take the phases that started then (UTC) or later.")
@_own_setting("--planned-days", type=float, callback=_days, help="How long an experiment is planned to run.")
@click.option("--planned-days-field", metavar="KEY", help="A custom field that overrides --planned-days.")
@click.option("--secondary", is_flag=True, help="Test the secondary metrics as well as the goals.")
@click.option("--interval", metavar="TIME", default="1h", callback=_duration, help="Between rounds. Default: 1h.")
@click.option("--once", is_flag=True, help="Do one round.")
@shared.state("Do one round with no Kafka, print its decisions, and keep the session here.")
@shared.output
@shared.dry_run
@click.option("--print", "print_records", is_flag=True, help="Only print one round's records.")
@click.option("--history", is_flag=True, help="Decide the finished experiments, with no Kafka and no guarantee.")
@click.option("--app-url", help="GrowthBook's web app, for links. Default: guessed from --url.")
@click.option("--timeout", metavar="TIME", default="30s", callback=_duration, help="For each request. Default: 30s.")
@shared.after
@shared.output_format
@shared.report
@shared.cluster
@shared.new_topics
@shared.settings
def growthbook(**flags: Any) -> None:
    """Follow GrowthBook's experiments, and send their results to Kafka, until SIGTERM or Ctrl-C.

    The key is read from LAYERFDR_GROWTHBOOK_KEY, and nothing is written to GrowthBook. One round exits with 1 if
    some experiments were refused, and with 2 if GrowthBook or Kafka could not be used.

    \b
    Examples:
      layerfdr growthbook --url http://growthbook:3100 --history
      layerfdr growthbook --url http://growthbook:3100 --since 2026-01-01 --planned-days 14
    """
    _check_modes(flags)
    session = as_name("growthbook" if flags["session"] is None else flags["session"], "--session")
    new_round, refused = _rounds(flags, session), 0
    if flags["print_records"]:
        refused = _print(new_round(Engine()), flags["history"])
    elif flags["history"]:
        refused = _history(new_round, session, flags)
    elif flags["state"]:
        refused = _decide(new_round, session, flags)
    elif flags["once"]:
        refused = _send(new_round, session, flags)
    else:
        with until_signalled():
            _follow(partial(_send, new_round, session, flags), flags["interval"])
    sys.exit(1 if refused else 0)


for _parameter in growthbook.params:
    if isinstance(_parameter, click.Option) and _parameter.name in _HELP:
        _parameter.help = _HELP[_parameter.name]


def _check_modes(flags: shared.Flags) -> None:
    if flags["state"] and (flags["history"] or flags["print_records"]):
        raise LayerFDRError(
            f"--state does not go with {'--history' if flags['history'] else '--print'}, which keeps none"
        )
    if flags["after"] is not None and (flags["history"] or flags["print_records"]):
        raise LayerFDRError(
            f"--after does not go with {'--history' if flags['history'] else '--print'}, which reads no session"
        )
    if flags["output_format"] and (flags["print_records"] or not (flags["state"] or flags["history"])):
        raise LayerFDRError("--format applies to the decisions that --state and --history print")
    if flags["report"] and (flags["print_records"] or not flags["history"]):
        raise LayerFDRError("--report applies to the decisions of --history")
    if flags["history"]:
        return
    if flags["since"] is None:
        raise LayerFDRError(
            "give --since DATE: each experiment that started then or later spends from the session's budget. "
            "To look at the past, use --history"
        )
    if flags["planned_days"] is None and not flags["planned_days_field"]:
        raise LayerFDRError("give --planned-days: GrowthBook does not know how long an experiment is meant to run")


def _rounds(flags: shared.Flags, session: str) -> NewRound:
    from layerfdr.sources.connector.options import Options
    from layerfdr.sources.connector.rounds import Round
    from layerfdr.sources.growthbook.api import GrowthBookApi
    from layerfdr.sources.growthbook.phases import GrowthBook

    api = GrowthBookApi(flags["url"], flags["timeout"], partial(say, "note"))
    app_url = api.checked_url(flags["app_url"] or api.usual_app_url, "--app-url")
    options = Options(
        session=session,
        given=shared.given_settings(flags),
        say=say,
        **{name: flags[name] for name in ("since", "planned_days", "planned_days_field", "secondary", "after")},
    )
    return lambda engine: Round(GrowthBook(api, app_url), options, engine)


def _sessions(session: str, flags: shared.Flags) -> list[str]:
    return [session] if flags["after"] is None else [as_name(flags["after"], "--after"), session]


def _print(round: "Round", history: bool) -> int:
    from msgspec import Raw

    for step in round.history() if history else round.looks(blind=True):
        write_json(Raw(step.value))
    return round.refused


def _history(new_round: NewRound, session: str, flags: shared.Flags) -> int:
    from layerfdr.engine.records import parse
    from layerfdr.reporting.report import Report

    engine = Engine()
    write = decision_writer(flags["output_format"], engine.session)
    round, report, significant, survivors = new_round(engine), Report(engine), 0, 0
    for step in round.history():
        report.add(parse(step.value), step.outcome)
        for decision in decisions_in(step.outcome):
            write(decision)
            if decision.p_value < 0.05:
                significant += 1
                survivors += decision.discovery
    sys.stdout.flush()
    decided = engine.open[session]
    say("", f"{plural(decided.experiments.started, 'finished experiment')}, with {plural(decided.tests, 'result')}.")
    print(table(("layer", "discoveries"), list(decided.discoveries.items()), indent="  "), file=sys.stderr)
    say("", f"{survivors:,} of the {plural(significant, 'result')} with p < 0.05 survive.")
    say("note", _UNPROVEN)
    if flags["report"]:
        report.save(flags["report"], "GrowthBook's finished experiments", unproven=_UNPROVEN)
    return round.refused


def _decide(new_round: NewRound, session: str, flags: shared.Flags) -> int:
    with job(flags) as (engine, write):
        round = new_round(engine)
        for step in round.looks():
            for decision in decisions_in(step.outcome):
                write(decision)
    for name in _sessions(session, flags):
        print(describe_session(summarise(name, "open", engine.session(name))), file=sys.stderr)
    return round.refused


def _send(new_round: NewRound, session: str, flags: shared.Flags) -> int:
    """The session is read afresh for each round, so the connector has no state of its own to lose."""
    from layerfdr.client import Publisher
    from layerfdr.streaming.index.lookup import SettingsLookup
    from layerfdr.streaming.kafka.cluster import Cluster

    connection, topics = shared.connect(flags)
    cluster, engine = Cluster(connection), Engine()
    lookup, names = SettingsLookup(cluster, topics), _sessions(session, flags)
    for name in names:
        lookup.copy_into(engine, name)
    round = new_round(engine)
    if steps := list(round.looks()):
        with Publisher(cluster, topics.prefix, partitions=flags["partitions"], replication=flags["replication"]) as out:
            for step in steps:
                out.send_bytes(step.session, step.value)
    running = plural(sum(len(engine.open[name].experiments.running) for name in names), "experiment")
    say("", f"Sent {plural(len(steps), 'record')} to {topics.hypotheses}; {running} running.")
    return round.refused


def _follow(one_round: Callable[[], int], interval: float) -> None:
    """Only what a person must put right, such as a wrong key, ends it."""
    from layerfdr.sources.connector.api import Unreadable
    from layerfdr.streaming.kafka.cluster import Unavailable

    while True:
        next_round = time.monotonic() + interval
        try:
            one_round()
        except (Unreadable, Unavailable) as error:
            pause = min(interval, _AFTER_A_FAILURE)
            say("warning", f"this round failed, and the next is in {pause:g} s: {error}")
            next_round = time.monotonic() + pause
        raise_lost_interrupt()
        time.sleep(max(0.0, next_round - time.monotonic()))
