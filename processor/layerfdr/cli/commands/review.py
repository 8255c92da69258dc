"""`layerfdr review`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from layerfdr.cli import flags as shared
from layerfdr.cli.output import write_json
from layerfdr.cli.terminal import paragraph, progress, safe, say, table
from layerfdr.errors import LayerFDRError, shown

if TYPE_CHECKING:
    from layerfdr.advice.review import Review
    from layerfdr.advice.words import Table

_ROWS, _HARMS = 40, 10


@click.command()
@click.argument("session")
@click.option("--since", metavar="DATE", help="The first day, month, quarter or year: 2027-02-08, 2027-02, 2027-Q1.")
@click.option("--until", metavar="DATE", help="The last one, which is included.")
@click.option("--by", metavar="GROUP", help="The kind of group to count by. Default: team, or else the first layer.")
@shared.state()
@shared.cluster
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@shared.report
def review(session: str, as_json: bool, report: Path | None, **flags: Any) -> None:
    """Review a session: its verdicts, what they gained, and the health of its budget.

    Dates are those that the looks carried. A verdict with no date counts only if no span is given.

    \b
    Examples:
      layerfdr review 2027
      layerfdr review 2027 --since 2027-Q1 --until 2027-Q1 --report first-quarter.html
      layerfdr review default --state budget.json --json
    """
    from layerfdr.advice.review import review_of
    from layerfdr.advice.span import read_span
    from layerfdr.cli.stored import stored

    span, sessions = read_span(flags["since"], flags["until"], "--"), stored(flags)
    with progress("reading"):
        if (whole := sessions.whole_session(session)) is None:
            raise LayerFDRError(f"session {shown(session)} has had no valid open record, so there is nothing to review")
        found = review_of(whole, sessions.status(session), sessions.decisions(session), span, flags["by"])
    if report:
        from layerfdr.advice.pages import review_report

        report.write_text(review_report(found, flags["state"].name if flags["state"] else session), "utf-8")
        say("", f"Wrote {report}.")
    if as_json:
        write_json(found)
    else:
        print("\n".join(_lines(found)))


def _lines(review: "Review") -> Iterator[str]:
    from layerfdr.advice import review_words as said

    yield safe(f"Review of session {review.session}, {said.span(review)}")
    yield from _sentences(said.headline(review), *review.notes)
    if review.variants:
        yield from _sentences(said.at_p05(review))
        if review.impact:
            yield from _section("What was gained", said.impact(review), said.IMPACT, review.impact_note)
        for heading, parts in ((review.by, review.groups), (said.period(review), review.periods)):
            if parts[0].name is not None:
                yield from _section(f"Verdicts by {heading}", said.tallies(review, heading, parts))
        yield "\nHarm that was caught"
        yield from _sentences(said.harm_headline(review))
        for harm in review.harm[:_HARMS]:
            yield paragraph(f"{harm.experiment}, {harm.variant} ({said.harm_facts(harm)}): {harm.why}", indent="    ")
        yield from _more(len(review.harm) - _HARMS)
    if budget := review.budget:
        yield from _section("The budget", said.layers(budget), said.LAYERS, said.next_level(budget))
        if budget.groups:
            caption = said.groups_caption(review, budget)
            yield from _section(f"The budget by {review.by}", said.groups(review, budget), caption)
        if budget.quiet:
            yield from _section("Quiet experiments", said.quiet(review, budget), said.QUIET)
    for warning in review.warnings:
        yield "\n" + paragraph(f"Warning: {warning}")


def _sentences(*sentences: str | None) -> Iterator[str]:
    return (paragraph(sentence, indent="  ") for sentence in sentences if sentence)


def _section(heading: str, figures: "Table", *sentences: str | None) -> Iterator[str]:
    yield "\n" + safe(heading)
    yield from _sentences(*sentences)
    yield table(figures.header, figures.rows[:_ROWS], figures.names, indent="    ")
    yield from _more(len(figures.rows) - _ROWS)


def _more(count: int) -> list[str]:
    return [f"    ... and {count:,} more; --report and --json have them"] if count > 0 else []
