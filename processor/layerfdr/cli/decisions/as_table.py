"""Decisions for a person at a terminal."""

import sys
from collections.abc import Sequence

from layerfdr.cli.terminal import coloured, padded, safe
from layerfdr.engine.decision import Decision, Effect, experiment_title, explain, full_id
from layerfdr.reporting.verdict_words import LABELS, why

_COLOURS = {"ship": "green", "safe": "green", "harm": "red", "invalid": "red", "review": "yellow"}
_LABEL_WIDTH = max(map(len, LABELS.values()))


class DecisionTable:
    """A plan's lines lead with the verdict. Of its results, they show only secondary metrics that have changed."""

    def __init__(self, kept: bool) -> None:
        self._kept = kept
        self._header: Sequence[str] = ()
        self._widths = {"session": 7, "id": 8, "experiment": 16, "variant": 9}

    def __call__(self, decision: Decision) -> None:
        if decision.verdict:
            self._of_a_plan(LABELS[decision.verdict], decision, decision.id, why(decision))
        elif decision.role == "secondary" and decision.discovery:
            change = f"The secondary metric {decision.metric} changed by {_effect(decision.effect, decision.relative)}."
            self._of_a_plan("", decision, decision.variant or "", change)
        elif decision.unplanned and self._header[:1] == ("verdict",):
            self._of_a_plan("", decision, decision.id, "This result was not tested, since the plan did not have it.")
        elif not decision.role:
            self._of_a_test(decision)

    def _of_a_plan(self, label: str, decision: Decision, variant: str, sentence: str) -> None:
        names = {"session": decision.session, "experiment": experiment_title(decision), "variant": variant}
        cells = [self._fitted(column, name) for column, name in names.items()]
        if self._begin("verdict", *names):
            heads = "  ".join(self._fitted(column, column) for column in names)
            sys.stdout.write(f"{padded('verdict', _LABEL_WIDTH)}  {heads}  progress  why\n")
        label = padded(label, _LABEL_WIDTH)
        if decision.verdict in _COLOURS:
            label = coloured(label, _COLOURS[decision.verdict], sys.stdout)
        progress = "" if decision.progress is None else f"{decision.progress:.0%}"
        sys.stdout.write(f"{label}  {'  '.join(cells)}  {progress:>8}  {safe(sentence)}\n")

    def _of_a_test(self, decision: Decision) -> None:
        """The column has the user's own p-value. What was tested is that over the look's share."""
        session, id = self._fitted("session", decision.session), self._fitted("id", full_id(decision))
        if self._begin("session", "id"):
            heads = self._fitted("session", "session"), self._fitted("id", "id")
            sys.stdout.write(f"{heads[0]}    seq  {heads[1]}    p-value  decision   why\n")
        own, words = decision.raw_p_value if decision.experiment else decision.p_value, explain(decision)
        if own is not None and own != decision.p_value:
            words = f"adjusted p {decision.p_value:.3g} {'is ' * (not decision.discovery)}{words}"
        if decision.progress is not None and decision.progress < 1:
            words += f", at {decision.progress:.0%} of the plan"
        if decision.effect:
            words += f"; effect {_effect(decision.effect, relative=False)}"
        if self._kept and decision.meta:
            words += "".join(f"; {name} {cell}" for name, cell in decision.meta.items() if cell not in (None, ""))
        p_value = "" if own is None else f"{own:.3g}"
        found = coloured("discovery", "green", sys.stdout) if decision.discovery else "no       "
        sys.stdout.write(f"{session} {decision.seq:>6}  {id}  {p_value:>9}  {found}  {safe(words)}\n")

    def _begin(self, *header: str) -> bool:
        """Whether a header is due, since the last line was of another kind."""
        due, self._header = header != self._header, header
        return due

    def _fitted(self, column: str, name: str) -> str:
        """A column widens when a longer name comes, since no line is held back."""
        text = safe(name)
        width = self._widths[column] = max(self._widths[column], min(len(text), 40))
        return padded(text, width)


def _effect(effect: Effect | None, relative: bool) -> str:
    assert effect
    style = "+.2%" if relative else ".3g"
    interval = "" if effect.low is None else f" ({effect.low:{style}} to {effect.high:{style}})"
    return f"{effect.estimate:{style}}{interval}"
