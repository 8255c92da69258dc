"""The flags that say whom to tell, which `notify` and `dev` share, and the notifier that they add up to."""

import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, get_args

import click

from layerfdr.cli import flags as shared
from layerfdr.errors import LayerFDRError, shown, suggestion
from layerfdr.stats.verdicts import Verdict

if TYPE_CHECKING:
    from layerfdr.notify.destinations.base import Destination
    from layerfdr.notify.notifier import Notifier


class _Listed(click.types.StringParamType):
    """In a variable, commas part the values, since a name or a URL may hold a space."""

    envvar_list_splitter = ","


class _Whole(click.types.StringParamType):
    def split_envvar_value(self, text: str) -> list[str]:
        return [text]


def _once(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> str | None:
    if len(values) > 1:
        raise click.BadParameter("give it once; for several, run a notify for each, with its own --name")
    return values[0].strip() or None if values else None


def _only(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, set[str]]:
    only: dict[str, set[str]] = {}
    for pair in (part for value in values for part in (shared.split(value) if value.count("=") > 1 else [value])):
        name, _, value = (part.strip() for part in pair.partition("="))
        if not (name and value):
            raise click.BadParameter(f"write it like team=payments, not {shown(pair)}")
        if name == "verdict" and value not in (verdicts := get_args(Verdict)):
            hint = suggestion(value, verdicts) or f"; the verdicts are {', '.join(verdicts)}"
            raise click.BadParameter(f"there is no verdict {shown(value)}{hint}")
        only.setdefault(name, set()).add(value)
    return only


def _skipped(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> set[tuple[str, int]]:
    matches = [re.fullmatch(r"(.+):([0-9]{1,18})", value) for value in values]
    if not all(matches):
        raise click.BadParameter("write it as SESSION:SEQ, like 2027:41")
    return {(match[1], int(match[2])) for match in matches if match}


def _matching(pattern: str, advice: str) -> Callable[[click.Context, click.Parameter, str | None], str | None]:
    def check(ctx: click.Context, param: click.Parameter, text: str | None) -> str | None:
        if text is not None and not re.fullmatch(pattern, text):
            raise click.BadParameter(advice)
        return text

    return check


def _option(name: str, variable: str, **attributes: Any) -> Callable[[Any], Any]:
    return click.option(name, envvar=f"LAYERFDR_{variable}", show_envvar=True, **attributes)


_SINGLE = {"multiple": True, "type": _Whole(), "callback": _once}
notify_flags = shared.together(
    _option("--webhook", "WEBHOOK_URL", metavar="URL", help="POST each verdict here, signed.", **_SINGLE),
    _option("--chat", "CHAT_URL", metavar="URL", help="An Apprise URL: Slack, Teams, e-mail and more.", **_SINGLE),
    _option("--table", "NOTIFY_TABLE", metavar="NAME", help="Keep a row for every decision in this table.", **_SINGLE),
    click.option("--database", metavar="URL", help="The table's database. Or set LAYERFDR_DATABASE_URL."),
    _option(
        "--only",
        "NOTIFY_ONLY",
        metavar="NAME=VALUE",
        multiple=True,
        type=_Listed(),
        callback=_only,
        help="Only this group, session, experiment or verdict.",
    ),
    _option("--discoveries", "NOTIFY_DISCOVERIES", is_flag=True, help="Tell of discoveries too, not just of verdicts."),
    _option(
        "--dashboard-url",
        "DASHBOARD_URL",
        metavar="URL",
        callback=_matching(r"https?://[^\s#?@]+", "write it like https://layerfdr.example.com"),
        help="Where a message's link leads.",
    ),
    click.option("--from-start", is_flag=True, help="Also deliver the decisions from before the first start."),
    _option(
        "--name",
        "NOTIFY_NAME",
        callback=_matching(r"[A-Za-z0-9._-]{1,30}", "use up to 30 letters, digits, '.', '_' or '-'"),
        help="Keeps this notify's place apart from another's.",
    ),
    click.option(
        "--skip", metavar="SESSION:SEQ", multiple=True, callback=_skipped, help="Leave out a decision that is refused."
    ),
)


def notifier(flags: shared.Flags, dashboard: Callable[[], str | None], once: bool = False) -> "Notifier":
    """Checks the flags, and connects to nothing. `dashboard` gives the address for links, where no flag does."""
    from layerfdr.notify.notifier import Notifier
    from layerfdr.notify.selection import Selection

    selection = Selection(flags["only"], flags["discoveries"], flags["skip"])
    destinations = _destinations(flags, lambda: flags["dashboard_url"] or dashboard())
    return Notifier(destinations, selection, flags["name"], flags["from_start"], once)


def _destinations(flags: shared.Flags, dashboard: Callable[[], str | None]) -> list["Destination"]:
    from layerfdr.common.database import url_from_environment

    found: list[Destination] = []
    if flags["webhook"]:
        from layerfdr.notify.destinations.webhook import Webhook

        found.append(Webhook(flags["webhook"], os.environ.get("LAYERFDR_WEBHOOK_SECRET", "").strip()))
    if flags["chat"]:
        from layerfdr.notify.destinations.chat import Chat

        found.append(Chat(flags["chat"], dashboard))
    if flags["table"]:
        from layerfdr.notify.destinations.table import DecisionTable

        if not (url := flags["database"] or url_from_environment()):
            raise LayerFDRError("--table needs its database: give --database URL, or set LAYERFDR_DATABASE_URL")
        found.append(DecisionTable(url, flags["table"]))
    elif flags["database"]:
        raise LayerFDRError("--database needs the name of the table for the decisions: give --table NAME")
    return found
