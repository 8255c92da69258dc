"""The records that every program gets, and the check of what it made of them."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
import orjson

from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.records import parse
from layerfdr.streaming.kafka.reader import Reader

_CHUNK = 100_000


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
                        _add(digests, decision["session"], decision["id"], decision["seq"], decision["discovery"])
        assert {name: digest.digest() for name, digest in digests.items()} == _expected(self), "wrong decisions"


@dataclass(frozen=True)
class Experiments(Workload):
    """`count` results, ten to a record, for `portfolio` with the same layers. `running` experiments start together."""

    #: With more than one, each experiment has a plan first, whose results are not counted.
    looks: int = 1
    running: int = 100

    @property
    def waves(self):
        return max(1, self.count // (10 * self.looks * self.running))

    @property
    def results_for_each_record(self):
        return 10 * self.looks / (self.looks + (self.looks > 1))

    def records(self):
        rng = np.random.default_rng(0)
        for wave in range(self.waves):
            groups = rng.integers(100, size=(self.running, 11)).tolist()
            strength = np.where(rng.random((self.running, 10)) < 0.05, 1e-5, 1)
            for look in range(self.looks == 1, self.looks + 1):
                progress = look / self.looks
                for n, row in enumerate((rng.random(strength.shape) * strength**progress).tolist()):
                    results = [{"id": f"r{k}", "p_value": p} if look else {"id": f"r{k}"} for k, p in enumerate(row)]
                    record = {"type": "experiment", "session": f"s{n % self.sessions}", "experiment": f"e{wave}-{n}"}
                    if look == (self.looks == 1):
                        record["groups"] = {"team": f"t{groups[n][10]}"}
                        for result, metric in zip(results, groups[n], strict=False):
                            result["groups"] = {"metric": f"m{metric}"}
                    yield record["session"].encode(), orjson.dumps(record | {"progress": progress, "results": results})


@cache
def _expected(workload):
    engine, digests = Engine(), defaultdict(hashlib.sha1)
    for count, (key, value) in enumerate(workload.records()):
        for decision in decisions_in(engine.apply(parse(value, key))):
            _add(digests, decision.session, decision.id, decision.seq, decision.discovery)
        if count % _CHUNK == 0:
            for session in engine.open.values():
                session.seen.clear()  # no id comes twice
    return {name: digest.digest() for name, digest in digests.items()}


def _add(digests, session, id, seq, discovery):
    digests[session].update(f"{id} {seq} {discovery};".encode())
