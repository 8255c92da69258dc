"""Streams that end in a likely mistake, each with words of its warning; and one that has none."""

from msgspec.json import encode

OPEN = {"type": "open", "method": "portfolio", "layers": ["team"]}


def look(progress, **result):
    record = {"type": "experiment", "experiment": "e", "groups": {"team": "ads"}, "results": [{"id": "a", **result}]}
    return record if progress is None else record | {"progress": progress}


def lines(records, session="s"):
    return b"".join(encode(record | {"session": session}) + b"\n" for record in records)


LONE = {"id": "h", "p_value": 0.5, "groups": {"team": "ads"}}
_SLIPS = {
    "field of a result": ([look(0.5, pvalue=0.001)], "'pvalue' is unknown, and is ignored; did you mean 'p_value'"),
    "field of an experiment": ([look(None, p_value=0.5) | {"progres": 0.5}], "did you mean 'progress'"),
    "field of a hypothesis": ([LONE | {"alternate": "less"}], "did you mean 'alternative'"),
    "abbreviated field": ([look(0), look(1, pval=0.001)], "'pval' is unknown, and is ignored; did you mean 'p_value'"),
    "no evidence": ([look(None)], "this final record has no evidence"),
    "no progress": ([look(None, p_value=0.01) | {"stopped": True}], "stopped with evidence but no progress"),
    "percent": ([look(50, p_value=0.5)], "has progress 50, which ends it"),
    "at the start": ([look(0, p_value=1e-9)], "at progress 0 is ignored"),
    "after the end": ([look(1, p_value=0.5), look(1.5, p_value=1e-9)], "later looks are ignored"),
    "at a stop": ([look(0.5, p_value=0.5), look(0.55, p_value=1e-9) | {"stopped": True}], "reaches no new tenth"),
    "restated": ([look(0.5, p_value=0.5), look(0.5, p_value=1e-9)], "with other evidence"),
    "longer plan": ([look(7 / 14, p_value=0.5), look(8 / 28, p_value=0.4)], "planned length has changed"),
    "side": ([look(0, alternative="greater"), look(0.5, z=-1.0, alternative="less")], "its first side"),
    "weights": ([look(0, weight=100)], "up to 83% of the session's budget"),
    "groups of a result": ([look(0, groups={"metric": "revenue"})], "'metric', which is no layer"),
    "groups of a hypothesis": ([LONE | {"groups": {"team": "ads", "Teams": "x"}}], "did you mean 'team'"),
}
SLIPS = {name: ([OPEN, *records], words) for name, (records, words) in _SLIPS.items()}
CLEAN = [
    OPEN,
    LONE | {"q_value": 0.9, "owner": "someone", "timestamp": 1, "platform": "ours"},
    look(0, weight=3),
    *(look(day / 14, z=day / 10, note="a field of the sender's own") for day in (1, 2, 3, 3, 7, 14)),
    {"type": "experiment", "experiment": "e", "stopped": True},
]
