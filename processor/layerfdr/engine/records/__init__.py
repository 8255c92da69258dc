"""The input records, and the one way from bytes to them."""

from layerfdr.engine.records.envelopes import unwrap
from layerfdr.engine.records.fields import NUMBER_FIELDS, from_fields, hypothesis_from_keywords
from layerfdr.engine.records.frames import experiment_from_keywords
from layerfdr.engine.records.kinds import (
    Close,
    Estimate,
    Experiment,
    Hypothesis,
    Look,
    OfExperiment,
    Open,
    Plan,
    PlannedMetric,
    PlanRecord,
    Record,
    Result,
    Retract,
    Unusable,
)
from layerfdr.engine.records.parsing import parse
from layerfdr.engine.records.plan_arguments import look_from_arguments, plan_from_arguments, retract_from_arguments

__all__ = [
    "NUMBER_FIELDS",
    "Close",
    "Estimate",
    "Experiment",
    "Hypothesis",
    "Look",
    "OfExperiment",
    "Open",
    "Plan",
    "PlanRecord",
    "PlannedMetric",
    "Record",
    "Result",
    "Retract",
    "Unusable",
    "experiment_from_keywords",
    "from_fields",
    "hypothesis_from_keywords",
    "look_from_arguments",
    "parse",
    "plan_from_arguments",
    "retract_from_arguments",
    "unwrap",
]
