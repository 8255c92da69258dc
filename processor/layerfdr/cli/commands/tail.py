"""`layerfdr tail`."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.decisions import Write, decision_writer
from layerfdr.cli.output import chosen_format, csv_writer, write_json
from layerfdr.cli.signals import until_signalled
from layerfdr.cli.terminal import safe, say
from layerfdr.engine.session import Session
from layerfdr.errors import LayerFDRError, shown


@click.command()
@shared.cluster
@click.option("--session", help="Only this session.")
@click.option("--verdicts", is_flag=True, help="Only verdicts.")
@click.option("--discoveries", is_flag=True, help="Only discoveries.")
@click.option("--dead-letters", is_flag=True, help="Show what was refused, and why, instead.")
@click.option("--new", is_flag=True, help="Start at the end, rather than at the beginning.")
@click.option("--follow/--no-follow", default=True, help="Wait for more, or stop at the end. Default: follow.")
@shared.output_format
def tail(
    session: str | None,
    verdicts: bool,
    discoveries: bool,
    dead_letters: bool,
    new: bool,
    follow: bool,
    output_format: str | None,
    **flags: Any,
) -> None:
    """Follow the committed decisions, from the beginning, until Ctrl-C.

    \b
    Examples:
      layerfdr tail --session checkout --verdicts
      layerfdr tail --dead-letters --no-follow
    """
    from layerfdr.streaming.formats.outputs import home
    from layerfdr.streaming.kafka.cluster import Cluster
    from layerfdr.streaming.kafka.reader import Reader

    if (verdicts or discoveries) and dead_letters:
        raise click.UsageError(f"--{'verdicts' if verdicts else 'discoveries'} and --dead-letters exclude each other")
    connection, topics = shared.connect(flags)
    cluster, topic = Cluster(connection), topics.dead_letters if dead_letters else topics.decisions
    output_format = chosen_format(output_format)
    if dead_letters:
        show = _dead_letters(session, output_format)
    else:
        show = _decisions(session, verdicts, discoveries, decision_writer(output_format, partial(_find_session, flags)))
    with until_signalled(), Reader(connection) as reader:
        if follow and not cluster.describe(topic):
            say("note", f"waiting for a worker to create {topic}")
            while not cluster.describe(topic):
                time.sleep(0.5)
        count = topics.require(cluster, topic).partitions
        if session and not dead_letters:
            _check_session(cluster, topics, session, must_exist=not follow)
        partitions = [home(session, count)] if session and not dead_letters else range(count)
        starts = cluster.offsets(topic, partitions, "committed" if new else "start")
        ends = None if follow else cluster.offsets(topic, partitions, "committed")
        for messages in reader.read_all(topic, starts, ends):
            for message in messages:
                show(message)
            sys.stdout.flush()


def _check_session(cluster: Any, topics: Any, session: str, must_exist: bool) -> None:
    """Catches a misspelt name where that is quick, and the credentials may read the changelog."""
    from layerfdr.reporting.sessions import UnknownSession, known_session
    from layerfdr.streaming.index.follower import SessionFollower
    from layerfdr.streaming.kafka.cluster import Denied

    try:
        if cluster.describe(topics.changelog) and (follower := SessionFollower(cluster, topics)).refresh(seconds=1):
            known_session(follower.index, session)
    except Denied:
        pass
    except UnknownSession as unknown:
        if must_exist:
            raise
        say("note", f"{unknown} (waiting for it)")


def _find_session(flags: shared.Flags, name: str) -> Session | None:
    """For the columns of CSV. The credentials may be good for the decisions alone."""
    from layerfdr.cli.stored import InKafka

    try:
        return InKafka(flags).session(name)
    except LayerFDRError:
        return None


def _decisions(session: str | None, verdicts: bool, discoveries: bool, write: Write) -> Callable[[Any], None]:
    from layerfdr.client import read_decision

    key = session and session.encode()

    def show(message: Any) -> None:
        if not key or message.key() == key:
            decision = read_decision(message.value(), message.topic())
            if (decision.verdict or not verdicts) and (decision.discovery or not discoveries):
                write(decision)

    return show


def _dead_letters(session: str | None, output_format: str) -> Callable[[Any], None]:
    from layerfdr.streaming.formats.outputs import describe_dead_letter
    from layerfdr.streaming.kafka.reader import headers_of

    write_csv, started = csv_writer(), False

    def show(message: Any) -> None:
        nonlocal started
        letter = describe_dead_letter(message.key(), message.value(), headers_of(message))
        if session and session != (letter["session"] or letter["key"]):
            return
        if output_format == "jsonl":
            write_json(letter)
        elif output_format == "csv":
            if not started:
                write_csv(letter)
            write_csv(letter.values())
        else:
            where = f"partition {letter['partition']}, offset {letter['offset']}"
            print(safe(f"{letter['code']} ({where}): {letter['message']}") + f"\n    {shown(letter['value'])}")
        started = True

    return show
