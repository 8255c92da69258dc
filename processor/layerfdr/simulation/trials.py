"""Running a rule over a stream whose truth is known, and scoring it in each layer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from layerfdr.stats.procedure import Procedure
from layerfdr.stats.settings import HYPOTHESIS, Settings

Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Codes = NDArray[np.int64]

#: A layer's false discoveries, its discoveries, and its groups with a true effect.
Score = tuple[int, int, int]


@dataclass
class Stream:
    z: Floats
    #: Which hypotheses have a true effect. A group has one if any of its hypotheses does.
    truth: Flags
    #: Each hypothesis's group in each layer, numbered from 0.
    groups: Mapping[str, Codes]

    @cached_property
    def p_values(self) -> list[float]:
        """Two-sided."""
        return list((2 * ndtr(-np.abs(self.z))).tolist())

    @cached_property
    def rows(self) -> list[dict[str, str]]:
        columns = {layer: list(map(str, codes.tolist())) for layer, codes in self.groups.items()}
        return [{layer: column[n] for layer, column in columns.items()} for n in range(len(self.z))]

    def e_values(self, effect: float) -> Floats:
        """The likelihood ratio of an effect of ± `effect` standard errors against none."""
        exponents = np.logaddexp(effect * self.z, -effect * self.z) - np.log(2) - effect**2 / 2
        e_values: Floats = np.exp(np.minimum(exponents, 700))
        return e_values

    def decide(self, settings: Settings, p_values: Sequence[float] | None = None) -> Flags:
        step = Procedure(settings).step
        return np.fromiter(map(step, p_values or self.p_values, self.rows), np.bool_, len(self.z))

    def score(self, found: Flags) -> dict[str, Score]:
        """In every layer of the stream, whether or not the rule knew of it."""
        scores = {HYPOTHESIS: (int((found & ~self.truth).sum()), int(found.sum()), int(self.truth.sum()))}
        for layer, codes in self.groups.items():
            discovered, real = set(codes[found].tolist()), set(codes[self.truth].tolist())
            scores[layer] = len(discovered - real), len(discovered), len(real)
        return scores


def rates(scores: Sequence[Score], eta: float = 1.0) -> dict[str, float | None]:
    """FDR, mFDR and power over repetitions, each with its standard error. None where one is undefined."""
    false, found, real = np.array(scores, dtype=np.float64).T
    mfdr = false.mean() / (found.mean() + eta)
    samples = {
        "fdr": false / np.maximum(found, 1),
        # A ratio of means; its error is that of this linearisation (the delta method).
        "mfdr": mfdr + (false - mfdr * (found + eta)) / (found.mean() + eta),
        "power": (found - false)[real > 0] / real[real > 0],
    }
    result: dict[str, float | None] = {}
    for name, sample in samples.items():
        result[name] = float(sample.mean()) if len(sample) else None
        result[f"{name}_se"] = float(sample.std(ddof=1)) / sqrt(len(sample)) if len(sample) > 1 else None
    return result
