"""`layerfdr worker`."""

from typing import Any

import click

from layerfdr.cli import serving
from layerfdr.cli.signals import until_signalled


@click.command()
@serving.worker_flags
def worker(**flags: Any) -> None:
    """Run the stream processor, until SIGTERM or Ctrl-C.

    It creates and checks its topics. Workers with the same --prefix share the partitions.

    \b
    Example:
      layerfdr worker --bootstrap kafka:9092 --data-dir /var/lib/layerfdr
    """
    with until_signalled():
        serving.work(flags, serving.given_write_token())
