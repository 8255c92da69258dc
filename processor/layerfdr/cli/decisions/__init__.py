"""Writing decisions: as a table, as JSON Lines or as CSV."""

import sys
from collections.abc import Callable

from layerfdr.cli.decisions.as_csv import DecisionCsv, FindSession
from layerfdr.cli.decisions.as_table import DecisionTable
from layerfdr.cli.output import chosen_format, write_json
from layerfdr.engine.decision import Decision, encode_decision

Write = Callable[[Decision], object]


def decision_writer(output_format: str | None, find_session: FindSession, kept: bool = False) -> Write:
    """To standard output, as the decisions come. If `kept`, their `meta` holds a table's columns."""
    match chosen_format(output_format):
        case "table":
            return DecisionTable(kept)
        case "csv":
            return DecisionCsv(sys.stdout, find_session, kept)
    write = sys.stdout.buffer.write
    return write_json if sys.stdout.isatty() else lambda decision: write(encode_decision(decision) + b"\n")
