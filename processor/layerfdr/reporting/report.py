"""`--report`: the owner's views in one file that needs nothing else, beside what p < 0.05 alone would have claimed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import erfc, sqrt
from pathlib import Path
from typing import Any

from layerfdr.engine import Engine, Outcome, decisions_in
from layerfdr.engine.decision import Decision
from layerfdr.engine.records import Experiment, Look, Record
from layerfdr.engine.validation import admit_experiment
from layerfdr.reporting import pages
from layerfdr.reporting.experiments import from_decisions, from_running, search_text, summary_of
from layerfdr.reporting.summary import summarise

NAIVE = 0.05
#: So that the file can be mailed: the results that are shown in full, and the experiments that are listed.
_RESULTS, _LISTED = 3000, 2000


@dataclass
class _Session:
    #: By name. The lone results stand under the empty one, and only those that either way claims are kept.
    decisions: dict[str, list[Decision]] = field(default_factory=dict)
    #: The p-value of each result's last look so far.
    last: dict[str, dict[str, float]] = field(default_factory=dict)
    #: The progress of the record that ended each.
    ended: dict[str, float] = field(default_factory=dict)
    lone_counts: dict[str, int] = field(
        default_factory=lambda: {"results": 0, "claims": 0, "survive": 0, "discoveries": 0}
    )


class Report:
    """It is told of each record that the engine has taken."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._sessions: dict[str, _Session] = {}
        #: What was running before, as with `--state`: the discoveries of earlier runs belong in their experiments.
        self._before = {name: session.running for name, session in engine.open.items()}

    def add(self, record: Record, outcome: Outcome) -> None:
        if not record.session or not (session := self._engine.session(record.session)):
            return
        if (ours := self._sessions.get(session.name)) is None:
            ours = self._sessions[session.name] = _Session()
        for decision in decisions_in(outcome):
            kept = ours.decisions.setdefault(decision.experiment or "", [])
            if not decision.experiment:
                _count(ours.lone_counts, decision.discovery, decision.p_value < NAIVE)
                if not (decision.discovery or decision.p_value < NAIVE) or len(kept) >= _RESULTS:
                    continue
            kept.append(decision)
        if isinstance(record, Experiment | Look) and record.experiment not in ours.ended:
            name = record.experiment
            ours.last.setdefault(name, {}).update(
                _two_sided(record) if isinstance(record, Look) else admit_experiment(session.settings, record).p_values
            )
            if name not in session.experiments.running:
                ours.ended[name] = record.progress or 0.0

    def save(self, path: Path, source: str, warnings: Sequence[str] = (), refused: int = 0, unproven: str = "") -> None:
        """`unproven` says why no guarantee holds, if none does. Whoever is mailed the file has seen no warning."""
        sessions = [self._describe(name, ours) for name, ours in self._sessions.items()]
        views = [view for session in sessions for view in session["views"]]
        room = _RESULTS
        for view in sorted(views, key=_interest, reverse=True):
            view["shown"] = (size := len(view["hypotheses"]) or 1) <= room
            room -= size * view["shown"]
        for number, view in enumerate(views, 1):
            view["anchor"] = f"e{number}" if view["shown"] else None
        style, script = pages.asset("views.css"), pages.asset("report.js")
        values: dict[str, Any] = {
            "style": style,
            "script": script,
            "policy": pages.policy(style, script),
            "listed": _LISTED,
        }
        values |= {"warnings": warnings, "refused": refused, "unproven": unproven}
        page = pages.render("report.html", sessions=sessions, source=source, **values)
        path.write_text(page, "utf-8", "backslashreplace")

    def _describe(self, name: str, ours: _Session) -> dict[str, Any]:
        session = self._engine.session(name)
        running, before = session.running if session else {}, self._before.get(name, {})
        views = []
        for experiment in before | ours.decisions | running:
            decisions = ours.decisions.get(experiment, [])
            if experiment in running:
                views.append(from_running(experiment, running[experiment], decisions))
                continue
            view, earlier = from_decisions(decisions), before.get(experiment, {})
            for part in earlier.keys() & {"hypotheses", "variants"}:
                view[part] = {key: {"history": []} | own for key, own in earlier[part].items()} | view.get(part, {})
            view["unplanned"] = [*earlier.get("unplanned", []), *view["unplanned"]]
            views.append(view | {"experiment": experiment, "progress": ours.ended.get(experiment) or view["progress"]})
        counts, views = dict(ours.lone_counts), [view for view in views if view["hypotheses"] or "variants" in view]
        for view in views:
            last = ours.last.get(view["experiment"], {})
            for id, result in view["hypotheses"].items():
                result["last_p_value"] = p_value = last.get(id, result["raw_p_value"])
                result["claimed"] = p_value is not None and p_value < NAIVE
                if view["experiment"]:
                    _count(counts, bool(result["discovery"]), result["claimed"])
            claims = sum(result["claimed"] for result in view["hypotheses"].values())
            view["summary"] = summary_of(view) | {"claims": claims}
            view["words"] = search_text(view)
        found = [
            (view, id, result) for view in views for id, result in view["hypotheses"].items() if result["discovery"]
        ]
        return {
            "summary": summarise(name, self._engine.status(name) or "", session),
            "counts": counts,
            "views": views[::-1],
            "discoveries": sorted(found, key=lambda entry: -entry[2]["seq"]),
        }


def _two_sided(look: Look) -> dict[str, float]:
    """The p-values that a platform would have shown."""
    return {
        f"{each.variant}/{each.metric}": erfc(abs(each.estimate / each.std_error) / sqrt(2))
        for each in look.results
        if each.estimate is not None and each.std_error
    }


def _count(counts: dict[str, int], discovery: bool, claimed: bool) -> None:
    counts["results"] += 1
    counts["claims"] += claimed
    counts["discoveries"] += discovery
    counts["survive"] += claimed and discovery


def _interest(view: Mapping[str, Any]) -> tuple[bool, ...]:
    summary = view["summary"]
    return view["status"] == "running", summary["discoveries"] > 0, summary["claims"] > 0
