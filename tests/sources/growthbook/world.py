"""Simulated experiments, in the shapes in which GrowthBook's API gives them. All statistics come from `gbstats`."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from math import isfinite
from zlib import crc32

import numpy as np
from gbstats.bayesian.tests import EffectBayesianABTest, EffectBayesianConfig, GaussianPrior
from gbstats.frequentist.tests import FrequentistConfig, SequentialTwoSidedTTest, TwoSidedTTest
from gbstats.models.statistics import ProportionStatistic
from gbstats.utils import check_srm

METRICS = {"met_buy": "Purchases", "met_click": "Clicks", "met_join": "Sign-ups", "met_error": "Errors"}
METRICS["fact__crash"] = "Crashes"
#: Those for which less is better.
INVERSE = ("met_error", "fact__crash")


def date(day):
    """Day 0 is the first of January 2026."""
    moment = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(days=day)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def number(value):
    """As the API writes one: 0 if it is missing or not finite, and with 20 decimal places at most."""
    return round(float(value), 20) if value is not None and isfinite(value) else 0


@dataclass
class Phase:
    start: float
    end: float | None = None
    snapshot: dict | None = None
    #: Of an ad-hoc report that is newer than the snapshot.
    report: dict | None = None


@dataclass
class Experiment:
    id: str
    start: float = 0
    #: The true relative effect, by "variation/metric".
    lifts: dict = field(default_factory=dict)
    name: str = "A test"
    type: str = "standard"
    status: str = "running"
    project: str = "prj_shop"
    owner: str = "u_ann"
    custom: dict = field(default_factory=dict)
    variations: list = field(default_factory=lambda: ["a", "b"])
    goals: list = field(default_factory=lambda: ["met_buy"])
    secondary: list = field(default_factory=list)
    guardrails: list = field(default_factory=list)
    #: Metrics that its snapshots have besides: slices, and the members of groups.
    others: list = field(default_factory=list)
    without_data: list = field(default_factory=list)
    engine: str = "bayesian"
    #: The setting, which does nothing without the licence.
    sequential: bool = False
    licensed: bool = True
    prior: GaussianPrior = field(default_factory=GaussianPrior)
    daily_users: int = 2000
    base_rate: float = 0.1
    #: A variation's planned share of the users, if it is not 1.
    weights: dict = field(default_factory=dict)
    #: What the baseline gets of the users that it should.
    baseline_share: float = 1.0
    dimension: str = "none"

    def __post_init__(self):
        self.phases = [Phase(self.start)]

    def key(self, phase=-1):
        """Its name in layerfdr."""
        return f"{self.id}@{date(self.phases[phase].start)}"

    def new_phase(self, day):
        self.phases[-1].end = day
        self.phases.append(Phase(day))

    def stop(self, day):
        """This takes no snapshot."""
        self.status, self.phases[-1].end = "stopped", day
        return self

    def resume(self):
        self.status, self.phases[-1].end = "running", None
        return self

    def counts(self, variation, metric, day):
        """Each whole day adds to the days before it, as real data do."""
        phase = self.phases[-1]
        days = int(min(day, day if phase.end is None else phase.end) - phase.start)
        share = self.weights.get(variation, 1) * (self.baseline_share if variation == self.variations[0] else 1)
        users = int(self.daily_users * share)
        random = np.random.default_rng(crc32(f"{self.key()}/{variation}/{metric}".encode()))
        daily = random.binomial(users, self.base_rate * (1 + self.lifts.get(f"{variation}/{metric}", 0)), days)
        return ProportionStatistic(n=users * days, sum=int(daily.sum()))

    def test(self, variation, metric, day):
        arms = self.counts(self.variations[0], metric, day), self.counts(variation, metric, day)
        if self.engine == "bayesian":
            config = EffectBayesianConfig(prior_effect=self.prior, inverse=metric in INVERSE)
            return EffectBayesianABTest(*arms, config).compute_result()
        with np.errstate(over="ignore"):
            return (SequentialTwoSidedTTest if self.sequential and self.licensed else TwoSidedTTest)(
                *arms
            ).compute_result()

    def p_of_the_difference(self, variation, metric, day):
        arms = self.counts(self.variations[0], metric, day), self.counts(variation, metric, day)
        return TwoSidedTTest(*arms, FrequentistConfig(difference_type="absolute")).compute_result().p_value

    def refresh(self, day):
        """Takes a snapshot of the newest phase."""
        users = [self.counts(variation, "", day).n for variation in self.variations]
        metrics = [id for id in self.goals + self.secondary + self.guardrails + self.others if id[:3] != "mg_"]
        self.phases[-1].report = None
        self.phases[-1].snapshot = {
            "day": day,
            "engine": self.engine,
            "users": users,
            "srm": float(check_srm(users, self._shares())),
            "metrics": {id: [self._analysis(each, id, day) for each in self.variations] for id in metrics},
        }
        return self

    def report(self, day, lifts):
        """Someone makes an ad-hoc report on a segment, in which the effects are others."""
        phase, standard, own = self.phases[-1], self.phases[-1].snapshot, self.lifts
        self.lifts = lifts
        self.refresh(day)
        self.lifts, phase.snapshot, phase.report = own, standard, phase.snapshot

    def _shares(self):
        weights = [self.weights.get(variation, 1) for variation in self.variations]
        return [weight / sum(weights) for weight in weights]

    def _analysis(self, variation, metric, day):
        counts = None if metric in self.without_data else self.counts(variation, metric, day)
        result = self.test(variation, metric, day) if counts and variation != self.variations[0] else None
        low, high = result.ci if result else (None, None)
        numbers = {
            "numerator": counts and counts.sum,
            "denominator": counts and counts.n,
            "mean": counts and counts.mean,
            "stddev": counts and counts.stddev,
            "percentChange": result and result.expected,
            "ciLow": low,
            "ciHigh": high,
            "pValue": getattr(result, "p_value", None),
            "risk": getattr(result, "risk", [None, None])[1],
            "chanceToBeatControl": getattr(result, "chance_to_win", None),
        }
        return {"engine": self.engine} | {name: number(value) for name, value in numbers.items()}

    def _settings(self, engine):
        own = {"properPriorOverride": True, "properPriorEnabled": True, "properPriorMean": self.prior.mean}
        lists = {"goals": self.goals, "secondaryMetrics": self.secondary, "guardrails": self.guardrails}
        return {
            **dict.fromkeys(("datasourceId", "assignmentQueryId", "segmentId", "queryFilter"), ""),
            "experimentId": f"key-{self.id}",
            "inProgressConversions": "include",
            "attributionModel": "firstExposure",
            "statsEngine": engine,
            **{
                name: [{"metricId": id, "overrides": own if self.prior.proper else {}} for id in ids]
                for name, ids in lists.items()
            },
        }

    def as_listed(self):
        split = [
            {"variationId": id, "weight": share} for id, share in zip(self.variations, self._shares(), strict=True)
        ]
        return {
            **{name: getattr(self, name) for name in ("id", "name", "type", "status", "project", "owner")},
            **dict.fromkeys(("dateCreated", "dateUpdated"), date(self.start)),
            **dict.fromkeys(("hypothesis", "description"), ""),
            "trackingKey": f"key-{self.id}",
            "tags": [],
            "archived": False,
            "autoRefresh": True,
            "hashAttribute": "id",
            "hashVersion": 2,
            "customFields": self.custom,
            "variations": [
                {"variationId": id, "key": str(n), "name": f"Arm {id}", "description": "", "screenshots": []}
                for n, id in enumerate(self.variations)
            ],
            "phases": [
                {
                    **dict.fromkeys(("name", "reasonForStopping", "seed", "targetingCondition"), ""),
                    "dateStarted": date(phase.start),
                    "dateEnded": "" if phase.end is None else date(phase.end),
                    "coverage": 1,
                    "trafficSplit": split,
                }
                for phase in self.phases
            ],
            "settings": self._settings(self.engine)
            | {"sequentialTestingEnabled": self.sequential, "sequentialTestingTuningParameter": 5000},
        }

    def as_result(self, phase_number, metric_names, or_report=False):
        """The variations are named by their places, from the experiment as it is now."""
        phase = self.phases[phase_number]
        if not (snapshot := (or_report and phase.report) or phase.snapshot):
            return None
        ids = [{"variationId": id} for id in self.variations] + [{}] * len(snapshot["users"])
        metrics = [
            {
                "metricId": id,
                **({"metricName": metric_names[id]} if id in metric_names else {}),
                "variations": [
                    ids[n] | {"users": snapshot["users"][n], "analyses": [each]} for n, each in enumerate(analyses)
                ],
            }
            for id, analyses in snapshot["metrics"].items()
        ]
        overall = {"dimension": "", "totalUsers": sum(snapshot["users"]), "checks": {"srm": snapshot["srm"]}}
        return {
            "id": f"snp_{self.id}_{snapshot['day']}",
            "dateUpdated": date(snapshot["day"]),
            "experimentId": self.id,
            "phase": str(phase_number % len(self.phases)),
            "dateStart": date(phase.start),
            "dateEnd": date(snapshot["day"] if phase.end is None else phase.end),
            "dimension": {"type": self.dimension},
            "settings": self._settings(snapshot["engine"]),
            "queryIds": [],
            "results": [overall | {"metrics": metrics}],
        }
