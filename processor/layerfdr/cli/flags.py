"""Flags that several commands share, and what they add up to."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click
import orjson
from click.shell_completion import CompletionItem

from layerfdr.stats.methods import DEPENDENCES, METHODS, SPENDINGS
from layerfdr.stats.settings import NAMES, Settings

if TYPE_CHECKING:
    from layerfdr.streaming.kafka.connection import Connection
    from layerfdr.streaming.kafka.topics import Topics

Flags = Mapping[str, Any]
Command = TypeVar("Command", bound=Callable[..., Any])


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def setting(name: str, *aliases: str, **attributes: Any) -> Callable[[Command], Command]:
    """A flag that the environment can set too: `--data-dir` is `LAYERFDR_DATA_DIR`."""
    variable = "LAYERFDR_" + name.removeprefix("--").upper().replace("-", "_")
    return click.option(name, *aliases, envvar=variable, show_envvar=True, **attributes)


def split(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def _pairs(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, str] | None:
    pairs = [part.partition("=") for value in values for part in (split(value) if value.count("=") > 1 else [value])]
    if not all(name and value for name, _, value in pairs):
        raise click.BadParameter(f"write it as {param.metavar}")
    return {name.strip(): value.strip() for name, _, value in pairs} or None


def by_layer(*names: str, value: str, help: str) -> Callable[[Command], Command]:
    return click.option(*names, multiple=True, callback=_pairs, metavar=f"LAYER={value}", help=help)


def _file_to_write(name: str, suffixes: tuple[str, ...], help: str) -> Callable[[Command], Command]:
    """Checked before any work is done."""

    def check(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
        if path and path.suffix.lower() not in suffixes:
            raise click.BadParameter(f"the file's name must end in {' or '.join(suffixes)}")
        if path and not path.parent.is_dir():
            raise click.BadParameter(f"the folder {path.parent} does not exist")
        return path

    return click.option(name, type=click.Path(dir_okay=False, path_type=Path), callback=check, help=help)


def state(help: str = "Read this state file, and not Kafka.") -> Callable[[Command], Command]:
    return click.option("--state", type=click.Path(dir_okay=False, path_type=Path), help=help)


def _at_most_one(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> str | None:
    """Click would keep the last in silence."""
    if len(set(values)) > 1:
        raise click.BadParameter("give one session, and leave the experiments of any older one out of the input")
    return values[0] if values else None


def _complete_method(ctx: click.Context, param: click.Parameter, start: str) -> list[CompletionItem]:
    return [CompletionItem(method) for method in METHODS if method.startswith(start)]


FILE = click.Path(allow_dash=True, readable=False)

output_format = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "jsonl", "csv"]),
    help="Default: a table on a terminal, JSON Lines in a pipe.",
)
output = click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Append each decision to this file once, as JSON Lines or CSV, and print none.",
)
dry_run = click.option("--dry-run", is_flag=True, help="Show what would happen, but keep and send nothing.")
keep_columns = click.option("--keep-columns", is_flag=True, help="Carry a row's other columns to its decision.")
plot = _file_to_write("--plot", (".png", ".svg", ".pdf"), "Draw a .png, .svg or .pdf.")
report = _file_to_write("--report", (".html", ".htm"), "Write a report for the experiments' owners, as one .html file.")
data_dir = setting("--data-dir", type=click.Path(file_okay=False, path_type=Path), help="Where data is kept.")
after = click.option(
    "--after",
    metavar="OLD",
    multiple=True,
    callback=_at_most_one,
    help="Leave in the session OLD each experiment that it has seen.",
)

cluster = together(
    setting("--bootstrap", metavar="HOST:PORT", help="The Kafka cluster. Default: 127.0.0.1:9092."),
    setting("--prefix", help="Names the topics and the consumer group. Default: layerfdr."),
    setting(
        "--client-properties", type=click.Path(), help="A file of TLS and SASL settings, under librdkafka's names."
    ),
)
replication = setting("--replication", type=click.IntRange(1, 100), help="For new topics. Default: the broker's.")
new_topics = together(
    setting("--partitions", type=click.IntRange(1, 10_000), help="For new topics; fixed for good. Default: 4."),
    replication,
)

settings = together(
    click.option("--session", help="The session of rows that name none. Default: default."),
    click.option(
        "--method",
        shell_complete=_complete_method,
        help=f"One of {', '.join(METHODS)}. Default: lord, or portfolio for experiments.",
    ),
    click.option("--alpha", type=float, help="The error rate to hold in each layer. Default: 0.05."),
    click.option("--layers", metavar="A,B", multiple=True, help="The columns that put hypotheses in groups."),
    click.option("--individual/--no-individual", default=None, help="Test the layer `hypothesis`. Default: yes."),
    by_layer("--layer-alphas", value="ALPHA", help="A layer's own alpha."),
    by_layer("--combine", value="WAY", help="Pool a group's p-values: fisher, stouffer or bonferroni."),
    click.option("--sequence", metavar="jm|power=S|horizon=N", help="How the budget is shared out over tests."),
    click.option("--dependence", type=click.Choice(list(DEPENDENCES)), help="For lond."),
    click.option("--w0", type=float, help="The first wealth of lord++, saffron and addis."),
    click.option("--lambda", "lambda", type=float, help="For saffron, addis, adaptive and portfolio."),
    click.option("--tau", type=float, help="For addis, adaptive and portfolio."),
    click.option(
        "--learn/--no-learn", default=None, help="For portfolio: favour groups that have had effects. Default: yes."
    ),
    click.option(
        "--earn-first/--no-earn-first",
        default=None,
        help="For portfolio: a layer's first discovery earns too. Default: only for verdicts.",
    ),
    click.option("--spending", type=click.Choice(list(SPENDINGS)), help="For alpha-investing."),
    click.option("--eta", type=float, help="For alpha-investing: its wealth starts at alpha × eta."),
    click.option("--level", type=float, help="For constant spending: each test's level."),
    click.option("--spend", type=float, help="For constant spending: what each test costs."),
    click.option("--reward", type=float, help="For constant spending: what each discovery earns."),
    click.option("--rho", type=float, help="For constant spending: the greatest power of any test."),
)


def connect(flags: Flags) -> tuple["Connection", "Topics"]:
    from layerfdr.streaming.kafka.connection import Connection
    from layerfdr.streaming.kafka.topics import Topics

    return Connection(flags["bootstrap"], properties_file=flags["client_properties"]), Topics(flags["prefix"])


def data_path(flags: Flags, part: str, *default_parts: str) -> Path:
    """The broker and a worker each use a folder of their own, so that one --data-dir can serve both."""
    from platformdirs import user_data_path

    if chosen := flags["data_dir"]:
        return Path(chosen, part)
    return user_data_path("layerfdr").joinpath(part, *default_parts)


def given_settings(flags: Flags, check: bool = True) -> dict[str, Any]:
    """The session settings that were given, as the fields of an `open` record."""
    given = {name: flags[name] for name in NAMES if flags.get(name) not in (None, ())}
    if "layers" in given:
        given["layers"] = split(",".join(given["layers"]))
    if "sequence" in given:
        given["sequence"] = _sequence(given["sequence"])
    if "layer_alphas" in given:
        given["layer_alphas"] = {layer: _number(text) for layer, text in given["layer_alphas"].items()}
    if check and "method" in given:  # the rest may suit a session that exists, so it is checked with that
        Settings({"method": given["method"]})
    return given


def _number(text: str) -> object:
    """Text that is no number is passed on as it is, for `Settings` to refuse by name."""
    try:
        return float(text)
    except ValueError:
        return text


def _sequence(text: str) -> object:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        kind, _, value = text.replace(":", "=").partition("=")
        return {kind.strip(): _number(value)} if value else text


def http_token() -> str | None:
    """Never a flag, since anyone on the machine can read a command line."""
    return os.environ.get("LAYERFDR_HTTP_TOKEN", "").strip() or None
