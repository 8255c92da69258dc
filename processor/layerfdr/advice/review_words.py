"""A review in plain words and tables, for the terminal and for the page."""

from collections.abc import Sequence

from layerfdr.advice.gains import Impact
from layerfdr.advice.health import Budget, main_layer
from layerfdr.advice.review import Harm, Review, Tally
from layerfdr.advice.words import Table, amount, budget_amount, count, level, percentage
from layerfdr.reporting.budget import next_sentence
from layerfdr.reporting.verdict_words import LABELS, counted
from layerfdr.reporting.words import percent

IMPACT = (
    "Each row adds up the effects of what shipped, one variant for each experiment. Observed effects are too high, "
    "since variants ship when their results look good. “Expected” is an estimate that corrects for this."
)
LAYERS = (
    "Each layer has a budget. An experiment stakes a part of it at its start, and gets that back if the result is "
    "promising; otherwise the stake is spent. Each discovery earns α. “Free” and “held” are as of now."
)
QUIET = "These are still running and hold stakes, but have had no recent look."


def span(review: Review) -> str:
    if review.since and review.until:
        return f"{review.since} to {review.until}"
    return f"since {review.since}" if review.since else f"up to {review.until}" if review.until else "all dates"


def headline(review: Review) -> str:
    running = f" {count(review.running, 'experiment')} {'is' if review.running == 1 else 'are'} still running."
    if not review.variants:
        where = " in these dates" if review.since or review.until else " yet"
        return f"No variant has had a verdict{where}." + running * bool(review.running)
    variants = f"{count(review.variants, 'variant')} of {count(review.experiments, 'experiment')}"
    return f"{variants} got a verdict: {counted(review.verdicts)}." + running * bool(review.running)


def at_p05(review: Review) -> str:
    words = f"A test of the goal alone at p < 0.05 would have shipped {count(review.at_p05, 'variant')}"
    return f"{words}, which here got: {counted(review.at_p05_verdicts)}." if review.at_p05 else f"{words}."


def tallies(review: Review, heading: str, parts: Sequence[Tally]) -> Table:
    rows = [
        [
            part.name or f"(no {'date' if parts is review.periods else heading})",
            *(
                f"{n:,}"
                for n in (part.variants, *(part.verdicts.get(each, 0) for each in review.verdicts), part.at_p05)
            ),
        ]
        for part in parts
    ]
    return Table([heading, "variants", *(LABELS[each].lower() for each in review.verdicts), "p < 0.05"], rows)


def period(review: Review) -> str:
    return "year" if any(len(each.name or "") == 4 for each in review.periods) else "month"


def impact(review: Review) -> Table:
    def shown(of: Impact, number: float) -> str:
        return percentage(number, signed=True) if of.relative else amount(number, signed=True)

    rows = []
    for goal, of in review.impact.items():
        estimates = ["too few", "-"]
        if of.expected is not None and of.low is not None and of.high is not None:
            estimates = [shown(of, of.expected), f"{shown(of, of.low)} to {shown(of, of.high)}"]
        rows.append(
            [goal + " (down is good)" * (of.good == "down"), f"{of.ships:,}", shown(of, of.observed), *estimates]
        )
    return Table(["goal", "ships", "observed", "expected", "95% interval"], rows)


def harm_headline(review: Review) -> str:
    if not review.harm:
        return "No variant showed harm."
    words = f"{count(len(review.harm), 'variant')} showed harm"
    if early := sum(each.progress < 1 for each in review.harm):
        words += f", {early:,} before the planned end"
    if late := sum(each.after_ship for each in review.harm):
        words += f", {late:,} after being cleared to ship"
    if missed := sum(each.at_p05 for each in review.harm):
        words += f". A test of the goal alone at p < 0.05 would have shipped {missed:,} of them"
    return f"{words}."


def harm_facts(harm: Harm) -> str:
    return ", ".join(filter(None, (harm.group, harm.date, f"at {percent(harm.progress)} of its plan")))


def layers(budget: Budget) -> Table:
    rows = [
        [layer, *map(budget_amount, (part.wealth, part.held, part.spent, part.earned)), f"{part.discoveries:,}"]
        + [_most(budget, layer, side) for side in ("spent", "earned")]
        for layer, part in budget.layers.items()
    ]
    header = ["layer", "free", "held", "spent", "earned", "discoveries", "spent most", "earned most"]
    return Table(header, rows, names=(0, 6, 7))


def _most(budget: Budget, layer: str, side: str) -> str:
    amounts = {group.name: getattr(group, side)[layer] for group in budget.groups if group.name}
    return max(amounts, key=amounts.__getitem__) if any(amounts.values()) else "-"


def next_level(budget: Budget) -> str:
    return next_sentence(budget.next_experiment) if budget.next_experiment else ""


def groups_caption(review: Review, budget: Budget) -> str:
    words = f"What each {review.by} has spent, earned and holds in the layer “{main_layer(budget.layers)}”."
    if any(group.level is not None for group in budget.groups):
        words += (
            " The next level is for a plan with one variant and its most frequent goal; “users” estimates what that "
            "needs, as a multiple of the users for p < 0.05."
        )
    return words


def groups(review: Review, budget: Budget) -> Table:
    layer = main_layer(budget.layers)
    rows = [
        [
            group.name or f"(no {review.by})",
            "-" if group.level is None else "(low) " * group.low + level(group.level),
            f"{group.sample_factor:.1f}×" if group.sample_factor else "-",
            *(budget_amount(side[layer]) for side in (group.spent, group.earned, group.held)),
            group.goal or "-",
        ]
        for group in budget.groups
    ]
    return Table([review.by, "next level", "users", "spent", "earned", "held", "frequent goal"], rows, names=(0, 6))


def quiet(review: Review, budget: Budget) -> Table:
    rows = [
        [
            each.experiment,
            each.groups.get(review.by, "-"),
            each.last_date or "-",
            percent(each.progress),
            budget_amount(each.stake),
        ]
        for each in budget.quiet
    ]
    return Table(["experiment", review.by, "last heard of", "progress", "stake"], rows, names=(0, 1, 2))
