"""Seeded input for the engine and the worker."""

import base64
import json
import random

from tests.support.strategies import LAYERS, SETTINGS, TAKING_EXPERIMENTS


def encode(record):
    return json.dumps(record).encode()


def hypothesis(**changes):
    return {"session": "s", "id": "a", "p_value": 0.5, "groups": {"team": "x"}} | changes


def cloud_event(**fields):
    return encode({"specversion": "1.0", "id": "event", "source": "/x", "type": "test.result", **fields})


WRAPPINGS = {
    "schema-registry": lambda record: b"\0\0\0\0\x07" + encode(record),
    "bom": lambda record: b"\xef\xbb\xbf" + encode(record),
    "cloudevent": lambda record: cloud_event(data=record),
    "cloudevent-text": lambda record: cloud_event(data=json.dumps(record)),
    "cloudevent-base64": lambda record: cloud_event(data_base64=base64.b64encode(encode(record)).decode()),
}

#: (value, code) for a session "s" with the layer "team".
BAD_VALUES = [
    (None, "malformed"),
    (b"", "malformed"),
    (b"\0", "malformed"),
    (b"[1]", "malformed"),
    (b'{"session": "s", "id": "\xff\xfe", "p_value": 0.1}', "malformed"),
    (b'{"session": "s", "id": "a", "p_value": 0.1, "groups": {"team": "x"}, "extra": "\xff"}', "malformed"),
    (encode(hypothesis(id="\ud800")), "malformed"),
    (encode(hypothesis(meta="\udc00")), "malformed"),
    (encode(hypothesis(p_value=float("nan"))), "malformed"),
    (b'{"session": "s", "id": "a", "p_value": 1e999}', "malformed"),
    (cloud_event(), "malformed"),
    (encode(hypothesis(p_value=True)), "invalid_field"),
    (encode(hypothesis(p_value="0.1")), "invalid_field"),
    (encode(hypothesis(p_value=1.5)), "invalid_field"),
    (encode(hypothesis(p_value=10**400)), "invalid_field"),
    (encode(hypothesis(id=1.5)), "invalid_field"),
    (encode(hypothesis(id="")), "invalid_field"),
    (encode(hypothesis(type="opne")), "invalid_field"),
    (encode(hypothesis(groups=["x"])), "invalid_field"),
    (encode(hypothesis(groups={"team": True})), "invalid_field"),
    (encode(hypothesis(groups={"metric": "x"})), "missing_group"),
    (encode(hypothesis(groups={"team": None})), "missing_group"),
    (encode(hypothesis(id="é" * 513)), "too_large"),
    (encode(hypothesis(groups={"team": "x" * 1025})), "too_large"),
    (encode(hypothesis(meta="x" * 2**18)), "too_large"),
    (b'{"session": "s", "id": "a", "p_value": 0.1, "meta": [' + b"1e15," * 50_000 + b"1]}", "too_large"),
    (b'{"session": "s", "id": "a", "p_value": 0.1, "meta": ' + b"[" * 32 + b"]" * 32 + b"}", "too_large"),
    (b"[" * 200_000, "too_large"),
]


#: The sessions that are opened for plans, each with its settings.
FOR_PLANS = {
    "launches": {"lambda": 0.2, "earn_first": True},
    "learned": {"learned": {"all": [200, 30], "groups": {"team": {"g0": [20, 9], "g1": [30, 1]}}}},
}
_METRICS = [
    {"name": "latency", "role": "guardrail", "good": "down", "margin": 3},
    {"name": "revenue", "role": "goal", "good": "up", "meta": {"unit": "€"}},
    {"name": "errors", "role": "guardrail", "good": "down"},
    {"name": "returns", "role": "secondary", "weight": 2},
]
#: In standard errors. Guardrails are better when they are lower.
_EFFECTS = {"goal": [-6, 0, 8, 8, 8], "guardrail": [-1] * 8 + [3, 9], "secondary": [0, 0, 6]}


class Plans:
    """Some 12 plans run at any time. Between them they get every verdict, and their looks go on after the end."""

    def __init__(self, rng):
        self._random, self._running, self._ended = rng, [], []

    def next(self, name, sessions, groups):
        """If it is a plan, it has this name and these groups, and one of these sessions."""
        rng = self._random
        if rng.randrange(12) >= len(self._running):
            return self._plan(name, rng.choice(sessions), groups)
        draw, experiment = rng.random(), rng.choice(self._running)
        if draw < 0.1 and self._ended:  # a retraction, a repeat of the last record, or a look that contradicts it
            last = rng.choice(self._ended)
            other = {"results": [{"variant": "b", "metric": "revenue", "estimate": 1, "std_error": 1}]}
            return self._retract(last) if draw < 0.05 else last | other if draw < 0.07 and "results" in last else last
        if draw > 0.97:
            return experiment["plan"]
        record = self._retract(experiment["plan"]) if draw > 0.95 else self._look(experiment)
        if record["type"] == "retract" or record["stopped"] or record["progress"] >= 1:
            self._running.remove(experiment)
            self._ended = [*self._ended[-30:], record]
        return record

    def _plan(self, name, session, groups):
        rng = self._random
        variants = ["b", "c"][: rng.randint(1, 2)]
        plan = {"type": "plan", "session": session, "experiment": name, "groups": groups, "variants": variants}
        plan |= {"metrics": _METRICS[: rng.choice([1, 2, 3, 4, 4])], "meta": {"owner": name}, "date": "2027-02-08"}
        plan |= {"split": dict.fromkeys(["a", *variants], 1)} if rng.random() < 0.5 else {}
        effects = {
            (v, metric["name"]): rng.choice(_EFFECTS[metric["role"]]) for v in variants for metric in plan["metrics"]
        }
        self._running.append({"plan": plan, "progress": 0, "effects": effects, "skewed": rng.random() < 0.2})
        return plan

    def _look(self, experiment):
        rng, plan = self._random, experiment["plan"]
        experiment["progress"] += rng.choice([0.01, 0.15, 0.3, 0.4])
        effects = experiment["effects"] | ({("b", "unplanned"): 0} if rng.random() < 0.05 else {})
        return {
            "type": "look",
            "session": plan["session"],
            "experiment": plan["experiment"],
            "progress": experiment["progress"],
            "users": {"a": 12_000 if experiment["skewed"] else 10_000, "b": 10_000, "c": 10_000},
            "results": [
                {"variant": variant, "metric": metric, "estimate": rng.gauss(effect, 1), "std_error": 1}
                for (variant, metric), effect in effects.items()
                if rng.random() < 0.97
            ],
            "dropped": plan["variants"][1:] if rng.random() < 0.05 else [],
            "stopped": rng.random() < 0.04,
        }

    def _retract(self, record):
        return {"type": "retract", "session": record["session"], "experiment": record["experiment"], "reason": "a join"}


class Feed:
    """An endless mix of (key, value): sessions of every method, experiments, plans, retries, rubbish and closes."""

    def __init__(self, seed=0, with_plans=True):
        """Without plans, it has only what release 0.2.0 knows."""
        self.random, self.with_plans = random.Random(seed), with_plans
        self.count = 0
        self.sessions = [f"s{n}" for n in range(len(SETTINGS))]
        self.recent = []
        self._hosts = [f"s{SETTINGS.index(settings)}" for settings in TAKING_EXPERIMENTS]
        self._running, self._plans = [], Plans(self.random)

    def opens(self):
        sessions = dict(zip(self.sessions, SETTINGS, strict=True))
        if self.with_plans:
            sessions |= {name: {"method": "portfolio", **settings} for name, settings in FOR_PLANS.items()}
        return [
            (name.encode(), encode({"type": "open", "session": name, "alpha": 0.1, "layers": LAYERS, **settings}))
            for name, settings in sessions.items()
        ]

    def take(self, count):
        return [self._next() for _ in range(count)]

    def _next(self):
        self.count += 1
        draw, session = self.random.random(), self.random.choice(self.sessions)
        if draw < 0.01:
            return session.encode(), b"rubbish %d" % self.count
        if draw > 0.85:
            record = self._look()
            self.recent = [*self.recent[-20:], record]
        elif draw > 0.73 and self.with_plans:
            hosts = [*FOR_PLANS, self._hosts[-1], f"trial{self.count // 1000}"]
            record = self._plans.next(f"p{self.count}", hosts, self._groups())
        elif draw < 0.03 and self.recent:
            record = self.random.choice(self.recent)
            other = {"p_value": 0.123, "e_value": 1.5, "results": [{"id": "r0", "p_value": 0.123}]}
            record = record if draw < 0.02 else record | other
        elif draw < 0.033:
            record = {"type": "close", "session": f"{self.random.choice(['brief', 'trial'])}{self.count // 1000}"}
        else:
            p = self._p_value()
            record = {
                "session": session if draw > 0.05 else f"brief{self.count // 1000}",
                "id": f"h{self.count}",
                "p_value": p,
                "e_value": 1 / p,
                "groups": self._groups(),
            }
            self.recent = [*self.recent[-20:], record] if draw > 0.5 else self.recent
        return record["session"].encode(), encode(record)

    def _p_value(self):
        return self.random.random() * (1e-5 if self.random.random() < 0.1 else 1)

    def _groups(self):
        return {layer: f"g{self.random.randrange(self.count // 50 + 5)}" for layer in LAYERS}

    def _look(self):
        """Some 25 experiments run at any time. Those of the "trial" sessions open them, and a close stops them."""
        rng = self.random
        starts = rng.randrange(25) >= len(self._running)
        if starts:
            session = rng.choice([*self._hosts, f"trial{self.count // 1000}"])
            self._running.append(
                {"session": session, "experiment": f"e{self.count}", "always_valid": rng.random() < 0.2}
            )
        plan = self._running[-1] if starts else rng.choice(self._running)
        plan["progress"] = rng.choice([0, 0, 0.1, 1]) if starts else plan["progress"] + rng.choice([0.04, 0.15, 0.3])
        record = {"type": "experiment", **plan, "stopped": rng.random() < 0.03, "results": []}
        for number in range(3 if starts or rng.random() < 0.9 else 4):
            result = {"id": f"r{number}", **({"groups": self._groups()} if starts else {})}
            if plan["progress"] and rng.random() < 0.9:
                result |= {"p_value": self._p_value(), "estimate": rng.gauss(0, 1)}
            record["results"].append(result | ({"meta": {"at": self.count}} if rng.random() < 0.2 else {}))
        if record["stopped"] or plan["progress"] >= 1:
            self._running.remove(plan)
        return record
