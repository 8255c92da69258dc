"""`layerfdr dev`."""

import secrets
from functools import partial
from typing import Any

import click

from layerfdr.cli import serving
from layerfdr.cli.signals import until_signalled
from layerfdr.cli.terminal import say


@click.command()
@serving.kafka_port
@serving.worker_flags
def dev(**flags: Any) -> None:
    """Run a local Kafka, a worker and the dashboard, until Ctrl-C.

    The data stays for the next run. With --bootstrap it uses that cluster, and starts none. It takes records
    over HTTP too, and prints a curl line that sends one.

    \b
    Example:
      layerfdr dev      # then, in another terminal:
      layerfdr send results.csv --layers team,metric
    """
    with until_signalled():
        given = serving.given_write_token()
        token = given or secrets.token_urlsafe(18)
        invite = partial(_invite, "$LAYERFDR_HTTP_WRITE_TOKEN" if given else token)
        if flags["bootstrap"] or flags["client_properties"]:
            serving.work(flags, token, invite)
        else:
            with serving.local_kafka(flags) as kafka:
                serving.work({**flags, "bootstrap": kafka.bootstrap}, token, invite, kafka.check_running)


def _invite(token: str, url: str) -> None:
    """To the person who has started `dev`. It is no part of the log."""
    record = (
        '{"type": "experiment", "session": "first-try", "experiment": "one-click", "groups": {"team": "payments"}, '
        '"results": [{"id": "b/revenue", "groups": {"metric": "revenue"}, "estimate": 0.016, "std_error": 0.004}]}'
    )
    url = url.replace("0.0.0.0", "127.0.0.1").replace("[::]", "[::1]")
    say("", "To send an experiment, and get its decision:")
    say("", f"curl '{url}/api/records?wait=30' -H \"Authorization: Bearer {token}\" -d '{record}'")
