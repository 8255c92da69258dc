"""`layerfdr growthbook`."""

from functools import partial
from typing import Any

import click

from layerfdr.cli.connector.flags import connector_flags, read_options, reword
from layerfdr.cli.terminal import say


@click.command()
@connector_flags("GrowthBook", "http://growthbook:3100")
@click.option(
    "--sequential",
    is_flag=True,
    envvar="LAYERFDR_GROWTHBOOK_SEQUENTIAL",
    show_envvar=True,
    help="Confirm that GrowthBook has the licence for sequential testing.",
)
def growthbook(**flags: Any) -> None:
    """Follow GrowthBook's experiments, and send their results to Kafka, until SIGTERM or Ctrl-C.

    The key is read from LAYERFDR_GROWTHBOOK_KEY, and nothing is written to GrowthBook. One round exits with 1 if
    some experiments were refused, and with 2 if GrowthBook or Kafka could not be used.

    \b
    Examples:
      layerfdr growthbook --url http://growthbook:3100 --verdicts --history
      layerfdr growthbook --url http://growthbook:3100 --verdicts --since 2026-01-01 --planned-days 14
    """
    from layerfdr.cli.connector.running import run
    from layerfdr.sources.growthbook.api import GrowthBookApi
    from layerfdr.sources.growthbook.phases import GrowthBook

    options = read_options(flags, default_session="growthbook")
    api = GrowthBookApi(flags["url"], flags["timeout"], partial(say, "note"))
    app_url = api.checked_url(flags["app_url"] or api.usual_app_url, "--app-url")
    run(partial(GrowthBook, api, app_url, flags["sequential"]), options, flags)


reword(growthbook, "growthbook", "Of project, metric, owner, and the keys of custom fields. Default: project,metric.")
