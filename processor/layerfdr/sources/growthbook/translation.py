"""From a phase and its snapshot to the fields of an experiment record."""

from collections.abc import Callable, Iterator, Sequence
from math import isfinite
from typing import Any
from urllib.parse import quote

from xxhash import xxh3_64_hexdigest

from layerfdr.common.limits import MAX_NAME_BYTES
from layerfdr.errors import Refusal, shown
from layerfdr.sources.growthbook.catalogue import Catalogue
from layerfdr.sources.growthbook.p_values import growthbook_p_value
from layerfdr.sources.growthbook.phases import Phase
from layerfdr.sources.growthbook.replies import Analysis, Experiment, Metric, Snapshot

Fields = dict[str, Any]

#: Any other layer is a custom field.
BUILT_IN_LAYERS = ("project", "metric", "owner")
_BROKEN_SPLIT = 0.001
#: Three such names and a link fit in a result's meta, even if JSON spells each character in six bytes.
_SHOWN_CHARACTERS = 150


class Translator:
    def __init__(
        self, catalogue: Catalogue, layers: Sequence[str], secondary: bool, app_url: str, warn: Callable[[str], None]
    ) -> None:
        self._catalogue, self._layers, self._secondary = catalogue, layers, secondary
        self._app_url, self._warn = app_url, warn

    def without_evidence(self, phase: Phase, snapshot: Snapshot) -> Fields:
        """The hypotheses come from the experiment's settings, so that which of them have data does not matter."""
        experiment, metrics = phase.experiment, self._metric_ids(phase.experiment)
        link = f"{self._app_url}/experiment/{quote(experiment.id, safe='', errors='replace')}"
        results = []
        for variation in experiment.variations[1:]:
            for metric in metrics:
                metric_name = self._catalogue.metric_names.get(metric, metric)
                names = {"experiment": experiment.name, "variation": variation.name, "metric": metric_name}
                meta = {key: _shortened(name, _SHOWN_CHARACTERS) for key, name in names.items() if name}
                groups = {"groups": {"metric": _group(metric_name)}} if "metric" in self._layers else {}
                results.append({"id": f"{variation.variation_id}/{metric}", **groups, "meta": meta | {"link": link}})
        return {
            "experiment": phase.name,
            "groups": {layer: _group(self._value(experiment, layer)) for layer in self._layers if layer != "metric"},
            "progress": 0.0,
            "always_valid": _is_sequential(experiment, snapshot),
            "results": results,
        }

    def with_evidence(self, fields: Fields, phase: Phase, snapshot: Snapshot, started_always_valid: bool) -> Fields:
        if fault := _fault_in(snapshot, started_always_valid and not fields["always_valid"]):
            self._warn(f"{label(phase)}: {fault}, so this look has no evidence")
            return fields
        analyses = dict(_analyses(snapshot))
        if any(each.engine == "bayesian" for each in analyses.values()):
            for metric in filter(_has_prior_off_zero, self._metrics(phase.experiment)):
                self._warn(
                    f"{label(phase)}: the prior of {shown(metric.metric_id)} is not centred on 0, so its chance to "
                    "win gives no valid p-value, and the guarantee does not cover this session"
                )
        return fields | {"results": [result | _evidence(analyses.get(result["id"])) for result in fields["results"]]}

    def _metrics(self, experiment: Experiment) -> list[Metric]:
        return experiment.settings.goals + (experiment.settings.secondary_metrics if self._secondary else [])

    def _metric_ids(self, experiment: Experiment) -> list[str]:
        """The settings name a group of metrics by its own id, and the results name its members."""
        ids = []
        for id in (metric.metric_id for metric in self._metrics(experiment)):
            members = self._catalogue.metric_groups.get(id) if id.startswith("mg_") else [id]
            if members is None:
                raise Refusal("invalid_field", f"GrowthBook does not list the members of its metric group {shown(id)}")
            ids += members
        return list(dict.fromkeys(ids))

    def _value(self, experiment: Experiment, layer: str) -> object:
        if layer == "project":
            return experiment.project and self._catalogue.project_names.get(experiment.project, experiment.project)
        return experiment.owner if layer == "owner" else experiment.custom_fields.get(layer)


def label(phase: Phase) -> str:
    return f"experiment {shown(phase.experiment.name)} ({phase.name})"


def _analyses(snapshot: Snapshot) -> Iterator[tuple[str, Analysis]]:
    """By a result's id. The first variation is the baseline."""
    for overall in snapshot.results[:1]:
        for metric in overall.metrics:
            for variation in metric.variations[1:]:
                if variation.analyses:
                    yield f"{variation.variation_id}/{metric.metric_id}", variation.analyses[0]


def _is_sequential(experiment: Experiment, snapshot: Snapshot) -> bool:
    """Only the experiment's settings say so. The snapshot may be from before a change of engine."""
    engines = {experiment.settings.stats_engine, *(analysis.engine for _, analysis in _analyses(snapshot))}
    return engines == {"frequentist"} and bool(experiment.settings.sequential_testing_enabled)


def _fault_in(snapshot: Snapshot, no_longer_sequential: bool) -> str | None:
    if no_longer_sequential:
        return "it started as a sequential test and is no longer one"
    for overall in snapshot.results[:1]:
        if (srm := overall.checks.srm) is not None and srm < _BROKEN_SPLIT:
            return f"its traffic split is broken (sample ratio mismatch, p = {srm:.2g})"
        if any(not variation.variation_id for metric in overall.metrics for variation in metric.variations):
            return "a variation has been removed since its snapshot, whose results may now be mislabelled"
    return None


def _has_prior_off_zero(metric: Metric) -> bool:
    own = metric.overrides
    return bool(own.proper_prior_override and own.proper_prior_enabled and own.proper_prior_mean)


def _evidence(analysis: Analysis | None) -> Fields:
    if analysis is None:
        return {}
    p_value = growthbook_p_value(
        analysis.p_value if analysis.engine == "frequentist" else None,
        analysis.chance_to_beat_control if analysis.engine == "bayesian" else None,
        analysis.ci_low,
        analysis.ci_high,
    )
    if p_value is None:  # an estimate alone would be refused
        return {}
    estimate = analysis.percent_change
    return {"p_value": p_value} | ({"estimate": estimate} if estimate is not None and isfinite(estimate) else {})


def _group(value: object) -> str:
    """A name that is too long is cut, and a hash keeps it apart from others that begin alike."""
    if isinstance(value, list):
        value = ", ".join(sorted(map(str, value)))
    elif isinstance(value, bool):
        value = str(value).lower()
    whole = ("" if value is None else str(value)).strip().encode(errors="replace")
    if len(whole) <= MAX_NAME_BYTES:
        return whole.decode() or "(none)"
    return f"{whole[: MAX_NAME_BYTES - 20].decode(errors='ignore')}… {xxh3_64_hexdigest(whole)}"


def _shortened(text: str, most: int) -> str:
    return (text if len(text) <= most else text[: most - 1] + "…").encode(errors="replace").decode()
