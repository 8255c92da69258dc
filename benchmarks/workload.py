"""The records that every program gets, and the check of what it made of them."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
import orjson

from layerfdr import Decision
from layerfdr.engine import Engine
from layerfdr.kafka.reader import Reader
from layerfdr.records import parse

_CHUNK = 100_000


def p_values(count, rng):
    """One in twenty is a strong true effect."""
    return rng.random(count) * np.where(rng.random(count) < 0.05, 1e-5, 1)


@dataclass(frozen=True)
class Workload:
    """Three layers: the hypothesis, and two of 100 groups. The sessions take turns."""

    count: int
    sessions: int = 100
    method: str = "lord"

    def records(self):
        names = [b"s%d" % n for n in range(self.sessions)]
        if self.method != "lord":  # the peers know nothing of `open`, and lord needs none
            for name in names:
                yield name, orjson.dumps({"type": "open", "method": self.method, "layers": ["team", "metric"]})
        template = b'{"session":"%b","id":"h%d","%b":%r,"groups":{"team":"t%d","metric":"m%d"}}'
        field, rng = b"e_value" if self.method == "e-lond" else b"p_value", np.random.default_rng(0)
        for start in range(0, self.count, _CHUNK):
            size = min(_CHUNK, self.count - start)
            evidence = p_values(size, rng) ** (-1 if self.method == "e-lond" else 1)
            columns = zip(evidence.tolist(), *rng.integers(100, size=(2, size)).tolist(), strict=True)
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


@cache
def _expected(workload):
    engine, digests = Engine(), defaultdict(hashlib.sha1)
    for count, (key, value) in enumerate(workload.records()):
        if isinstance(decision := engine.apply(parse(value, key)), Decision):
            _add(digests, decision.session, decision.id, decision.seq, decision.discovery)
        if count % _CHUNK == 0:
            for session in engine.open.values():
                session.seen.clear()  # no id comes twice
    return {name: digest.digest() for name, digest in digests.items()}


def _add(digests, session, id, seq, discovery):
    digests[session].update(f"{id} {seq} {discovery};".encode())
