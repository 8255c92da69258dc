"""Results on standard output: as a table, as JSON Lines or as CSV."""

import csv
import re
import sys
from collections import UserString
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import msgspec

from layerfdr.cli.terminal import coloured, padded, plural, safe, table
from layerfdr.engine.decision import Decision, encode_decision, explain, full_id

_SIGNED_NUMBER = re.compile(r"[-+](\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?%?", re.ASCII)


def chosen_format(asked: str | None) -> str:
    return asked or ("table" if sys.stdout.isatty() else "jsonl")


def write_json(value: object) -> None:
    text = msgspec.json.encode(value).decode()
    if sys.stdout.isatty() and not text.isprintable():  # JSON leaves C1 controls and direction marks as they are
        import json

        text = json.dumps(json.loads(text), separators=(",", ":"))
    sys.stdout.write(text + "\n")


def csv_writer() -> Callable[[Iterable[object]], None]:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    writer, on_terminal = csv.writer(sys.stdout, lineterminator="\n"), sys.stdout.isatty()
    quoting_writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_ALL)

    def cell(value: object) -> object:
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, dict | list):
            value = msgspec.json.encode(value).decode()
        if not isinstance(value, str):
            return value
        text = "'" + value if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else value
        return safe(text) if on_terminal else text

    def write(row: Iterable[object]) -> None:
        cells = [cell(value) for value in row]
        # csv quotes neither of these, but a spreadsheet may start a new cell after one.
        risky = any(isinstance(text, str) and ("\r" in text or ";" in text or "\t" in text) for text in cells)
        (quoting_writer if risky else writer).writerow(cells)

    return write


def write_rows(rows: Iterable[Mapping[str, Any]], output_format: str) -> None:
    """As JSON Lines, or as CSV with a column for each field; nested fields are named `outer.inner`."""
    if output_format == "jsonl":
        for row in rows:
            write_json(row)
    elif flat := [_flattened(row) for row in rows]:
        names, write = list(dict.fromkeys(name for row in flat for name in row)), csv_writer()
        write(names)
        for row in flat:
            write(row.get(name) for name in names)


def _flattened(row: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in row.items():
        flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def decision_writer(output_format: str, kept: bool = False) -> Callable[[Decision], object]:
    """Each writes as the decisions come, and holds none back. If `kept`, their `meta` holds a table's columns."""
    if output_format == "jsonl":
        write = sys.stdout.buffer.write
        return write_json if sys.stdout.isatty() else lambda decision: write(encode_decision(decision) + b"\n")
    return _DecisionTable(kept) if output_format == "table" else _DecisionCsv(kept)


class _DecisionTable:
    """Columns widen when a longer name comes."""

    def __init__(self, kept: bool) -> None:
        self._kept = kept
        self._session_width = self._id_width = 0
        self._found = coloured("discovery", "green", sys.stdout)

    def __call__(self, decision: Decision) -> None:
        id = safe(full_id(decision))
        session, first = safe(decision.session), not self._id_width
        self._session_width = max(self._session_width, 7, min(len(session), 24))
        self._id_width = max(self._id_width, 8, min(len(id), 40))
        if first:
            self._line("session", "seq", "id", "p-value", "decision ", "why")
        discovery = self._found if decision.discovery else "no       "
        why = safe(explain(decision))
        if decision.progress is not None and decision.progress < 1:
            why += f", at {decision.progress:.0%} of the plan"
        if effect := decision.effect:
            why += f"; effect {effect.estimate:.3g}"
            why += "" if effect.low is None else f" ({effect.low:.3g} to {effect.high:.3g})"
        if self._kept and decision.meta:
            why += safe("".join(f"; {name} {cell}" for name, cell in decision.meta.items() if cell not in (None, "")))
        self._line(session, str(decision.seq), id, f"{decision.p_value:.3g}", discovery, why)

    def _line(self, session: str, seq: str, id: str, p_value: str, discovery: str, why: str) -> None:
        names = f"{padded(session, self._session_width)} {seq:>6}  {padded(id, self._id_width)}"
        sys.stdout.write(f"{names}  {p_value:>9}  {discovery}  {why}\n")


class _DecisionCsv:
    """The first decision's layers get columns. Those that only later sessions have go in `other_layers`."""

    _FIELDS = ("session", "id", "seq", "p_value", "discovery", "reason", "blocked_by", "method", "alpha")
    _OF_EXPERIMENTS = ("experiment", "progress", "raw_p_value", "weight", "unplanned")
    _OF_EFFECTS = ("estimate", "low", "high")

    def __init__(self, kept: bool) -> None:
        self._write, self._started, self._keeps = csv_writer(), False, kept
        self._kept: list[str] = []
        self._layers: dict[str, tuple[str, ...]] = {}

    def __call__(self, decision: Decision) -> None:
        source = decision.source or {}
        if not self._started:
            self._started = True
            for name, part in decision.layers.items():
                self._layers[name] = (
                    ("group", "level", "discovered", "discoveries") if part.group else ("level", "discoveries")
                )
            columns = [f"{name}.{field}" for name, fields in self._layers.items() for field in fields]
            effect = [f"effect.{field}" for field in self._OF_EFFECTS]
            ours = [*self._FIELDS, *columns, "other_layers", *source, "meta", *self._OF_EXPERIMENTS, *effect]
            self._kept = list(decision.meta or ()) if self._keeps else []
            self._write(ours + [f"meta.{name}" if name in ours else name for name in self._kept])
        row = [getattr(decision, field) for field in self._FIELDS]
        row[self._FIELDS.index("blocked_by")] = ", ".join(decision.blocked_by)
        row += [
            getattr(decision.layers.get(name), field, None) for name, fields in self._layers.items() for field in fields
        ]
        others = {name: part for name, part in decision.layers.items() if name not in self._layers}
        row += [others or None, *source.values(), None if self._kept else decision.meta]
        row += [getattr(decision, field) for field in self._OF_EXPERIMENTS]
        row += [getattr(decision.effect, field, None) for field in self._OF_EFFECTS]
        self._write(row + [_kept_cell((decision.meta or {}).get(name)) for name in self._kept])


def _kept_cell(cell: object) -> object:
    """A number with a sign is no formula, and is written as it came."""
    return UserString(cell) if isinstance(cell, str) and _SIGNED_NUMBER.fullmatch(cell) else cell


def describe_session(summary: Mapping[str, Any]) -> str:
    """A few lines for a person, from `summary.summarise`."""
    name, settings, guarantee = safe(summary["session"]), summary["settings"], summary["guarantee"]
    if settings is None:
        return f"Session {name}: {summary['status']}; it has had no valid open record"
    own = {key: value for key, value in settings.items() if key not in ("method", "alpha", "layers", "individual")}
    options = "".join(f", {key} {msgspec.json.encode(value).decode().strip(chr(34))}" for key, value in own.items())
    state = "" if summary["status"] == "open" else f", {summary['status']}"
    if summary["running"]:
        state += f", {plural(summary['running'], 'experiment')} still running"
    layers = [
        (layer, part["discoveries"], f"{part['level']:.3g}", f"{part['alpha']:g}")
        for layer, part in summary["layers"].items()
    ]
    lines = [
        f"Session {name}: {plural(summary['tests'], 'test')}{state} ({settings['method']}{safe(options)})",
        table(("layer", "discoveries", "next level", "alpha"), layers, indent="  "),
        f"  Guarantee: {guarantee['statement']}" + (", if" if guarantee["proven"] else ""),
        *(f"    - {assumption}" for assumption in guarantee["assumptions"]),
    ]
    if summary.get("dead_letters"):
        lines.append(f"  Dead letters: {by_code(summary['dead_letters'])}")
    return "\n".join(lines)


def describe_running(experiments: Sequence[Mapping[str, Any]]) -> str:
    """A table of their hypotheses, from `Session.running`."""
    rows = []
    for experiment in experiments:
        for id, part in experiment["hypotheses"].items():
            binding = [layer for layer, level in part["levels"].items() if level and level == part["level"]]
            level = "-" if part["level"] is None else f"{part['level']:.3g}"
            state = "discovery" if part["discovery"] else "undecided"
            figures = f"{experiment['progress']:.0%}", id, f"{part['p_value']:.3g}", level
            rows.append((experiment["experiment"], *figures, ", ".join(binding), state))
    return table(("running experiment", "progress", "result", "P", "level", "set by", ""), rows, indent="  ")


def by_code(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {code}" for code, count in sorted(counts.items()))
