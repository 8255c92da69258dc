"""`--report`: the owner's views in one file that needs nothing else, beside what p < 0.05 alone would have claimed."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from layerfdr.engine import Engine, Outcome, decisions_in
from layerfdr.engine.decision import Decision
from layerfdr.engine.records import OfExperiment, Record
from layerfdr.errors import Refusal
from layerfdr.reporting import pages, triage
from layerfdr.reporting.experiments import View, from_decisions, from_running, groups_of, search_text, summary_of
from layerfdr.reporting.latest import up_to_date
from layerfdr.reporting.looks import Looks
from layerfdr.reporting.summary import summarise

NAIVE = 0.05
#: So that the file can be mailed: the results that are shown in full, and the lines of each list.
_RESULTS, _LISTED = 3000, 2000


@dataclass
class _Session:
    #: By name. The lone results stand under the empty one, and only those that either way claims are kept.
    decisions: dict[str, list[Decision]] = field(default_factory=dict)
    looks: dict[str, Looks] = field(default_factory=lambda: defaultdict(Looks))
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
        if isinstance(record, OfExperiment) and not isinstance(outcome, Refusal):
            looks = ours.looks[record.experiment]
            looks.add(record)
            looks.ended = record.experiment not in session.experiments.running

    def save(self, path: Path, source: str, warnings: Sequence[str] = (), refused: int = 0, unproven: str = "") -> None:
        """`unproven` says why no guarantee holds, if none does. Whoever is mailed the file has seen no warning."""
        sessions = [self._describe(name, ours) for name, ours in self._sessions.items()]
        views = [view for session in sessions for view in session["views"]]
        room = _RESULTS
        for view in sorted(views, key=_interest, reverse=True):
            view["shown"] = (size := _size(view)) <= room
            room -= size * view["shown"]
        for number, view in enumerate(views, 1):
            view["anchor"] = f"e{number}" if view["shown"] else None
        page = pages.document(
            "report.html",
            script=pages.asset("report.js"),
            source=source,
            sessions=sessions,
            outcomes=Counter(outcome for view in views if view["experiment"] for outcome in view["outcomes"]),
            teams=sorted({team for view in views for team in view["teams"]}),
            listed=_LISTED,
            warnings=warnings,
            refused=refused,
            unproven=unproven,
        )
        path.write_text(page, "utf-8", "backslashreplace")

    def _describe(self, name: str, ours: _Session) -> dict[str, Any]:
        session = self._engine.session(name)
        running, before = session.running if session else {}, self._before.get(name, {})
        views, counts = [], dict(ours.lone_counts)
        for experiment in before | ours.decisions | running:
            decisions, looks = ours.decisions.get(experiment, []), ours.looks[experiment]
            if experiment in running:
                view = from_running(experiment, running[experiment], decisions)
            else:
                view = _ended(experiment, decisions, before.get(experiment, {}), looks)
            if view["hypotheses"] or "variants" in view:
                views.append(_listed(up_to_date(view, looks), looks))
                for result in view["hypotheses"].values() if experiment else ():
                    _count(counts, bool(result["discovery"]), result["claimed"], result["contradicted"])
        views.reverse()  # the newest first
        found = [
            (view, id, result)
            for view in views
            for id, result in view["hypotheses"].items()
            if result["discovery"] and "variants" not in view
        ]
        return {
            "summary": summarise(name, self._engine.status(name) or "", session),
            "counts": counts,
            "verdicts": Counter(each or "running" for view in views for each in view["summary"]["verdicts"].values()),
            "views": sorted(views, key=_urgency),
            "discoveries": sorted(found, key=lambda entry: -entry[2]["seq"]),
        }


def _ended(name: str, decisions: Sequence[Decision], earlier: Mapping[str, Any], looks: Looks) -> View:
    """`earlier` is its state before this run, if it was running then."""
    view: View = from_decisions(decisions) | {"experiment": name}
    for part in earlier.keys() & {"hypotheses", "variants"}:
        view[part] = {key: {"history": []} | own for key, own in earlier[part].items()} | view.get(part, {})
    view["unplanned"] = [*earlier.get("unplanned", []), *view["unplanned"]]
    looks.split = looks.split or earlier.get("split")
    return {key: earlier[key] for key in earlier.keys() & {"earliest", "groups", "meta", "always_valid"}} | view


def _listed(view: View, looks: Looks) -> View:
    """With what p < 0.05 would have claimed at each result's last look, and what the filters need."""
    for id, result in view["hypotheses"].items():
        result["last_p_value"] = p_value = looks.results[id].p_value if id in looks.results else result["raw_p_value"]
        result["claimed"] = p_value is not None and p_value < NAIVE
    summary = summary_of(view) | {"claims": sum(result["claimed"] for result in view["hypotheses"].values())}
    filters = {"outcomes": triage.outcomes_of(summary), "teams": groups_of(view).get(triage.TEAM, [])}
    return view | filters | {"summary": summary, "words": search_text(view)}


def _count(counts: dict[str, int], discovery: bool, claimed: bool, contradicted: bool = False) -> None:
    counts["results"] += 1
    counts["claims"] += claimed
    counts["discoveries"] += discovery
    counts["survive"] += claimed and discovery and not contradicted


def _size(view: View) -> int:
    guardrails = (
        check["role"] == "guardrail" for each in view.get("variants", {}).values() for check in each["checks"]
    )
    return len(view["hypotheses"]) + sum(guardrails)


def _urgency(view: View) -> tuple[int, int]:
    action = view["summary"]["action"]
    worst = list(triage.OUTCOMES).index(view["outcomes"][0]) if action == "attention" else 0
    return list(triage.HEADINGS).index(action), worst


def _interest(view: View) -> tuple[int, ...]:
    summary = view["summary"]
    return -_urgency(view)[0], summary["discoveries"] > 0, summary["claims"] > 0
