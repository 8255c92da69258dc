"""A connector's flags, and which of them go together."""

import re
from collections.abc import Callable
from datetime import datetime
from functools import partial
from math import isfinite
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from layerfdr.cli import flags as shared
from layerfdr.cli.terminal import say
from layerfdr.common.limits import as_name
from layerfdr.errors import LayerFDRError

if TYPE_CHECKING:
    from layerfdr.sources.connector.options import Options
    from layerfdr.sources.metric_roles import MetricRoles

_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600}
_ALPHA = click.FloatRange(0, 0.5, min_open=True)
_PLAN_FIELDS = ("earliest", "harm_alpha", "margin_alpha")


def _date(ctx: click.Context, param: click.Parameter, text: str | None) -> datetime | None:
    from layerfdr.sources.connector.platform import moment

    if text is not None and moment(text) is None:
        raise click.BadParameter("write it as 2026-01-31, or 2026-01-31T09:00:00+01:00")
    return moment(text or "")


def _duration(ctx: click.Context, param: click.Parameter, text: str) -> float:
    match = re.fullmatch(r"([0-9]{1,5}(?:\.[0-9]+)?) ?([smh]?)", text)
    if not match or not float(match[1]):
        raise click.BadParameter("write it as seconds, or as 90s, 30m or 6h")
    return float(match[1]) * _SECONDS[match[2]]


def _days(ctx: click.Context, param: click.Parameter, days: float | None) -> float | None:
    if days is not None and not (isfinite(days) and days > 0):
        raise click.BadParameter("it must be a number above 0")
    return days


def connector_flags(platform: str, example_url: str) -> Callable[[shared.Command], shared.Command]:
    def setting(name: str, **attributes: Any) -> Callable[[shared.Command], shared.Command]:
        variable = f"LAYERFDR_{platform}_{name.removeprefix('--')}".upper().replace("-", "_")
        return click.option(name, envvar=variable, show_envvar=True, **attributes)

    return shared.together(
        setting("--url", required=True, help=f"{platform}'s API, such as {example_url}."),
        setting("--since", metavar="DATE", callback=_date, help="Take the phases that started then (UTC) or later."),
        setting("--planned-days", type=float, callback=_days, help="How long an experiment is planned to run."),
        click.option("--planned-days-field", metavar="KEY", help="A custom field that overrides --planned-days."),
        setting("--verdicts", is_flag=True, help="Give each new experiment a plan, and its variants verdicts."),
        setting("--metrics", type=click.Path(), help="With --verdicts: a table that gives guardrails their margins."),
        click.option(
            "--earliest", type=click.FloatRange(0, 1), help="Nothing wins before this progress. Default: 0.5."
        ),
        click.option("--harm-alpha", type=_ALPHA, help="The chance of a false verdict of harm. Default: 0.05."),
        click.option("--margin-alpha", type=_ALPHA, help="The chance of shipping beyond a margin. Default: 0.05."),
        click.option("--secondary", is_flag=True, help="Test the secondary metrics too. --verdicts always does."),
        setting("--learn-from-history", is_flag=True, help="Let a new session learn from what ran before --since."),
        click.option(
            "--interval", metavar="TIME", default="1h", callback=_duration, help="Between rounds. Default: 1h."
        ),
        click.option("--once", is_flag=True, help="Do one round."),
        shared.state("Do one round with no Kafka, print its decisions, and keep the session here."),
        shared.output,
        shared.dry_run,
        click.option("--print", "print_records", is_flag=True, help="Only print one round's records."),
        click.option(
            "--history", is_flag=True, help="Decide the finished experiments, with no Kafka and no guarantee."
        ),
        click.option("--app-url", help=f"{platform}'s web app, for links. Default: guessed from --url."),
        click.option(
            "--timeout", metavar="TIME", default="30s", callback=_duration, help="For each request. Default: 30s."
        ),
        shared.after,
        shared.output_format,
        shared.report,
        shared.cluster,
        shared.new_topics,
        shared.settings,
    )


def reword(command: click.Command, session: str, layers: str) -> None:
    """The help of the shared flags whose defaults are other ones for a connector."""
    methods = "One of portfolio, lond, lond-modified, lord++. Default: portfolio."
    words = {"session": f"Default: {session}.", "method": methods, "layers": layers}
    for parameter in command.params:
        if isinstance(parameter, click.Option) and parameter.name in words:
            parameter.help = words[parameter.name]


def read_options(flags: shared.Flags, default_session: str) -> "Options":
    from layerfdr.sources.connector.options import Options

    _check_modes(flags)
    return Options(
        session=as_name(default_session if flags["session"] is None else flags["session"], "--session"),
        given=shared.given_settings(flags),
        say=say,
        after=None if flags["after"] is None else as_name(flags["after"], "--after"),
        learn_from_history=flags["learn_from_history"] and not flags["history"],
        **{name: flags[name] for name in ("since", "planned_days", "planned_days_field", "secondary", "verdicts")},
        roles=None if flags["metrics"] is None else _read_metrics(flags["metrics"]),
        plan_fields={name: flags[name] for name in _PLAN_FIELDS if flags[name] is not None},
    )


def _read_metrics(path: str) -> "MetricRoles":
    from layerfdr.sources.files.metrics_file import read_metrics

    return read_metrics(path, relative=True, note=partial(say, "note"))


def _check_modes(flags: shared.Flags) -> None:
    given = _on_the_command_line()
    if apart := "--history" if flags["history"] else "--print" if flags["print_records"] else None:
        for name in ("state", "after", "dry_run"):
            if name in given:
                raise LayerFDRError(f"{_flag(name)} does not go with {apart}, which reads and changes no session")
    if flags["output"] and not flags["state"]:
        raise LayerFDRError("--output needs --state, which knows what has been decided before")
    if flags["output_format"] and (flags["print_records"] or not given & {"state", "history", "dry_run"}):
        raise LayerFDRError("--format applies to the decisions that --state, --history and --dry-run print")
    if flags["report"] and (flags["print_records"] or not flags["history"]):
        raise LayerFDRError("--report applies to the decisions of --history")
    for name in ("metrics", *_PLAN_FIELDS):
        if flags[name] is not None and not flags["verdicts"]:
            raise LayerFDRError(f"{_flag(name)} applies to plans, so it needs --verdicts")
    if flags["history"]:
        for name in sorted(given & {"earliest", "learn_from_history"}):
            raise LayerFDRError(f"{_flag(name)} does not go with --history, which takes one look and keeps no session")
    elif flags["since"] is None:
        raise LayerFDRError(
            "give --since DATE: each experiment that started then or later spends from the session's budget. "
            "To look at the past, use --history"
        )
    elif flags["planned_days"] is None and not flags["planned_days_field"]:
        raise LayerFDRError("give --planned-days: the platform does not say how long an experiment is meant to run")
    _note_unused(given)


def _note_unused(given: set[str]) -> None:
    """Released command lines may have these, so they are not refused."""
    without_kafka = bool(given & {"history", "print_records", "state"})
    unused = ["interval"] * (without_kafka or bool(given & {"once", "dry_run"}))
    unused += ["bootstrap", "prefix", "client_properties", "partitions", "replication"] * without_kafka
    if names := [_flag(name) for name in unused if name in given]:
        say("note", f"this is one round{' with no Kafka' * without_kafka}, so it ignores {', '.join(names)}")


def _on_the_command_line() -> set[str]:
    """A variable in the environment serves every way to run, so it is never out of place."""
    context = click.get_current_context()
    return {name for name in context.params if context.get_parameter_source(name) is ParameterSource.COMMANDLINE}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
