"""The demo's experiment feed. A few teams do good work, and most of the ideas of the others do nothing."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from layerfdr.simulation.power import Design
from layerfdr.simulation.trials import Stream

DESIGN = Design(12_000, {"team": 60, "metric": 40}, true_share=0.08, effect=4.5, true_groups=0.3)


def generate(seed: int) -> Stream:
    return DESIGN.draw(np.random.default_rng(seed))


def records(stream: Stream, session: str) -> Iterator[dict[str, Any]]:
    for n, (z, row) in enumerate(zip(stream.z.tolist(), stream.rows, strict=True), 1):
        groups = {layer: f"{layer}-{group}" for layer, group in row.items()}
        yield {"session": session, "id": f"exp-{n}", "z": z, "groups": groups}
