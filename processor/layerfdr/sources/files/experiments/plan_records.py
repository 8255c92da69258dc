"""With `--metrics`: from a table's looks to `plan` and `look` records.

Each experiment's plan goes before its first look in the table, whether or not it is running already. A repeated plan
changes nothing, so a table with only the new rows gives the verdicts that the whole one does.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from layerfdr.engine.plans.starting import METRIC_LAYER
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.experiments.arm_summaries import unpacked
from layerfdr.sources.files.experiments.look_checks import LookChecks, users_in
from layerfdr.sources.files.experiments.look_records import by_look, title
from layerfdr.sources.files.group_warnings import plain_spelling
from layerfdr.sources.files.options import LookRows, Planning, ReadOptions, Row, without_evidence
from layerfdr.sources.files.sessions import Sessions
from layerfdr.sources.metric_roles import MetricRole
from layerfdr.stats.two_sample import change

Fields = dict[str, Any]

#: A session refuses a look beyond this.
_GREATEST_PROGRESS = 3
_OF_A_RESULT = frozenset(("variant", "metric", "estimate", "std_error"))


def plans_and_looks(rows: Iterable[Row], options: ReadOptions, planning: Planning, sessions: Sessions) -> Iterator[Row]:
    blank, checks = 0, LookChecks(options, sessions)
    #: Running experiments whose new plan was refused. Their estimates may not be in the units of the old one.
    refused: set[tuple[str, str]] = set()
    for found in by_look(rows):
        if isinstance(found, Row):
            checks.note_refused(found)
            yield found
            continue
        look = _TableLook(found, options, planning)
        if look.key in refused or sessions.is_history(*look.key):
            continue
        if found[0][1]["progress"] > _GREATEST_PROGRESS and sessions.has_ended(*look.key):
            continue  # a query may go on reporting it for ever, and a session would refuse such a look
        yield from look.faults
        if held_back := checks.held_back(found, look.faults):
            yield held_back
            continue
        if look.is_ambiguous or not look.results:
            continue
        blank += sum("estimate" not in each for each in look.results.values())
        if look.key not in sessions.taken_plans and (look.can_decide or not sessions.has_started(*look.key)):
            yield look.plan()
            if look.key not in sessions.taken_plans:
                if sessions.has_started(*look.key):  # otherwise its next look may make a plan, as it would alone
                    refused.add(look.key)
                options.note("a look is left out while its experiment's plan is refused")
                continue
        if record := look.look():
            yield Row(look.line, orjson.dumps(record), title=title("look at", found))
    if blank:
        options.note(f"{blank:,} of the rows have no evidence; their results keep their places")


class _TableLook:
    """The rows of one experiment at one progress."""

    def __init__(self, rows: LookRows, options: ReadOptions, planning: Planning) -> None:
        self._options, self._planning = options, planning
        self._rows, self._records = rows, [record for _, record in rows]
        self.line, first = rows[0]
        self.key: tuple[str, str] = first["session"], first["experiment"]
        self._progress = first["progress"]
        self.faults: list[Row] = []
        #: It has two different rows for one result. Taking either could end the experiment on the wrong numbers.
        self.is_ambiguous = False
        #: By variant and metric, as a look has them.
        self.results: dict[tuple[str, str], Fields] = {}
        self._cells: dict[tuple[str, str], Fields] = {}
        for line, record in rows:
            for result in record["results"]:  # a control's row has none
                self._add(line, result)

    def _add(self, line: int, cells: Fields) -> None:
        variant, metric = key = cells["variant"], cells["metric"]
        if self._cells.setdefault(key, cells) != cells:
            self.is_ambiguous = True
            cause = (
                f"experiment {shown(self.key[1])} has {shown(metric)} of {shown(variant)} twice at one progress, with "
                "other values, so that look is left out. Keep one row, or name the column that tells experiments "
                "apart (--experiment-column), or looks (--progress-column)"
            )
            self.faults.append(Row(line, Refusal("conflicting_id", cause)))
            return
        self.results[key] = result = {field: value for field, value in cells.items() if field in _OF_A_RESULT}
        if "arms" in cells and (role := self._planning.roles.of(self.key[1], metric)):
            control, treatment = map(unpacked, cells["arms"])
            try:
                if found := change(control, treatment, relative=not role.absolute, margin=role.margin or 0.0):
                    result |= found._asdict()
            except Refusal as refusal:
                self.faults.append(without_evidence(line, refusal))

    @property
    def _metrics(self) -> list[MetricRole]:
        return self._planning.roles.planned(self.key[1], {metric for _, metric in self.results})

    @property
    def can_decide(self) -> bool:
        return any(role.decides for role in self._metrics)

    def plan(self) -> Row:
        try:
            groups, own = self._groups()
            plan = self._head("plan") | {
                "groups": groups,
                "variants": list(dict.fromkeys(variant for variant, _ in self.results)),
                "metrics": [role.as_planned(self._planning.of_arms) | own.get(role.name, {}) for role in self._metrics],
                **self._planning.fields,
            }
            if self._options.has_split:
                shares = [pair for record in self._records for pair in record["split"].items()]
                plan["split"] = self._one_each(shares, "planned share")
        except Refusal as refusal:
            return Row(self.line, refusal)
        return Row(self.line, orjson.dumps(plan), title=title("plan of", self._rows))

    def _groups(self) -> tuple[dict[str, str], dict[str, Fields]]:
        """The groups on which all rows agree, which are the plan's; and each metric's own in the other layers."""
        by_layer: dict[str, list[tuple[str, str]]] = {}
        spellings: dict[tuple[str, str], str] = {}
        for (_, metric), cells in self._cells.items():
            for layer, group in cells.get("groups", {}).items():
                if group and (layer, group) != (METRIC_LAYER, metric):
                    if (first := spellings.setdefault((layer, plain_spelling(group)), group)) != group:
                        self._options.warn(
                            f"in experiment {shown(self.key[1])}, {shown(first)} and {shown(group)} look alike, and "
                            "its plan takes the first. Spell and encode it one way."
                        )
                    by_layer.setdefault(layer, []).append((metric, first))
        shared: dict[str, str] = {}
        own: dict[str, Fields] = {}
        for layer, pairs in by_layer.items():
            if layer != METRIC_LAYER and len({group for _, group in pairs}) == 1:
                shared[layer] = pairs[0][1]
                continue
            for metric, group in self._one_each(pairs, f"group in the layer {shown(layer)}").items():
                own.setdefault(metric, {"groups": {}})["groups"][layer] = group
        return shared, own

    def _one_each(self, pairs: Iterable[tuple[str, Any]], what: str) -> Fields:
        found: Fields = {}
        for name, value in pairs:
            if found.setdefault(name, value) != value:
                raise Refusal(
                    "invalid_field",
                    f"in experiment {shown(self.key[1])}, {shown(name)} has both {shown(found[name])} and "
                    f"{shown(value)} as its {what}, and a plan has only one",
                )
        return found

    def look(self) -> Fields | None:
        """Rows at progress 0 only make the plan, unless they stop it."""
        look = self._head("look")
        if stopped := any(record.get("stopped") for record in self._records):
            look["stopped"] = True
        if not self._progress:
            return look if stopped else None
        if stopped and not self._options.has_progress and any("estimate" in each for each in self.results.values()):
            self._options.warn(
                f"experiment {shown(self.key[1])} is stopped with evidence but no progress, so this counts as its "
                "planned final look. If it stopped early, that voids the guarantee: say how far it got, with "
                "--progress-column or --elapsed-column."
            )
        if self._options.has_split:
            look["users"] = users_in(self._rows)
        return look | {"progress": self._progress, "results": list(self.results.values())}

    def _head(self, kind: str) -> Fields:
        head = {"type": kind, "session": self.key[0], "experiment": self.key[1]}
        dates = [record["date"] for record in self._records if "date" in record]
        return head | {"date": max(dates)} if dates else head
