"""A session and its running experiments, in a few lines for a person."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from layerfdr.cli.terminal import paragraph, plural, safe, table
from layerfdr.reporting.experiments import in_alarm
from layerfdr.reporting.summary import describe_next
from layerfdr.reporting.verdict_words import ANSWERS, LABELS, counted
from layerfdr.stats.settings import SHIP

_SHOWN_APART = ("method", "alpha", "layers", "individual", "learned")
_RUNNING_SHOWN = 20


def describe_session(summary: Mapping[str, Any]) -> str:
    """A few lines for a person, from `summary.summarise`."""
    name, settings, guarantee = safe(summary["session"]), summary["settings"], summary["guarantee"]
    if settings is None:
        return f"Session {name}: {summary['status']}; it has had no valid open record"
    own = {key: value for key, value in settings.items() if key not in _SHOWN_APART}
    options = "".join(f", {key} {msgspec.json.encode(value).decode().strip(chr(34))}" for key, value in own.items())
    if "learned" in settings:
        options += f", learned from {plural(settings['learned']['all'][0], 'past result')}"
    state = "" if summary["status"] == "open" else f", {summary['status']}"
    if summary["running"]:
        state += f", {plural(summary['running'], 'experiment')} still running"
    layers = [
        (layer, part["discoveries"], f"{part['level']:.3g}", f"{part['alpha']:g}")
        for layer, part in summary["layers"].items()
    ]
    lines = [
        f"Session {name}: {plural(summary['tests'], 'test')}{state} ({settings['method']}{safe(options)})",
        *([f"  Verdicts: {counted(summary['verdicts'])}"] if summary["verdicts"] else []),
        table(("layer", "discoveries", "next level", "alpha"), layers, indent="  "),
        *([_of_ships(summary["layers"][SHIP]["alpha"])] if summary["verdicts"] else []),
        f"  Guarantee: {guarantee['statement']}" + (", if" if guarantee["proven"] else ""),
        *(f"    - {assumption}" for assumption in guarantee["assumptions"]),
    ]
    if summary.get("dead_letters"):
        lines.append(f"  Dead letters: {by_code(summary['dead_letters'])}")
    advice = describe_next(summary), summary["warning"] and f"Warning: {summary['warning']}"
    return "\n".join(lines + [paragraph(line, indent="  ") for line in advice if line])


def describe_verdicts(summary: Mapping[str, Any], running: Mapping[str, Mapping[str, Any]]) -> str:
    """For a session with plans, after a run: only what an owner needs. `status` has the rest."""
    state = f"; {plural(len(running), 'experiment')} still running" if running else ""
    lines = [f"Session {safe(summary['session'])} so far: {counted(summary['verdicts']) or 'no verdict'}{state}."]
    plans = [{"experiment": name, **each} for name, each in running.items() if "variants" in each]
    if plans:
        lines.append(describe_running(plans[:_RUNNING_SHOWN]))
    if len(plans) > _RUNNING_SHOWN:
        lines.append(f"  ... and {len(plans) - _RUNNING_SHOWN:,} more")
    lines.append(
        f"  Guarantee: on average, at most about {100 * summary['layers'][SHIP]['alpha']:g}% of a session's ships did "
        "no good, if every experiment is sent,\n"
        "  with its goals and length fixed in advance and its looks on a schedule."
    )
    return "\n".join(lines + [paragraph(f"Warning: {summary['warning']}", indent="  ")] * bool(summary["warning"]))


def _of_ships(alpha: float) -> str:
    return f"  On average, ships that did no good are at most {100 * alpha:g}% of (the experiments that ship + 1)."


def describe_running(experiments: Sequence[Mapping[str, Any]]) -> str:
    """From `Session.running`: a table of the plans' variants, and one of the other experiments' results."""
    variants = [row for each in experiments if "variants" in each for row in _variant_rows(each)]
    results = [row for each in experiments if "variants" not in each for row in _result_rows(each)]
    tables = (
        (("running experiment", "progress", "variant", "verdict", "goals and guardrails"), variants),
        (("running experiment", "progress", "result", "adjusted p", "level", "set by", ""), results),
    )
    return "\n".join(table(header, rows, indent="  ") for header, rows in tables if rows)


def _variant_rows(experiment: Mapping[str, Any]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for name, variant in experiment["variants"].items():
        verdict = LABELS[variant["verdict"]] if variant["verdict"] else ANSWERS[None]
        verdict += ", in alarm" * in_alarm(variant) + ", split skewed" * experiment["skewed"]
        checks = ", ".join(
            f"{check['metric']} {'in alarm' if check['alarm'] else check['state'].replace('_', ' ')}"
            for check in variant["checks"]
        )
        rows.append((experiment["experiment"], f"{experiment['progress']:.0%}", name, verdict, checks))
    return rows


def _result_rows(experiment: Mapping[str, Any]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for id, part in experiment["hypotheses"].items():
        binding = [layer for layer, level in part["levels"].items() if level and level == part["level"]]
        level = "-" if part["level"] is None else f"{part['level']:.3g}"
        figures = f"{experiment['progress']:.0%}", id, f"{part['p_value']:.3g}", level
        state = "discovery" if part["discovery"] else "undecided"
        rows.append((experiment["experiment"], *figures, ", ".join(binding), state))
    return rows


def by_code(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {code}" for code, count in sorted(counts.items()))
