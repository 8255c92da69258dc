"""Quix Streams, exactly once, committing every second."""

import os

from lord import decide
from quixstreams import Application

prefix = os.environ["LAYERFDR_PREFIX"]
app = Application(
    broker_address=os.environ["LAYERFDR_BOOTSTRAP"],
    consumer_group=prefix,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=float(os.environ.get("COMMIT_MS", 1000)) / 1000,
    state_dir=os.environ["LAYERFDR_DATA_DIR"],
    producer_extra_config={"compression.type": "lz4"},
    loglevel="WARNING",
)
stream = app.dataframe(app.topic(prefix + ".hypotheses"))
stream.apply(lambda event, state: decide(event, state.get, state.set), stateful=True).filter(bool).to_topic(
    app.topic(prefix + ".decisions")
)
app.run()
