"""Whether a transaction that nobody will end blocks a partition's readers."""

import time
from collections.abc import Iterator

from layerfdr.operations.check import probes
from layerfdr.operations.check.report import Finding, about
from layerfdr.operations.check.survey import Survey
from layerfdr.streaming.commit.transactions import DEADLINE
from layerfdr.streaming.kafka.open_transactions import OpenTransaction, open_transactions

#: A coordinator gives these states only once it has had every marker written.
_ENDED = ("Empty", "CompleteCommit", "CompleteAbort", "Dead")
_IDLE_SECONDS = 10.0
_DEFAULT_MAX_TIMEOUT_MS = 900_000


def hanging(survey: Survey) -> Iterator[Finding]:
    readable = {topic: layout for topic, layout in survey.layouts.items() if "Read" in (layout.rights or ["Read"])}
    for topic in survey.topics.all:
        if topic not in readable and topic not in survey.missing:
            yield about(topic, "unknown", "this login may not read it", "grant it Read")
        elif topic in readable and not all(each.led for each in readable[topic].partitions):
            yield about(topic, "unknown", "a partition has no leader to ask", "check again once it has one")
    partitions = [(topic, each.number) for topic, layout in readable.items() for each in layout.partitions if each.led]
    if not (before := open_transactions(survey.connection, partitions)):
        return
    # Only a transaction that is open both before and after its coordinator's answer is surely the one described.
    states = probes.transaction_states(survey.connection, sorted({each.producer_id for each in before}))
    starts = {(each.topic, each.partition, each.start_offset) for each in before}
    for each in open_transactions(survey.connection, partitions):
        if (each.topic, each.partition, each.start_offset) in starts:
            yield from _judge(survey, each, *states.get(each.producer_id, (None, None)))


def _judge(survey: Survey, transaction: OpenTransaction, id: str | None, state: str | None) -> Iterator[Finding]:
    where = f"{transaction.topic}, partition {transaction.partition}"
    which = f"the transaction of {id or f'producer {transaction.producer_id}'} from offset {transaction.start_offset}"
    idle = time.time() - transaction.last_timestamp_ms / 1000
    abort = f"`{transaction.abort_command(survey.connection.bootstrap)}`"
    on_input = transaction.topic == survey.topics.hypotheses
    if not on_input or id in survey.transactional_ids:
        if state in _ENDED or idle > 2 * DEADLINE:
            remedy = "run `layerfdr repair`" + f", after {abort} if it asks for that" * on_input
            yield about(where, "danger", f"{which} hangs, and readers stop there", remedy)
    elif state in _ENDED:
        remedy = f"run {abort}, and send its records again if they were committed"
        yield about(where, "danger", f"{which} hangs, and workers stop there", remedy)
    elif state:
        if idle > _IDLE_SECONDS:
            remedy = "make that producer commit or abort; else its transaction.timeout.ms will"
            yield about(where, "warning", f"{which} has been idle for {idle:.0f} s, and workers wait for it", remedy)
    else:  # its timestamps are the producer's own, so even an old one proves nothing
        overdue = idle * 1000 > (survey.broker_number("transaction.max.timeout.ms") or _DEFAULT_MAX_TIMEOUT_MS)
        detail = f"{which} has been idle for {idle:.0f} s, and this login cannot see its state"
        remedy = f"if `kafka-transactions.sh find-hanging` lists it, run {abort}"
        yield about(where, "danger" if overdue else "unknown", detail, remedy)
