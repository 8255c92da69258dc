"""Neither batch boundaries, nor eviction, nor a restart, nor recovery from the changelog changes an output."""

import json
import random
import resource
import tempfile
from contextlib import ExitStack

import pytest

from layerfdr.engine import Engine
from layerfdr.streaming.formats.outputs import Partition
from layerfdr.streaming.store.disk import BadDisk, Disk, SharedMemory
from layerfdr.streaming.store.store import Store
from tests.support import plans
from tests.support.experiments import look
from tests.support.feeds import Feed, encode, hypothesis

MEMORY = SharedMemory(cache_mib=8, buffers_mib=8)


def with_offsets(changelog):
    return [(n, *record, None) for n, record in enumerate(changelog)]


def compacted(changelog):
    """The last record of each key, once the tombstones have gone too."""
    return sorted(raw for raw in {raw[1]: raw for raw in with_offsets(changelog)}.values() if raw[2] is not None)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
@pytest.mark.parametrize("upset", ["eviction", "restart", "empty disk", "compaction"])
def test_outputs_are_those_of_one_engine_that_was_never_stored(upset, seed, monkeypatch):
    if seed:  # so that tables are read from the disk, as large ones are, or as among many sessions
        monkeypatch.setattr(
            "layerfdr.streaming.store.store." + ("_SMALL" if seed == 1 else "_FILLING_SHARE"), 2 if seed == 1 else 0
        )
    feed, rng = Feed(seed), random.Random(seed)
    first = {"id": "first", "p_value": 1e-9, "e_value": 1e9, "groups": {"team": "a", "metric": "a"}}
    discoveries = [(name.encode(), encode(hypothesis(session=name, **first))) for name in feed.sessions]
    records = [(n, *record, None) for n, record in enumerate(feed.opens() + discoveries + feed.take(1500))]
    expected = Partition("input", 0, 1, Engine()).process(records)
    assert (expected.inputs, len(set(expected.verdicts)) > 5, "retracted" in expected.verdicts) == (
        len(records),
        True,
        True,
    )

    with ExitStack() as stack:

        def new_disk():
            return Disk(stack.enter_context(MEMORY.open(stack.enter_context(tempfile.TemporaryDirectory()))))

        db, decisions, refused, changelog = new_disk(), [], [], []
        store = Store(db, cache_size=0)
        while records:
            size = rng.choice([1, 5, 40, 200]) if decisions else 2 * len(discoveries)
            batch, records = records[:size], records[size:]
            if upset == "restart":
                store = Store(db, cache_size=1000)
            elif upset != "eviction" and rng.random() < 0.3:
                store = Store(new_disk(), cache_size=1000)
                store.restore(compacted(changelog) if upset == "compaction" else with_offsets(changelog))
            outputs = Partition("input", 0, 1, store.engine).process(batch, store.load)
            changes = store.collect(outputs)
            changelog += changes.records
            store.write(changes, len(changelog))
            decisions += outputs.decisions
            refused += [letter for letter, _ in outputs.dead_letters]
    assert decisions == expected.decisions
    assert refused == [letter for letter, _ in expected.dead_letters]


class Stored:
    """A store, and the changelog that it has written."""

    def __init__(self, folder):
        self.db, self.changelog = MEMORY.open(folder), []
        self.store = Store(Disk(self.db), cache_size=1000)

    def commit(self, *records):
        """Returns their decisions, and what they wrote to the changelog."""
        batch = [(n, b"s", encode(record), None) for n, record in enumerate(records)]
        outputs = Partition("input", 0, 1, self.store.engine).process(batch, self.store.load)
        assert not outputs.dead_letters
        changes = self.store.collect(outputs)
        self.changelog += changes.records
        self.store.write(changes, len(self.changelog))
        return [json.loads(value) for _, value in outputs.decisions], dict(changes.records)

    def parts(self):
        return [key for key in self.db.keys() if b"\xff\xfd" in key]  # noqa: SIM118


def test_a_look_writes_only_what_it_changed_and_the_end_leaves_a_small_memo(tmp_path):
    disk = Stored(tmp_path)
    plan = {f"r{n}": {"groups": {"team": "t"}, "meta": "x" * 100} for n in range(1000)}
    disk.commit(look(0, **plan), look(0, "other", **plan))
    _, written = disk.commit(look(0.1, r7={"p_value": 0.5, "meta": "x" * 100}))
    assert list(written) == [b"experiment/1/look.7/s", b"experiment/1/progress/s", b"session/s"]
    assert sum(map(len, written.values())) < 600
    assert list(disk.commit(look(0.15, r7=0.001))[1]) == [b"experiment/1/progress/s", b"session/s"]
    assert list(disk.commit(look(0.1, r7=0.5))[1]) == [b"session/s"]

    assert len(disk.commit(look(1), look(1, "other"))[0]) == 2000
    experiments = disk.store.engine.open["s"].experiments
    assert (experiments.running, experiments.ended, experiments.journal, disk.parts()) == ({}, {}, {}, [])
    assert sum(len(value) for value in dict(disk.changelog).values() if value) < 600
    assert disk.commit(look(1), look(0.5, r7=1e-9))[0] == []


WIN = {"revenue": 6, "latency": -1}


def test_an_ended_plan_leaves_memory_and_is_retracted_from_the_disk_just_once(tmp_path):
    disk, names = Stored(tmp_path), [f"e{n}" for n in range(200)]
    disk.commit(*map(plans.plan, names))
    assert {key.split(b"/")[-2] for key in disk.commit(plans.look(0.1, "e0", b=WIN))[1]} == {
        b"progress",
        b"standing",
        b"session",
    }
    disk.commit(*(plans.look(1, name, b=WIN) for name in names))
    experiments = disk.store.engine.open["s"].experiments
    assert (experiments.running, experiments.ended, experiments.journal, disk.parts()) == ({}, {}, {}, [])
    assert sum(len(raw[2]) for raw in compacted(disk.changelog)) < 250 * len(names)

    (decision,), written = disk.commit(plans.retract("e7"), plans.retract("e7"))
    assert (decision["verdict"], decision["replaces"], experiments.ended) == ("retracted", "ship", {})
    assert sum(map(len, written.values())) < 1000
    rebuilt = Stored(tmp_path / "rebuilt")
    rebuilt.store.restore(compacted(disk.changelog))
    for each in (disk, rebuilt):
        assert [decision["experiment"] for decision in each.commit(*map(plans.retract, ["e7", "e8"]))[0]] == ["e8"]
        assert each.store.engine.open["s"].verdicts == {"ship": 198, "retracted": 2}


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (lambda name: look(0.1, name, a=0.5), look(1, a=0.5)),
        (plans.plan, plans.look(b=WIN)),
        (plans.plan, plans.retract()),
    ],
    ids=["experiment", "plan", "retracted plan"],
)
def test_a_disk_that_missed_the_tombstones_does_not_bring_an_experiment_back(tmp_path, start, end):
    live, stale = Stored(tmp_path / "live"), Stored(tmp_path / "stale")
    for disk in (live, stale):
        disk.commit(start("e"), start("other"))
    live.commit(end)
    stale.store = Store(Disk(stale.db), cache_size=1000)
    stale.store.restore([raw for raw in compacted(live.changelog) if raw[0] >= len(stale.changelog)])
    assert len(stale.parts()) > len(live.parts())
    assert {each["experiment"] for each in stale.commit(end, {"type": "close"})[0]} == {"other"}


def widest_plan(name):
    """About as many guardrails as a look has room for, with a group in each of 32 layers, all with long figures."""
    metrics = [plans.GUARDRAIL | {"name": f"{n:x}", "margin": 1.2345678901234567e-100} for n in range(2300)]
    return plans.plan(name, metrics=metrics, groups={f"{n:02}" * 400: "g" * 800 for n in range(31)})


def test_the_widest_plan_keeps_each_record_within_a_brokers_limit(tmp_path):
    disk, plan = Stored(tmp_path), widest_plan("e")
    figures = {"variant": "b", "estimate": -1.2345678901234567e-100, "std_error": 1.2345678901234567e-100}
    results = [{"metric": metric["name"]} | figures for metric in plan["metrics"]]
    records = plan, plans.look(0.5) | {"results": results[:2000]}, plans.retract()
    (verdict,) = [decision for record in records for decision in disk.commit(record)[0]]
    assert 400_000 < len(encode(verdict)) < 900_000
    assert 150_000 < max(len(value or b"") for _, value in disk.changelog) < 900_000


def test_a_batch_ends_once_small_retractions_have_called_for_large_verdicts(tmp_path):
    disk, names = Stored(tmp_path), [f"e{n}" for n in range(20)]
    for name in names:
        disk.commit(widest_plan(name), plans.look(0.1, name, stopped=True))
    batch = [(n, b"s", encode(plans.retract(name)), None) for n, name in enumerate(names)]
    outputs = Partition("input", 0, 1, disk.store.engine).process(batch, disk.store.load)
    assert 0 < len(outputs.decisions) == outputs.inputs < len(names)


def test_the_longest_names_keep_each_changelog_record_within_a_brokers_limit(tmp_path):
    groups = {f"{n:02}" * 512: "g" * 1024 for n in range(32)}
    _, written = Stored(tmp_path).commit(look(0, groups=groups, **{f"{n:04}" * 256: {} for n in range(150)}))
    assert 400_000 < max(map(len, written.values())) < 900_000


def discoveries(numbers, again=""):
    return [hypothesis(id=f"h{n}{again}", p_value=1e-30, groups={"team": f"t{n}"}) for n in numbers]


@pytest.mark.parametrize("method", ["lord", "portfolio"])
def test_a_sessions_groups_stay_on_disk_once_they_are_many(tmp_path, method):
    disk = Stored(tmp_path)
    disk.commit({"type": "open", "method": method, "layers": ["team"]})
    for start in range(0, 6000, 500):
        disk.commit(*discoveries(range(start, start + 500)))
        assert sum(map(len, disk.store.engine.open["s"].procedure.tables)) <= 2500
    for _ in ("running on", "restarted"):
        decided, _ = disk.commit(*discoveries([0, 3000, 5999], again=_))
        assert [(each["layers"]["team"]["level"], each["layers"]["team"]["discoveries"]) for each in decided] == [
            (None, 6000)
        ] * 3
        disk.store = Store(Disk(disk.db), cache_size=1000)


def test_among_many_sessions_even_a_few_groups_stay_on_disk(tmp_path):
    disk = Stored(tmp_path)
    disk.commit(*discoveries(range(20)))
    tables = disk.store.engine.open["s"].procedure.tables
    assert sum(map(len, tables)) == 20
    disk.commit(*({"type": "open", "session": f"other{n}"} for n in range(200)))
    (decision,), _ = disk.commit(*discoveries([7], again="crowded"))
    assert (decision["layers"]["team"]["level"], sum(map(len, tables))) == (None, 0)


def test_a_filling_cache_is_noticed_within_the_first_batch_after_a_restart(tmp_path):
    disk, names = Stored(tmp_path), [f"s{n}" for n in range(200)]
    disk.commit(*(record | {"session": name} for name in names for record in discoveries(range(20))))
    disk.store = Store(Disk(disk.db), cache_size=1000)
    disk.store.load(names, [])
    held = [sum(map(len, disk.store.engine.open[name].procedure.tables)) for name in names]
    assert (held[0], held[-1]) == (20, 0)


@pytest.mark.parametrize("groups", [900, 3000])
def test_a_damaged_block_is_never_taken_for_the_end_or_for_a_new_group(tmp_path, groups):
    disk = Stored(tmp_path)
    disk.commit(*discoveries(range(groups)))
    disk.db.close()
    (table,) = tmp_path.glob("*.sst")
    content = bytearray(table.read_bytes())
    content[content.index(b"\xff\x02t5")] ^= 1
    table.write_bytes(content)
    disk = Stored(tmp_path)
    with pytest.raises(BadDisk, match="checksum"):
        disk.commit(*discoveries(range(groups), again="again"))


def test_a_scan_that_was_left_unfinished_does_not_keep_the_database_locked(tmp_path):
    keys = sorted(b"k%d" % n for n in range(3000))
    with MEMORY.open(tmp_path) as db:
        for key in (b"j", *keys, b"k1\0", b"l"):
            db[key] = b""
        assert [key for key, _ in Disk(db).scan(b"k")] == sorted([*keys, b"k1\0"])
        unfinished = Disk(db).scan(b"k")
        next(unfinished)
    MEMORY.open(tmp_path).close()


def test_a_lack_of_file_descriptors_is_not_blamed_on_the_disk(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
    try:
        with pytest.raises(OSError, match="Too many open files"):
            MEMORY.open(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_a_reopened_database_keeps_its_filter_and_the_shared_cache(tmp_path):
    for _ in ("created", "reopened"):
        with MEMORY.open(tmp_path) as db:
            db[b"key"] = b"value"
            assert db.property_int_value("rocksdb.block-cache-capacity") == 8 * 2**20
    assert "filter_policy=bloomfilter" in max(tmp_path.glob("OPTIONS-*")).read_text()
