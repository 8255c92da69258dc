"""`layerfdr plan`."""

from typing import Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.output import write_json
from layerfdr.cli.terminal import paragraph, progress, say, table


@click.command()
@click.option("--group", multiple=True, metavar="LAYER=GROUP", help="The experiment's group, such as team=payments.")
@click.option("--goal", metavar="METRIC", help="The metric that should improve. Default: the one goal in --metrics.")
@click.option("--rate", metavar="RATE", help="The goal's rate in the control, such as 0.05 or 5%.")
@click.option("--mean", metavar="NUMBER", help="Or else its mean for each user, with --sd.")
@click.option("--sd", metavar="NUMBER", help="Its standard deviation from user to user.")
@click.option("--lift", metavar="SHARE", help="The relative change to find, such as 3%; negative if down is good.")
@click.option("--days", metavar="NUMBER", help="In place of --lift: tell the smallest lift that these days can find.")
@click.option("--users-per-day", metavar="NUMBER", help="How many enter the experiment, in all arms together.")
@click.option("--variants", metavar="NUMBER", help="How many there are, besides the control. Default: 1.")
@click.option("--power", metavar="SHARE", help="The chance to ship, if the lift is real. Default: 0.8.")
@click.option("--metrics", type=shared.FILE, help="The table of metrics' roles and margins, as for `decide`.")
@click.option("--experiment", metavar="NAME", help="Use the rows of --metrics that name this experiment too.")
@click.option(
    "--guardrail",
    multiple=True,
    metavar="NAME:KEY=VALUE,...",
    help="Size a guardrail too, from its rate, or its mean and sd. Give its margin unless --metrics does.",
)
@click.option("--secondary", multiple=True, metavar="METRIC", help="A secondary metric that --metrics lacks.")
@click.option("--earliest", metavar="SHARE", help="As in the plan. Default: 0.5.")
@click.option("--margin-alpha", metavar="ALPHA", help="As in the plan. Default: 0.05.")
@click.option("--session", help="The session that the experiment will join. Default: default.")
@click.option("--alpha", metavar="ALPHA", help="For a session that does not exist yet. Default: 0.05.")
@shared.state("Read this state file, and not Kafka. One that does not exist stands for a new session.")
@shared.cluster
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def plan(as_json: bool, **flags: Any) -> None:
    """Tell how many users and days an experiment needs.

    It works from the level that the experiment would get if it started now. It starts nothing, and changes nothing.

    \b
    Examples:
      layerfdr plan --group team=payments --goal purchase --rate 0.05 --lift 3% --users-per-day 20000
      layerfdr plan --state budget.json --goal revenue --mean 12 --sd 40 --days 14 --users-per-day 20000
      layerfdr plan --metrics metrics.csv --rate 5% --lift 3% --guardrail latency:mean=320,sd=150
    """
    from layerfdr.advice import size_words
    from layerfdr.advice.question import read_question
    from layerfdr.advice.size import size_of
    from layerfdr.cli.stored import next_met

    roles = None
    if flags["metrics"]:
        from layerfdr.sources.files.metrics_file import read_metrics

        roles = read_metrics(flags["metrics"], relative=True, note=lambda message: say("note", message))
    question = read_question(flags, "--", roles)
    with progress("reading"):
        engine = next_met(flags, question.session)
    size = size_of(question, engine)
    if size.new_session:
        say("note", _why_new(flags, question.session, engine.names()))
    for note in size.notes:
        say("note", note)
    if as_json:
        write_json(size)
        return
    print(paragraph(size_words.answer(size)), end="\n\n")
    for reason in size_words.reasons(size):
        print(paragraph(reason))
    if needs := size_words.needs(size):
        print("\n" + table(*needs, indent="  "))
    print("\n" + paragraph(size_words.ESTIMATE))


def _why_new(flags: shared.Flags, name: str, known: list[str]) -> str:
    """A slip in a path or a name would otherwise give a new session's level in silence."""
    if (state := flags["state"]) and not state.exists():
        return f"the state file {state} does not exist, so this is a new session"
    others = f"it has {', '.join(map(repr, known[:5]))}" if known else "`layerfdr status` lists those that exist"
    return f"{state or 'Kafka'} has no session {name!r}, so this is a new session; {others}. --session names one"
