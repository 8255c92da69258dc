"""What `layerfdr review` costs, in a large session and in one a tenth of its size."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.report import Line
from layerfdr.advice.review import review_of
from layerfdr.advice.span import Span
from layerfdr.cli.stored import InStateFile
from layerfdr.operations.state_file.run import kept_in
from layerfdr.simulation.launches import SESSION, Year

EXPERIMENTS = 20_000


def lines(scale):
    many = max(200, int(EXPERIMENTS * scale))
    with tempfile.TemporaryDirectory() as folder:
        small, large = (_seconds_for_each(Path(folder, f"{count}.json"), count) for count in (many // 10, many))
    what = f"review of {many:,} experiments, for each"
    yield Line(what, large / small, "× the cost in a tenth of that", 1 / large, most=1.5)


def _seconds_for_each(state, count):
    """From the state file and its history to the answer; the better of two runs. Teams grow with the session."""
    year = Year(experiments=count, teams=max(10, count // 100), days=2)
    with kept_in(state) as engine:
        for record in year.draw(np.random.default_rng(0)).records():
            engine.apply(record)
    times = []
    for _ in range(2):
        began, stored = time.process_time(), InStateFile(state)
        review = review_of(stored.whole_session(SESSION), "open", stored.decisions(SESSION), Span())
        times.append(time.process_time() - began)
        assert (review.experiments, review.impact_note) == (count, None)
    return min(times) / count
