"""The records that every program gets, and the check of what it made of them."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import orjson

from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.records import parse
from layerfdr.streaming.kafka.reader import Reader

_CHUNK = 100_000
_METRICS = [
    {"name": "revenue", "role": "goal", "good": "up"},
    {"name": "latency", "role": "guardrail", "good": "down", "margin": 0.03},
    {"name": "errors", "role": "guardrail", "good": "down"},
    *({"name": name, "role": "secondary"} for name in ("orders", "returns", "visits")),
]
_RESULTS = 2 * len(_METRICS)


def p_values(count, rng, effects=0.05):
    """That share are strong true effects."""
    return rng.random(count) * np.where(rng.random(count) < effects, 1e-5, 1)


@dataclass(frozen=True)
class Workload:
    """Three layers: the hypothesis, and the teams, and 100 metrics. The sessions take turns."""

    count: int
    sessions: int = 100
    method: str = "lord"
    teams: int = 100
    effects: float = 0.05

    results_for_each_record = 1

    def records(self):
        names = [b"s%d" % n for n in range(self.sessions)]
        if self.method != "lord":  # the peers know nothing of `open`, and lord needs none
            for name in names:
                yield name, orjson.dumps({"type": "open", "method": self.method, "layers": ["team", "metric"]})
        template = b'{"session":"%b","id":"h%d","%b":%r,"groups":{"team":"t%d","metric":"m%d"}}'
        field, rng = b"e_value" if self.method == "e-lond" else b"p_value", np.random.default_rng(0)
        for start in range(0, self.count, _CHUNK):
            size = min(_CHUNK, self.count - start)
            evidence = p_values(size, rng, self.effects) ** (-1 if self.method == "e-lond" else 1)
            columns = zip(evidence.tolist(), *rng.integers([[self.teams], [100]], size=(2, size)).tolist(), strict=True)
            for n, (value, team, metric) in enumerate(columns, start):
                name = names[n % self.sessions]
                yield name, template % (name, n, field, value, team, metric)

    def check(self, rig):
        """Each session's ids, seqs and outcomes must be those of the engine, run here with no Kafka."""
        topic, digests = rig.topics.decisions, defaultdict(hashlib.sha1)
        with Reader(rig.cluster.connection) as reader:
            for partition, end in rig.ends(topic).items():
                for batch in reader.read(topic, partition, 0, end):
                    for decision in (orjson.loads(raw[2]) for raw in batch):
                        outcome = decision.get("verdict") or decision["discovery"]
                        _add(digests, decision["session"], decision["id"], decision["seq"], outcome)
        assert {name: digest.digest() for name, digest in digests.items()} == _expected(self), "wrong decisions"


@dataclass(frozen=True)
class Experiments(Workload):
    """`count` results, 12 to a record, for `portfolio` with the same layers. `running` experiments start together."""

    #: With more than one, each experiment has a start first, whose results are not counted.
    looks: int = 1
    running: int = 100

    @property
    def waves(self):
        return max(1, self.count // (_RESULTS * self.looks * self.running))

    @property
    def results_for_each_record(self):
        return _RESULTS * self.looks / (self.looks + (self.looks > 1))

    def records(self):
        rng = np.random.default_rng(0)
        for wave in range(self.waves):
            groups = rng.integers(100, size=(self.running, _RESULTS + 1)).tolist()
            is_effect = rng.random((self.running, _RESULTS)) < self.effects
            for look in range(self.looks == 1, self.looks + 1):
                progress = look / self.looks
                for n, row in enumerate(self._evidence(rng, is_effect, progress).tolist()):
                    record = {"session": f"s{n % self.sessions}", "experiment": f"e{wave}-{n}"}
                    yield record["session"].encode(), orjson.dumps(self._record(record, progress, row, groups[n]))

    def _evidence(self, rng, is_effect, progress):
        return rng.random(is_effect.shape) * np.where(is_effect, 1e-5**progress, 1)

    def _record(self, names, progress, row, groups):
        results = [{"id": f"r{k}", "p_value": p} if progress else {"id": f"r{k}"} for k, p in enumerate(row)]
        record = {"type": "experiment", **names, "progress": progress, "results": results}
        if not progress or self.looks == 1:
            record["groups"] = {"team": f"t{groups[-1]}"}
            for result, metric in zip(results, groups, strict=False):
                result["groups"] = {"metric": f"m{metric}"}
        return record


@dataclass(frozen=True)
class Plans(Experiments):
    """The same as plans and looks: two variants with six metrics each, and a split that every look tests."""

    def _evidence(self, rng, is_effect, progress):
        return rng.normal(size=is_effect.shape) + 4.4 * progress**0.5 * is_effect

    def _record(self, names, progress, row, groups):
        if not progress:
            plan = {"variants": ["b", "c"], "split": dict.fromkeys("abc", 1), "metrics": _METRICS}
            return {"type": "plan", **names, "groups": {"team": f"t{groups[-1]}"}, **plan}
        std_error, users = 0.01 / progress**0.5, int(100_000 * progress)
        results = [
            {"variant": variant, "metric": metric["name"], "estimate": z * std_error, "std_error": std_error}
            for (variant, metric), z in zip(product("bc", _METRICS), row, strict=True)
        ]
        arms = {"a": users, "b": users + groups[0] // 2, "c": users - groups[1] // 2}
        return {"type": "look", **names, "progress": progress, "users": arms, "results": results}


@cache
def _expected(workload):
    engine, digests = Engine(), defaultdict(hashlib.sha1)
    for count, (key, value) in enumerate(workload.records()):
        for decision in decisions_in(engine.apply(parse(value, key))):
            _add(digests, decision.session, decision.id, decision.seq, decision.verdict or decision.discovery)
        if count % _CHUNK == 0:
            for session in engine.open.values():
                session.seen.clear()  # no id comes twice
    return {name: digest.digest() for name, digest in digests.items()}


def _add(digests, session, id, seq, outcome):
    digests[session].update(f"{id} {seq} {outcome};".encode())
