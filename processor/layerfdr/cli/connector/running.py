"""A connector's ways to run: following, one round with or without Kafka, printing, and the history."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from msgspec import Raw

from layerfdr.cli import flags as shared
from layerfdr.cli.decisions import decision_writer
from layerfdr.cli.job import job
from layerfdr.cli.output import write_json
from layerfdr.cli.session_text import describe_session
from layerfdr.cli.signals import raise_lost_interrupt, until_signalled
from layerfdr.cli.terminal import plural, say, table
from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.records import parse
from layerfdr.reporting.summary import summarise
from layerfdr.reporting.verdict_words import counted
from layerfdr.sources.connector.api import Unreadable
from layerfdr.sources.connector.options import Options
from layerfdr.sources.connector.platform import Platform
from layerfdr.sources.connector.rounds import Round

if TYPE_CHECKING:
    from layerfdr.streaming.kafka.cluster import Cluster
    from layerfdr.streaming.kafka.topics import Topics

NewPlatform = Callable[[], Platform]

_AFTER_A_FAILURE = 60.0
_UNPROVEN = "no guarantee holds for these decisions, since owners may have stopped when the results looked good"


def run(new_platform: NewPlatform, options: Options, flags: shared.Flags) -> None:
    """Exits with 1 if it did one round, in which some experiments were refused."""
    refused = 0
    if flags["print_records"]:
        refused = _print(Round(new_platform(), options, Engine()), flags["history"])
    elif flags["history"]:
        refused = _history(new_platform(), options, flags)
    elif flags["state"]:
        refused = _decide(new_platform(), options, flags)
    elif flags["dry_run"]:
        refused = _preview(new_platform(), options, flags)
    elif flags["once"]:
        refused = _send(new_platform, options, flags)
    else:
        with until_signalled():
            _follow(partial(_send, new_platform, options, flags), flags["interval"])
    sys.exit(1 if refused else 0)


def _sessions(options: Options) -> list[str]:
    return [options.session] if options.after is None else [options.after, options.session]


def _print(round: Round, history: bool) -> int:
    for step in round.history() if history else round.looks(blind=True):
        write_json(Raw(step.value))
    return round.refused


def _history(platform: Platform, options: Options, flags: shared.Flags) -> int:
    from layerfdr.reporting.report import NAIVE, Report

    engine = Engine()
    write = decision_writer(flags["output_format"], engine.session)
    round, report, claims = Round(platform, options, engine), Report(engine), []
    for step in round.history():
        report.add(parse(step.value), step.outcome)
        for decision in decisions_in(step.outcome):
            write(decision)
            if options.verdicts:  # a goal's p-value is one-sided
                is_claimed = decision.verdict is not None and 2 * decision.p_value < NAIVE
            else:
                is_claimed = decision.p_value < NAIVE
            claims += [decision.discovery] * is_claimed
    sys.stdout.flush()
    decided = engine.open[options.session]
    say("", f"{plural(decided.experiments.started, 'finished experiment')}, with {plural(decided.tests, 'result')}.")
    if options.verdicts:
        say("", f"Verdicts: {counted(summarise(options.session, 'open', decided)['verdicts']) or 'none'}.")
        variants = plural(len(claims), "variant")
        say("", f"{sum(claims):,} of the {variants} that improved a goal with p < 0.05 would ship.")
    else:
        print(table(("layer", "discoveries"), list(decided.discoveries.items()), indent="  "), file=sys.stderr)
        say("", f"{sum(claims):,} of the {plural(len(claims), 'result')} with p < 0.05 survive.")
    say("note", _UNPROVEN)
    if flags["report"]:
        report.save(flags["report"], f"{platform.name}'s finished experiments", unproven=_UNPROVEN)
    return round.refused


def _decide(platform: Platform, options: Options, flags: shared.Flags) -> int:
    with job(flags) as (engine, write):
        round = Round(platform, options, engine)
        for step in round.looks():
            for decision in decisions_in(step.outcome):
                write(decision)
    _describe(engine, options)
    return round.refused


def _preview(platform: Platform, options: Options, flags: shared.Flags) -> int:
    """What a worker would decide, if this round were sent."""
    cluster, topics = _connect(flags)
    engine = _read_sessions(cluster, topics, options)
    round, write = Round(platform, options, engine), decision_writer(flags["output_format"], engine.session)
    steps = list(round.looks())
    for step in steps:
        for decision in decisions_in(step.outcome):
            write(decision)
    sys.stdout.flush()
    _describe(engine, options)
    say("note", f"this was a dry run; a real one would send {plural(len(steps), 'record')} to {topics.hypotheses}")
    return round.refused


def _describe(engine: Engine, options: Options) -> None:
    for name in _sessions(options):
        print(describe_session(summarise(name, "open", engine.session(name))), file=sys.stderr)


def _send(new_platform: NewPlatform, options: Options, flags: shared.Flags) -> int:
    from layerfdr.client import Publisher

    cluster, topics = _connect(flags)
    engine = _read_sessions(cluster, topics, options)
    round = Round(new_platform(), options, engine)
    if steps := list(round.looks()):
        with Publisher(cluster, topics.prefix, partitions=flags["partitions"], replication=flags["replication"]) as out:
            for step in steps:
                out.send_bytes(step.session, step.value)
    running = plural(sum(len(engine.open[name].experiments.running) for name in _sessions(options)), "experiment")
    say("", f"Sent {plural(len(steps), 'record')} to {topics.hypotheses}; {running} running.")
    return round.refused


def _connect(flags: shared.Flags) -> tuple["Cluster", "Topics"]:
    from layerfdr.streaming.kafka.cluster import Cluster

    connection, topics = shared.connect(flags)
    return Cluster(connection), topics


def _read_sessions(cluster: "Cluster", topics: "Topics", options: Options) -> Engine:
    """They are read afresh for each round, so the connector has no state of its own to lose."""
    from layerfdr.streaming.index.lookup import SettingsLookup

    engine, lookup = Engine(), SettingsLookup(cluster, topics)
    for name in _sessions(options):
        lookup.copy_into(engine, name)
    return engine


def _follow(one_round: Callable[[], int], interval: float) -> None:
    """Only what a person must put right, such as a wrong key, ends it."""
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
