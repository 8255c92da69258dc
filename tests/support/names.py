"""The product's public names, as the product itself has them."""

import inspect
import json
import re

import click
from prometheus_client import generate_latest

import layerfdr as package
from layerfdr import client
from layerfdr.cli import layerfdr
from layerfdr.engine.arrays import Decisions
from layerfdr.notify.delivery import Delivery
from layerfdr.notify.destinations.table import DecisionTable
from layerfdr.notify.monitoring import Monitor
from layerfdr.operations.audit.report import Finding, Report, SessionReport
from layerfdr.reporting.summary import summarise
from layerfdr.stats.settings import NAMES
from layerfdr.streaming.formats.outputs import describe_dead_letter
from layerfdr.streaming.kafka.connection import PROPERTIES
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.streaming.worker.metrics import Metrics
from layerfdr.web.server import ROUTES
from tests.support import ROOT

#: These serve the engine and the worker, and docs/library.md says that they are no promise.
_INTERNAL = {
    f"Session.{name}" for name in ("decide", "experiments", "forget", "from_settings", "procedure", "seen", "take")
}


def commands(command=layerfdr, path="layerfdr"):
    yield path, command
    for name, inner in command.commands.items() if isinstance(command, click.Group) else ():
        yield from commands(inner, f"{path} {name}")


def variables():
    source = "".join(path.read_text() for path in (ROOT / "processor").rglob("*.py"))
    return {
        *(parameter.envvar for _, command in commands() for parameter in command.params if parameter.envvar),
        *re.findall(r'environ\.get\("(LAYERFDR_\w+)"', source),
        *("LAYERFDR_KAFKA_" + name.upper().replace(".", "_") for name in PROPERTIES),
    }


def metric_names():
    metrics = Metrics()
    metrics.lag.labels(0)
    metrics.blocked.labels(0)
    monitor = Monitor([Delivery(DecisionTable("sqlite:///unused.db", "decisions"), None, False, None)])
    text = (generate_latest(metrics.registry) + generate_latest(monitor.registry)).decode()
    names = re.findall(r"^layerfdr_\w+", text, re.M)
    return {name for name in names if not name.endswith("_created")}


def public_names():
    """A line for each thing that a user's program may rely on."""
    return {
        *_python_names(),
        *(f"command {path}" for path, _ in commands()),
        *(line for path, command in commands() for parameter in command.params for line in _flag(path, parameter)),
        *(f"variable {name}" for name in variables()),
        *(f"metric {name}" for name in metric_names()),
        *(f"route {re.sub(r':[^}]*}', '}', route)}" for route in ROUTES),
        *(f"topic {topic}" for topic in Topics("prefix").all),
        *(f"method {method}" for method in package.METHODS),
        *(f"setting {name}" for name in NAMES),
        *(f"field {name} {field}" for name, record in _records().items() for field in _fields(record)),
        *(
            f"field {path.name.partition('.')[0]} {field}"
            for path in (ROOT / "schemas").glob("*.schema.json")
            for field in _schema_fields(json.loads(path.read_text()))
        ),
    }


def _flag(path, parameter):
    for name in (*parameter.opts, *parameter.secondary_opts):
        yield f"flag {path} {name}"
        yield from (f"flag {path} {name} {choice}" for choice in getattr(parameter.type, "choices", ()))


def _python_names():
    """With each argument's place, since callers may pass it by position."""
    things = {name: getattr(module, name) for module in (package, client) for name in module.__all__}
    for name, thing in (things | {"Decisions": Decisions}).items():
        yield f"python {name}"
        members = {**getattr(thing, "__annotations__", {}), **vars(thing)} if isinstance(thing, type) else {}
        for member, value in members.items():
            if (member == "__init__" or member[0] != "_") and f"{name}.{member}" not in _INTERNAL:
                yield f"python {name}.{member}"
                if inspect.isfunction(function := getattr(value, "__func__", value)):
                    for place, argument in enumerate(inspect.signature(function).parameters.values()):
                        how = place if argument.kind == argument.POSITIONAL_OR_KEYWORD else argument.kind.name.lower()
                        yield f"python {name}.{member} {argument.name} {how}"


def _records():
    """The JSON that has no schema file."""
    session = package.Session(layers=["team"])
    findings = [Finding("missing", "decision", "s", "", "", 0, 0)]
    return {
        "summary": summarise("s", "open", session),
        "audit": Report(sessions=[SessionReport("s", 0, 0, "")], findings=findings).to_dict(),
        "tail-dead-letter": describe_dead_letter(None, None, None),
    }


def _fields(record):
    for name, value in record.items():
        yield name
        if isinstance(inner := value[0] if value and isinstance(value, list) else value, dict):
            yield from (f"{name}.{field}" for field in _fields(inner))


def _schema_fields(schema):
    for name, part in (schema.get("properties", {}) | schema.get("$defs", {})).items():
        yield from [name] * (name in schema.get("properties", {}))
        if isinstance(part, dict):
            yield from (f"{name}={value}" for value in part.get("enum", ()))
            yield from (f"{name}.{field}" for field in _schema_fields(part))
