"""From a platform's experiment to `experiment` records, in which each result is a discovery or not."""

from collections.abc import Sequence

from layerfdr.engine.running import Running
from layerfdr.sources.connector.names import as_group, groups_of, shortened
from layerfdr.sources.connector.options import Options
from layerfdr.sources.connector.platform import Experiment, Fields, Results
from layerfdr.sources.connector.schedule import Stage, waits


class ExperimentRecords:
    def __init__(self, experiment: Experiment, results: Results, layers: Sequence[str], options: Options) -> None:
        self._experiment, self._results, self._layers, self._options = experiment, results, layers, options
        secondary = experiment.metrics("secondary") if options.secondary else []
        self._metrics = list(dict.fromkeys(experiment.metrics("goal") + secondary))
        #: By variant and metric, with no evidence.
        self._bare = {
            (arm.id, metric): self._result(arm.id, arm.name, metric)
            for arm in experiment.arms[1:]
            for metric in self._metrics
        }

    @property
    def can_start(self) -> bool:
        """With nothing to test it waits, since to start now would leave its future goals unplanned."""
        return bool(self._bare)

    def start(self, stage: Stage) -> list[Fields]:
        for caveat in self._results.caveats:
            self._warn(caveat)
        always_valid = self._results.always_valid
        plan = self._head(Stage(0.0, False), always_valid)
        return [plan] if self._waits(stage) else [plan, self._look(stage, always_valid)]

    def go_on(self, running: Running, stage: Stage) -> list[Fields]:
        if stage == (running.progress, False):
            known = {*running.planned, *running.late}
            if all(result["id"] in known for result in self._bare.values()):
                return []
        return [] if self._waits(stage, running) else [self._look(stage, running.always_valid)]

    def at_one_look(self) -> list[Fields]:
        return [self._look(Stage(1.0, False), self._results.always_valid)]

    def _waits(self, stage: Stage, running: Running | None = None) -> bool:
        results, lacking = self._results, {}
        for key, result in self._bare.items():
            each = running.planned.get(result["id"]) if running else None
            is_open = not running or (each and not each.seq)
            if is_open and (results.fault or key not in results.comparisons):
                lacking[result["id"]] = bool(each and each.best)
        return waits(self._experiment, results, stage, lacking, self._options)

    def _result(self, variant: str, variant_name: str, metric: str) -> Fields:
        metric_name = self._results.metric_names.get(metric, metric)
        names = {"experiment": self._experiment.title, "variation": variant_name, "metric": metric_name}
        meta = {key: shortened(name) for key, name in names.items() if name}
        groups = {"groups": {"metric": as_group(metric_name)}} if "metric" in self._layers else {}
        return {"id": f"{variant}/{metric}", **groups, "meta": meta | {"link": self._experiment.link}}

    def _head(self, stage: Stage, always_valid: bool) -> Fields:
        return {
            "type": "experiment",
            "session": self._options.session,
            "experiment": self._experiment.name,
            "groups": groups_of(self._experiment, self._layers),
            "progress": stage.progress,
            "always_valid": always_valid,
            "results": list(self._bare.values()),
        }

    def _look(self, stage: Stage, always_valid: bool) -> Fields:
        look, fault = self._head(stage, always_valid) | {"stopped": stage.stopped}, self._results.fault
        if always_valid and not self._results.sequential:
            fault = "it started as a sequential test and is no longer one"
        if fault:
            self._warn(f"{fault}, so this look has no evidence")
            return look
        for doubt in filter(None, map(self._results.doubts.get, self._metrics)):
            self._warn(doubt)
        return look | {"results": [result | self._evidence(key, always_valid) for key, result in self._bare.items()]}

    def _evidence(self, key: tuple[str, str], always_valid: bool) -> Fields:
        comparison = self._results.comparisons.get(key)
        found = comparison.test(always_valid) if comparison else None
        return found._asdict() if found else {}

    def _warn(self, message: str) -> None:
        self._options.say("warning", f"{self._experiment.label}: {message}")
