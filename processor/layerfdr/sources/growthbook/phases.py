"""GrowthBook as a connector's platform. Each phase of an experiment there is one experiment here."""

from collections.abc import Collection
from datetime import datetime
from urllib.parse import quote

from layerfdr.errors import Refusal, shown
from layerfdr.sources.connector.api import Api
from layerfdr.sources.connector.platform import Arm, Experiment, Metric, Platform, Results, moment
from layerfdr.sources.growthbook import replies
from layerfdr.sources.growthbook.catalogue import Catalogue
from layerfdr.sources.growthbook.lifts import Lift
from layerfdr.sources.growthbook.snapshots import claims_sequential, fault_in, lifts_in, split_is_broken, users_in
from layerfdr.stats.verdicts import Role


class GrowthBook(Platform):
    name, default_layers, built_in_layers = "GrowthBook", ("project", "metric"), ("project", "metric", "owner")
    how_to_rerun = "To test it again, start a new phase, with its users randomised anew"

    def __init__(self, api: Api, app_url: str, sequential: bool) -> None:
        """`sequential` is the user's word that GrowthBook has the licence for sequential tests."""
        self.catalogue, self.app_url, self.sequential = Catalogue(api), app_url, sequential
        self._listed: list[replies.Experiment] = []

    def experiments(self, expected: Collection[str] = ()) -> list[Experiment]:
        """A draft has no results, a bandit moves its traffic by its results, and a holdout spans other experiments."""
        self._listed = list(self.catalogue.experiments(name.rpartition("@")[0] for name in expected).values())
        phases: dict[tuple[str, datetime], Experiment] = {
            (experiment.id, start): Phase(self, experiment, number, start)
            for experiment in self._listed
            if experiment.type == "standard" and experiment.status != "draft"
            for number, phase in enumerate(experiment.phases)
            if (start := moment(phase.date_started))
        }
        return list(phases.values())

    def custom_fields(self) -> set[str] | None:
        return {key for experiment in self._listed for key in experiment.custom_fields} if self._listed else None

    def metrics(self) -> dict[str, Metric]:
        return self.catalogue.metrics

    def start_in(self, name: str) -> datetime | None:
        id, _, started = name.rpartition("@")
        return moment(started) if id and "T" in started else None


class Phase(Experiment):
    def __init__(self, growthbook: GrowthBook, experiment: replies.Experiment, number: int, start: datetime) -> None:
        self._catalogue, self._experiment, self._number = growthbook.catalogue, experiment, number
        phase, settings = experiment.phases[number], experiment.settings
        self.prefix = f"{experiment.id}@"
        self.name = self.prefix + phase.date_started  # its number shifts when an earlier phase is deleted
        self.title, self.start, self.end = experiment.name, start, moment(phase.date_ended)
        self.link = f"{growthbook.app_url}/experiment/{quote(experiment.id, safe='', errors='replace')}"
        self.superseded = number < len(experiment.phases) - 1
        self.stopped = self.superseded or experiment.status == "stopped"
        self.aliases = (self.name, experiment.id, experiment.tracking_key, experiment.name)
        shares = {each.variation_id: each.weight for each in phase.traffic_split}
        self.arms = [Arm(each.variation_id, each.name, shares.get(each.variation_id)) for each in experiment.variations]
        self._roles = {"goal": settings.goals, "guardrail": settings.guardrails}
        self._roles["secondary"] = settings.secondary_metrics
        self._confirmed = growthbook.sequential

    def metrics(self, role: Role) -> list[str]:
        """The settings name a group of metrics by its own id, and the results name its members."""
        ids = []
        for id in (metric.metric_id for metric in self._roles[role]):
            members = self._catalogue.metric_groups.get(id) if id.startswith("mg_") else [id]
            if members is None:
                raise Refusal("invalid_field", f"GrowthBook does not list the members of its metric group {shown(id)}")
            ids += members
        return ids

    def group(self, layer: str) -> object:
        if layer == "project":
            return (project := self._experiment.project) and self._catalogue.project_names.get(project, project)
        return self._experiment.owner if layer == "owner" else self.custom_field(layer)

    def custom_field(self, key: str) -> object:
        return self._experiment.custom_fields.get(key)

    def read_results(self) -> Results | None:
        """Only of this phase, and of all its users rather than a breakdown by dimension."""
        snapshot = self._catalogue.snapshot(self._experiment, self._number)
        if not snapshot or moment(snapshot.date_start) != self.start or snapshot.dimension.type != "none":
            return None
        if (taken := moment(snapshot.date_updated)) is None or taken < self.start:
            return None
        settings = self._experiment.settings
        lifts, sequential = lifts_in(snapshot, settings, self._confirmed), claims_sequential(snapshot, settings)
        return Results(
            taken,
            lifts,
            users=users_in(snapshot),
            metric_names={each.metric_id: each.metric_name for each in snapshot.metrics if each.metric_name},
            sequential=sequential,
            always_valid=sequential and self._confirmed,
            fault=fault_in(snapshot),
            split_is_broken=split_is_broken(snapshot),
            caveats=self._about_sequential([each for each in lifts.values() if isinstance(each, Lift)])
            if sequential
            else [],
            doubts=self._about_priors() if "bayesian" in snapshot.engines else {},
        )

    def _about_sequential(self, lifts: Collection[Lift]) -> list[str]:
        looks_ordinary = bool(lifts) and not any(lift.looks_sequential for lift in lifts)
        if looks_ordinary:
            cause = "it has sequential testing turned on, but its intervals are those of an ordinary test"
            advice = "Leave out --sequential if it has none" if self._confirmed else "It is read as an ordinary test"
            return [f"{cause}. GrowthBook ignores that setting without a licence for it. {advice}"]
        if self._confirmed:
            return []
        return [
            "it seems to be a sequential test, but is read as an ordinary one, which finds less. If GrowthBook has "
            "the licence for sequential testing, give --sequential"
        ]

    def _about_priors(self) -> dict[str, str]:
        return {
            metric.metric_id: f"the prior of {shown(metric.metric_id)} is not centred on 0, so its chance to win gives "
            "no valid p-value, and the guarantee does not cover this session"
            for of_a_role in self._roles.values()
            for metric in of_a_role
            if (own := metric.overrides).proper_prior_override and own.proper_prior_enabled and own.proper_prior_mean
        }
