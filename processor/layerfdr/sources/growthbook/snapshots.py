"""What one of GrowthBook's snapshots shows, and whether it can be used."""

from collections.abc import Iterator
from math import isfinite

from layerfdr.sources.growthbook.lifts import USUAL_TUNING, BareLift, Lift, Summary, half_width_of
from layerfdr.sources.growthbook.p_values import growthbook_p_value
from layerfdr.sources.growthbook.replies import AnalysisSettings, Snapshot, VariationResult

_BROKEN_SPLIT = 0.001


def claims_sequential(snapshot: Snapshot, settings: AnalysisSettings) -> bool:
    """Only the experiment's `settings` say so, and they do even without the licence that makes it real."""
    engines = {settings.stats_engine, *snapshot.engines}
    return engines == {"frequentist"} and bool(settings.sequential_testing_enabled)


def lifts_in(snapshot: Snapshot, settings: AnalysisSettings, confirmed: bool) -> dict[tuple[str, str], Lift | BareLift]:
    """By variation and metric. `confirmed` is the user's word that sequential tests are real."""
    sequential = confirmed and claims_sequential(snapshot, settings)
    tuning = settings.sequential_testing_tuning_parameter or 0.0
    tuning = tuning if 1 <= tuning <= 1e12 else USUAL_TUNING
    return {
        (variation, metric.metric_id): lift
        for metric in snapshot.metrics
        for variation, lift in _lifts(metric.variations, sequential, tuning)
    }


def _lifts(variations: list[VariationResult], sequential: bool, tuning: float) -> Iterator[tuple[str, Lift | BareLift]]:
    """Of one metric. The first variation is the baseline. Where GrowthBook ran no test, the interval is empty."""
    if not variations:
        return
    control, *treatments = map(_summary, variations)
    for variation, treatment in zip(variations[1:], treatments, strict=True):
        if not variation.analyses:
            continue
        analysis = variation.analyses[0]
        p_value = growthbook_p_value(
            analysis.p_value if analysis.engine == "frequentist" else None,
            analysis.chance_to_beat_control if analysis.engine == "bayesian" else None,
            analysis.ci_low,
            analysis.ci_high,
        )
        half_width = half_width_of(analysis.ci_low, analysis.ci_high)
        change = analysis.percent_change
        if p_value is not None and half_width and change is not None and isfinite(change):
            lift = Lift(change, p_value, half_width, control, treatment, sequential, tuning)
            bare = BareLift(change, p_value, half_width, control.mean)
            yield variation.variation_id, lift if lift.is_usable else bare


def _summary(variation: VariationResult) -> Summary:
    if not variation.analyses:
        return Summary(variation.users, 0.0, 0.0)
    analysis = variation.analyses[0]
    return Summary(variation.users or analysis.denominator, analysis.mean, analysis.stddev)


def users_in(snapshot: Snapshot) -> dict[str, float]:
    """By variation, and 0 if unknown. Each metric with data has the same counts."""
    metrics = [] if _is_mislabelled(snapshot) else snapshot.metrics
    counts = ({each.variation_id: _users(each) for each in metric.variations} for metric in metrics)
    return max(counts, key=lambda users: sum(map(bool, users.values())), default={})


def _users(variation: VariationResult) -> float:
    """A ratio's denominator may move with the treatment, and would then pass for a broken split."""
    summary = _summary(variation)
    return summary.users if summary.stddev and summary.is_rate else variation.users


def _is_mislabelled(snapshot: Snapshot) -> bool:
    return any(not variation.variation_id for metric in snapshot.metrics for variation in metric.variations)


def split_is_broken(snapshot: Snapshot) -> bool:
    """In a snapshot with no numbers, a p-value of 0 is one more that is missing."""
    srm = snapshot.results[0].checks.srm if snapshot.results else None
    has_numbers = any(any(_summary(each)) for metric in snapshot.metrics for each in metric.variations)
    return srm is not None and srm < _BROKEN_SPLIT and (srm > 0 or has_numbers)


def fault_in(snapshot: Snapshot) -> str | None:
    if split_is_broken(snapshot):
        return f"its traffic split is broken (sample ratio mismatch, p = {snapshot.results[0].checks.srm:.2g})"
    if _is_mislabelled(snapshot):
        return "a variation has been removed since its snapshot, whose results may now be mislabelled"
    return None
