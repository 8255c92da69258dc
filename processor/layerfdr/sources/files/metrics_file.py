"""Reading `--metrics FILE`: a small table of each metric's role."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

from layerfdr.common.limits import as_name
from layerfdr.engine.validation import checked_weight
from layerfdr.errors import Refusal, shown, suggestion
from layerfdr.sources.files.cells import NumberReader, as_text, is_missing
from layerfdr.sources.files.column_names import fold
from layerfdr.sources.files.layout.header import width
from layerfdr.sources.files.layout.non_data_rows import is_non_data_row
from layerfdr.sources.files.options import FileError, ReadOptions
from layerfdr.sources.files.reader import read_grid
from layerfdr.sources.metric_roles import NONE, MetricRole, MetricRoles

_Rows = list[tuple[int, dict[str, Any]]]

_COLUMNS = ("metric", "role", "good", "margin", "experiment", "absolute", "weight")
_ROLES = ("goal", "guardrail", "secondary", NONE)
_ABSOLUTE = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "x"), True)
_ABSOLUTE |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False)


def read_metrics(path: str, relative: bool, note: Callable[[str], None], encoding: str | None = None) -> MetricRoles:
    """A plan is fixed for good, so one bad row refuses the file. Estimates are `relative` unless a row says not."""
    options = ReadOptions(told_by="role", encoding=encoding, note=lambda message: note(f"{path}: {message}"))
    try:
        with ExitStack() as stack:
            rows = _rows(path, options, stack)
        return MetricRoles(_roles(rows, options, relative))
    except FileError as error:
        raise FileError(f"--metrics {path}: {error}") from None


def _rows(path: str, options: ReadOptions, stack: ExitStack) -> _Rows:
    """Each row's line, and its cells under the names that are read."""
    grid = read_grid(path, options, stack)
    header = next((cells for _, cells in grid if {"metric", "role"} <= {fold(as_text(cell)) for cell in cells}), None)
    if header is None:
        raise FileError("it has no header with the columns 'metric' and 'role', as in metric,role,good,margin")
    names = [as_text(cell) for cell in header]
    folded = [fold(name) for name in names]
    for name, field in zip(names, folded, strict=True):
        if field in _COLUMNS and folded.count(field) > 1:
            raise FileError(f"it has the column {shown(field)} twice")
        if field and field not in _COLUMNS:
            lacking = [each for each in _COLUMNS if each not in folded]
            if nearest := suggestion(name, lacking):
                raise FileError(f"its column {shown(name)} is unknown{nearest}")
            options.note(f"the column {shown(name)} is not read")
    rows = []
    for line, cells in grid:
        if type(cells[0]) is Refusal:
            raise FileError(f"line {line}: {cells[0]}")
        if not is_non_data_row(names, line, cells):
            if width(cells[len(names) :]):
                raise FileError(f"line {line} has more cells than the header; one that holds a comma needs quotes")
            rows.append((line, {name: cell for name, cell in zip(folded, cells, strict=False) if name in _COLUMNS}))
    return rows


def _roles(rows: _Rows, options: ReadOptions, relative: bool) -> list[MetricRole]:
    numbers = NumberReader(options, [row.get(field) for _, row in rows for field in ("margin", "weight")])
    roles: list[MetricRole] = []
    lines: dict[tuple[str | None, str], int] = {}
    for line, row in rows:
        try:
            role = _role(line, row, numbers, relative)
        except Refusal as refusal:
            raise FileError(f"line {line}: {refusal}") from None
        if (key := (role.experiment, role.name)) in lines:
            raise FileError(f"lines {lines[key]} and {line} both give the role of {shown(role.name)}; keep one")
        lines[key] = line
        roles.append(role)
    if not any(role.decides for role in roles):
        raise FileError("it has no goal, and no guardrail with a margin, so there is nothing to give a verdict on")
    return roles


def _role(line: int, row: Mapping[str, Any], numbers: NumberReader, relative: bool) -> MetricRole:
    name, experiment = as_name(as_text(row.get("metric")), "the metric"), as_text(row.get("experiment")) or None
    if experiment and is_missing(experiment):  # as R and SQL write an empty cell
        experiment = None
    if (role := _one_of(as_text(row.get("role")), "role", _ROLES)) == NONE:
        return MetricRole(name, role, experiment=experiment)
    given = {field: cell for field, cell in row.items() if not is_missing(cell)}
    good = margin = weight = None
    if "good" in given or role != "secondary":
        good = _one_of(as_text(given.get("good")), f"good, for the {role} {shown(name)},", ("up", "down"))
    if (absolute := _ABSOLUTE.get(as_text(given.get("absolute", "no")).lower())) is None:
        raise Refusal("invalid_field", f"absolute must be true or false, not {shown(as_text(given['absolute']))}")
    if "weight" in given:
        weight = checked_weight(numbers.number(given["weight"], "weight", line))
    if "margin" in given:
        text, margin = as_text(given["margin"]), numbers.number(given["margin"], "margin", line)
        if role != "guardrail":
            raise Refusal("invalid_field", f"only a guardrail has a margin, and the role of {shown(name)} is {role}")
        if margin <= 0:
            raise Refusal("invalid_field", f"a margin is how much worse is acceptable, above 0, not {shown(text)}")
        if relative and not absolute and margin >= 1 and "%" not in text:
            raise Refusal(
                "invalid_field",
                f"is the margin {shown(text)} a percentage, or in the metric's own units? Write a % sign, or true in "
                "a column called absolute.",
            )
    return MetricRole(name, role, good, margin, weight, absolute, experiment, "%" in as_text(given.get("margin")))


def _one_of(text: str, what: str, choices: tuple[str, ...]) -> str:
    if fold(text) not in choices:
        listed = f"{', '.join(choices[:-1])} or {choices[-1]}"
        raise Refusal("invalid_field", f"{what} must be {listed}, not {shown(text)}{suggestion(text, choices)}")
    return fold(text)
