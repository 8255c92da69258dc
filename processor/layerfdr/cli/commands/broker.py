"""`layerfdr broker`."""

import time
from typing import Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli import serving
from layerfdr.cli.signals import until_signalled


@click.command()
@serving.kafka_port
@shared.data_dir
def broker(**flags: Any) -> None:
    """Run a local Apache Kafka on loopback, until Ctrl-C.

    It needs no Java and no Docker, downloads Kafka once, and keeps its data between runs.

    \b
    Example:
      layerfdr broker --port 9092
    """
    with until_signalled(), serving.local_kafka(flags) as kafka:
        while True:
            kafka.check_running()
            time.sleep(0.2)
