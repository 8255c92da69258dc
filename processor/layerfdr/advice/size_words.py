"""The answer of `layerfdr plan` in plain words, for the terminal and for the form."""

from layerfdr.advice.size import Size
from layerfdr.advice.words import Table, amount, count, level, percentage
from layerfdr.stats.settings import HYPOTHESIS, SHIP
from layerfdr.stats.sizing import miss_for_each

ESTIMATE = (
    "The level is exact as of now, and is fixed when the plan is sent. The other figures are estimates, which are "
    "only as good as the baseline and the lift that you gave."
)


def answer(size: Size) -> str:
    users = f"{size.users_per_arm:,} users in each of the {size.arms} arms"
    change = f"a {'fall' if size.good == 'down' else 'lift'} of {percentage(abs(size.lift))} in {size.goal}"
    after = size.baseline + abs(size.baseline) * size.lift
    change += f" (from {size.baseline:,.6g} to {float(f'{after:.4g}') if abs(size.lift) >= 0.01 else after:,.6g})"
    chance = f"a chance of about {percentage(size.power)}" + " or more" * (len(size.needs) > 1)
    if size.solved_for == "lift":
        assert size.days
        return (
            f"In {count(size.days, 'day')}, with {users}, the smallest change that you can expect to find is {change}. "
            f"A variant that does so has {chance} to {'ship' if size.limited_by == size.goal else 'win on the goal'}."
        )
    how_long = f"Run it for {count(size.days, 'day')}, to get {users}" if size.days else f"It needs {users}"
    return f"{how_long}. A variant that brings {change} then has {chance} to ship."


def reasons(size: Size) -> list[str]:
    """Where the level comes from, and how the answer compares with the usual one."""
    source = (
        "the budget that all experiments share"
        if size.set_by in (SHIP, HYPOTHESIS)
        else f"the budget for a {size.set_by} that has had no discovery yet"
    )
    words = (
        f"The goal would get the level {level(size.level)}, from {source}. To win at the final look, it needs a "
        f"one-sided p-value below {level(size.final_p_value)}."
    )
    if abs(size.learned_factor - 1) >= 0.05:
        words += f" The past results of its groups have multiplied its share by {level(size.learned_factor)}."
    lines = [words]
    if guardrails := len(size.needs) - 1:
        each = percentage(1 - miss_for_each(size.power, guardrails))
        lines.append(
            f"The goal and each guardrail with a margin must all pass, so each is sized for a chance of {each}."
        )
    if size.solved_for == "users":
        if size.limited_by != size.goal:
            lines.append(f"The guardrail {size.limited_by} sets the size, since it needs more users than the goal.")
        days = f" ({count(size.usual.days, 'day')})" if size.usual.days else ""
        lines.append(
            f"The usual sum for p < 0.05 gives {size.usual.users_per_arm:,} users in each arm{days}, so this needs "
            f"{size.users_per_arm / size.usual.users_per_arm:.2f} times as many."
        )
    elif size.usual.lift:
        lines.append(f"The usual sum for p < 0.05 gives {percentage(abs(size.usual.lift))} for the same users.")
    return lines


def needs(size: Size) -> Table | None:
    """None if there is only the goal."""
    if len(size.needs) == 1:
        return None
    rows = [
        [
            need.metric,
            need.role,
            "-" if need.users_per_arm is None else f"{need.users_per_arm:,}",
            "-" if need.days is None else f"{need.days:,}",
            percentage(abs(need.size)) if need.relative else amount(need.size),
        ]
        for need in size.needs
    ]
    return Table(["metric", "role", "users per arm", "days", "lift or margin"], rows, names=(0, 1))
