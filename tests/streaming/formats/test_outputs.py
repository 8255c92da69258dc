"""A batch that ends early says exactly how far it got."""

import pytest

from layerfdr.engine import Engine
from layerfdr.streaming.formats.outputs import Partition
from layerfdr.streaming.formats.receipts import TICKET
from tests.support.feeds import encode, hypothesis


@pytest.mark.parametrize("p_value", [0.5, 2])
def test_receipts_that_fill_a_batch_leave_the_rest_for_the_next(monkeypatch, p_value):
    monkeypatch.setattr("layerfdr.streaming.formats.outputs._BATCH_BYTES", 20_000)
    batch = [(n, b"s", encode(hypothesis(id=n, p_value=p_value)), [(TICKET, b"t%d" % n)]) for n in range(1000)]
    outputs = Partition("input", 0, 1, Engine(), receipts=True).process(batch)
    assert len(outputs.decisions) + len(outputs.dead_letters) == len(outputs.receipts) == outputs.inputs < 1000
