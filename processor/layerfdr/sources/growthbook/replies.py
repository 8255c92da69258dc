"""The parts of GrowthBook's replies that are read. What an older server leaves out has a default."""

from typing import Any

import msgspec


class _Reply(msgspec.Struct, rename="camel"):
    pass


class Overrides(_Reply):
    proper_prior_override: bool | None = None
    proper_prior_enabled: bool | None = None
    proper_prior_mean: float | None = None


class Metric(_Reply):
    #: Of a metric, or of a group of them.
    metric_id: str
    overrides: Overrides = msgspec.field(default_factory=Overrides)


class AnalysisSettings(_Reply):
    goals: list[Metric]
    guardrails: list[Metric] = []
    secondary_metrics: list[Metric] = []
    stats_engine: str = "bayesian"
    sequential_testing_enabled: bool | None = None
    sequential_testing_tuning_parameter: float | None = None


class Variation(_Reply):
    variation_id: str
    name: str = ""


class Share(_Reply):
    variation_id: str
    weight: float


class Phase(_Reply):
    date_started: str
    date_ended: str = ""
    traffic_split: list[Share] = []


class Experiment(_Reply):
    id: str
    name: str
    status: str
    variations: list[Variation]
    phases: list[Phase]
    settings: AnalysisSettings
    type: str = "standard"
    tracking_key: str = ""
    project: str = ""
    owner: str = ""
    custom_fields: dict[str, Any] = {}


class Analysis(_Reply):
    engine: str
    #: The users, except in a ratio metric.
    denominator: float = 0.0
    mean: float = 0.0
    stddev: float = 0.0
    percent_change: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    p_value: float | None = None
    chance_to_beat_control: float | None = None


class VariationResult(_Reply):
    analyses: list[Analysis]
    users: float = 0.0
    #: GrowthBook names these by their indexes, so the last has none once a variation has been removed.
    variation_id: str = ""


class MetricResult(_Reply):
    metric_id: str
    variations: list[VariationResult]
    metric_name: str = ""


class Checks(_Reply):
    srm: float | None = None


class DimensionResult(_Reply):
    checks: Checks
    metrics: list[MetricResult]


class Dimension(_Reply):
    type: str


class Snapshot(_Reply):
    date_updated: str
    #: The start of the phase that it belongs to.
    date_start: str
    dimension: Dimension
    results: list[DimensionResult]

    @property
    def metrics(self) -> list[MetricResult]:
        return self.results[0].metrics if self.results else []

    @property
    def engines(self) -> set[str]:
        return {analysis.engine for metric in self.metrics for each in metric.variations for analysis in each.analyses}


class OneSnapshot(_Reply):
    result: Snapshot


class Project(_Reply):
    id: str
    name: str


class Behavior(_Reply):
    goal: str


class Definition(_Reply):
    """Of a metric. A fact metric has `inverse`, and the older kind has `behavior`."""

    id: str
    name: str
    inverse: bool | None = None
    behavior: Behavior | None = None


class MetricGroup(_Reply):
    id: str
    metrics: list[str]


class MetricGroups(_Reply):
    metric_groups: list[MetricGroup]


class Page(_Reply):
    total: int
    has_more: bool
    next_offset: int | None


class ExperimentPage(Page):
    experiments: list[Experiment]


class ProjectPage(Page):
    projects: list[Project]


class MetricPage(Page):
    metrics: list[Definition] = []
    fact_metrics: list[Definition] = []
