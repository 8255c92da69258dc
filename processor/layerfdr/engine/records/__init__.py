"""The input records, and the one way from bytes to them."""

from layerfdr.engine.records.envelopes import unwrap
from layerfdr.engine.records.fields import NUMBER_FIELDS, from_fields, hypothesis_from_keywords
from layerfdr.engine.records.frames import experiment_from_keywords
from layerfdr.engine.records.kinds import Close, Experiment, Hypothesis, Open, Record, Result, Unusable
from layerfdr.engine.records.parsing import parse

__all__ = [
    "NUMBER_FIELDS",
    "Close",
    "Experiment",
    "Hypothesis",
    "Open",
    "Record",
    "Result",
    "Unusable",
    "experiment_from_keywords",
    "from_fields",
    "hypothesis_from_keywords",
    "parse",
    "unwrap",
]
