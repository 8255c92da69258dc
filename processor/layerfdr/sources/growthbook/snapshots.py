"""From a snapshot of GrowthBook's to a connector's results."""

from dataclasses import dataclass
from datetime import datetime

from layerfdr.sources.connector.platform import Comparison, Results
from layerfdr.sources.growthbook.p_values import growthbook_p_value
from layerfdr.sources.growthbook.replies import Analysis, AnalysisSettings, DimensionResult, Snapshot
from layerfdr.stats.two_sample import Difference

_BROKEN_SPLIT = 0.001


@dataclass(frozen=True)
class _Analysed(Comparison):
    analysis: Analysis

    def test(self, always_valid: bool) -> Difference | None:
        analysis = self.analysis
        p_value = growthbook_p_value(
            analysis.p_value if analysis.engine == "frequentist" else None,
            analysis.chance_to_beat_control if analysis.engine == "bayesian" else None,
            analysis.ci_low,
            analysis.ci_high,
        )
        return None if p_value is None else Difference(p_value, analysis.percent_change or 0.0)


def results_in(snapshot: Snapshot, taken: datetime, settings: AnalysisSettings) -> Results:
    """Only the experiment's `settings` say whether it is sequential. The snapshot may be from another engine."""
    metrics = snapshot.results[0].metrics if snapshot.results else []
    comparisons: dict[tuple[str, str], Comparison] = {
        (variation.variation_id, metric.metric_id): _Analysed(variation.analyses[0])
        for metric in metrics
        for variation in metric.variations[1:]
        if variation.analyses
    }
    return Results(
        taken,
        comparisons,
        metric_names={metric.metric_id: metric.metric_name for metric in metrics if metric.metric_name},
        sequential={settings.stats_engine, *snapshot.engines} == {"frequentist"}
        and bool(settings.sequential_testing_enabled),
        fault=_fault_in(snapshot.results[0]) if snapshot.results else None,
    )


def _fault_in(overall: DimensionResult) -> str | None:
    if (srm := overall.checks.srm) is not None and srm < _BROKEN_SPLIT:
        return f"its traffic split is broken (sample ratio mismatch, p = {srm:.2g})"
    if any(not variation.variation_id for metric in overall.metrics for variation in metric.variations):
        return "a variation has been removed since its snapshot, whose results may now be mislabelled"
    return None
