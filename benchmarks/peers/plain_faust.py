"""Faust as its manual shows it: an event at a time, at least once."""

import os
import sys

import faust
from lord import decide

prefix = os.environ["LAYERFDR_PREFIX"]
app = faust.App(
    prefix,
    broker="kafka://" + os.environ["LAYERFDR_BOOTSTRAP"],
    store="rocksdb://",
    datadir=os.environ["LAYERFDR_DATA_DIR"],
    topic_partitions=int(os.environ["LAYERFDR_PARTITIONS"]),
    table_standby_replicas=0,
)
table, decisions = app.Table("state"), app.topic(prefix + ".decisions")


@app.agent(app.topic(prefix + ".hypotheses"))
async def agent(stream):
    async for event in stream:
        if decision := decide(event, table.get, table.__setitem__):
            await decisions.send(key=event["session"].encode(), value=decision)


sys.argv[1:] = ["worker", "--without-web"]
app.main()
