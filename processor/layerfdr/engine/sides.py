"""The side of a result's test. The first that is given holds, since one chosen later could follow the data."""

from collections.abc import Mapping

from msgspec.structs import replace

from layerfdr.engine.records import Result
from layerfdr.engine.validation import read_evidence
from layerfdr.errors import Refusal, shown
from layerfdr.stats.evidence import Alternative


def side_given(result: Result) -> Alternative | None:
    """A p-value that we work out is two-sided unless the record says otherwise, so such evidence gives a side too."""
    if result.alternative is None and result.p_value is None and (result.z is not None or result.std_error is not None):
        return "two-sided"
    return result.alternative


def on_fixed_sides(
    results: list[Result], p_values: dict[str, float], sides: Mapping[str, Alternative]
) -> tuple[list[Result], dict[str, float]]:
    """A look's results and their p-values, as they are on the sides that earlier records have fixed."""
    moved = {
        result.id: replace(result, alternative=side)
        for result in results
        if (side := sides.get(result.id)) and side != (result.alternative or "two-sided") and result.id in p_values
    }
    if not moved:
        return results, p_values
    again = {result.id: _p_value(result, moved[result.id]) for result in results if result.id in moved}
    return [moved.get(result.id, result) for result in results], p_values | again


def _p_value(sent: Result, moved: Result) -> float:
    p_value = read_evidence(moved, e_value_only=False)[0]
    if sent.p_value is None and (sent.z is not None or sent.std_error is not None):
        return p_value
    if sent.alternative is not None:
        raise Refusal(
            "invalid_field",
            f"result {shown(sent.id)} is tested as {moved.alternative}, which was its first side, so evidence for "
            f"{sent.alternative} cannot be used. Changing the side once data have been seen would void the guarantee",
        )
    # The sender's own p-value cannot be of this side if it is small though its effect points the other way.
    points_away = (sent.estimate or sent.z or 0) * (1 if moved.alternative == "greater" else -1) < 0
    return 1 - p_value / 2 if points_away and p_value < 0.5 else p_value
