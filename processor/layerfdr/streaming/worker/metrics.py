"""Every metric that a worker has. No label takes a value that a sender chooses."""

from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from layerfdr.errors import Code
from layerfdr.stats.sizing import LOW_SHARE
from layerfdr.stats.verdicts import Verdict
from layerfdr.streaming.formats.outputs import Outputs

_OUTCOMES = ("decided", "dead_letter", "forwarded", "no_op")


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="layerfdr", registry=registry)
        self.records = Counter(
            "layerfdr_records", "Input records committed, by outcome.", ["outcome"], registry=registry
        )
        self.decisions = Counter("layerfdr_decisions", "Decisions committed.", registry=registry)
        self.discoveries = Counter("layerfdr_discoveries", "Decisions that were discoveries.", registry=registry)
        self.verdicts = Counter("layerfdr_verdicts", "Verdicts given, by verdict.", ["verdict"], registry=registry)
        self.plans = Counter(
            "layerfdr_plans", "Plans started, by whether their goals' levels were low.", ["level"], registry=registry
        )
        self.dead_letters = Counter("layerfdr_dead_letters", "Dead letters, by code.", ["code"], registry=registry)
        self.lag = Gauge(
            "layerfdr_lag_records", "Committed input offsets not yet decided.", ["partition"], registry=registry
        )
        self.blocked = Gauge(
            "layerfdr_blocked_records", "Input offsets behind an open transaction.", ["partition"], registry=registry
        )
        self.commit_seconds = Histogram("layerfdr_commit_seconds", "Time to commit a transaction.", registry=registry)
        self.recovery_seconds = Histogram(
            "layerfdr_recovery_seconds",
            "Time from being given a partition to deciding it.",
            buckets=(0.5, 1, 2, 5, 10, 30, 60, 300, 1800),
            registry=registry,
        )
        self.recovered_records = Counter(
            "layerfdr_recovered_records", "Changelog records read in recovery.", registry=registry
        )
        self.rebalances = Counter("layerfdr_rebalances", "Assignments received from the group.", registry=registry)
        self.restarts = Counter(
            "layerfdr_partition_restarts", "Partitions dropped after a fence or a Kafka failure.", registry=registry
        )
        self.partitions = Gauge("layerfdr_partitions", "Partitions that this worker owns.", registry=registry)
        self.ready = Gauge("layerfdr_ready", "1 while /readyz passes.", registry=registry)
        self.healthy = Gauge("layerfdr_healthy", "1 while /healthz passes.", registry=registry)
        self._outcomes = [self.records.labels(outcome) for outcome in _OUTCOMES]
        for code in get_args(Code):
            self.dead_letters.labels(code)
        for verdict in get_args(Verdict):
            self.verdicts.labels(verdict)
        self._usual_plans, self._low_plans = self.plans.labels("usual"), self.plans.labels("low")

    def count_batch(self, outputs: Outputs, commit_seconds: float) -> None:
        counts = [outputs.decided, len(outputs.dead_letters), len(outputs.forwards)]
        for counter, count in zip(self._outcomes, [*counts, outputs.inputs - sum(counts)], strict=True):
            counter.inc(count)
        self.decisions.inc(len(outputs.decisions))
        self.discoveries.inc(len(outputs.discoveries))
        for verdict in outputs.verdicts:
            self.verdicts.labels(verdict).inc()
        for running, alpha in outputs.plans.items():
            goals = [each.bound for each in running.planned.values() if each.levels[-1] is not None]
            (self._low_plans if goals and max(goals) < LOW_SHARE * alpha else self._usual_plans).inc()
        for _, refusal in outputs.dead_letters:
            self.dead_letters.labels(refusal.code).inc()
        self.commit_seconds.observe(commit_seconds)
