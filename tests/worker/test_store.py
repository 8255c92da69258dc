"""Neither batch boundaries, nor eviction, nor a restart, nor recovery from the changelog changes an output."""

import random
import tempfile
from contextlib import ExitStack

import pytest
from rocksdict import Options, Rdict

from layerfdr.engine import Engine
from layerfdr.kafka.outputs import Partition
from layerfdr.worker.store import Store
from tests.support.feeds import Feed, encode, hypothesis


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("upset", ["eviction", "restart", "empty disk"])
def test_outputs_are_those_of_one_engine_that_was_never_stored(upset, seed):
    feed, rng = Feed(seed), random.Random(seed)
    first = {"id": "first", "p_value": 1e-9, "e_value": 1e9, "groups": {"team": "a", "metric": "a"}}
    discoveries = [(name.encode(), encode(hypothesis(session=name, **first))) for name in feed.sessions]
    records = [(n, *record, None) for n, record in enumerate(feed.opens() + discoveries + feed.take(1500))]
    expected = Partition("input", 0, 1, Engine()).process(records)

    with ExitStack() as stack:

        def new_disk():
            return stack.enter_context(
                Rdict(stack.enter_context(tempfile.TemporaryDirectory()), Options(raw_mode=True))
            )

        db, decisions, refused, changelog = new_disk(), [], [], []
        store = Store(db, cache_size=0)
        while records:
            size = rng.choice([1, 5, 40, 200]) if decisions else 2 * len(discoveries)
            batch, records = records[:size], records[size:]
            if upset == "restart":
                store = Store(db, cache_size=1000)
            elif upset == "empty disk" and rng.random() < 0.3:
                store = Store(new_disk(), cache_size=1000)
                store.restore([(n, *record, None) for n, record in enumerate(changelog)])
            outputs = Partition("input", 0, 1, store.engine).process(batch, store.load)
            changes = store.collect(outputs)
            changelog += changes.records
            store.write(changes, len(changelog))
            decisions += outputs.decisions
            refused += [letter for letter, _ in outputs.dead_letters]
    assert decisions == expected.decisions
    assert refused == [letter for letter, _ in expected.dead_letters]
