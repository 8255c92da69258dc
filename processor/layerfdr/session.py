"""A session: one stream of hypotheses with its own error budget."""

from collections.abc import Callable, Mapping, Sequence
from struct import Struct
from typing import TYPE_CHECKING, Any, Self

import msgspec
import orjson
from xxhash import xxh3_64_intdigest

from layerfdr.decision import SCHEMA, Decision, LayerDecision, Reason
from layerfdr.errors import Refusal, StateError, check_format, shown, suggestion
from layerfdr.limits import MAX_NAME_BYTES, as_name
from layerfdr.records import Hypothesis, hypothesis_from_keywords
from layerfdr.stats import evidence
from layerfdr.stats.guarantees import Guarantee, guarantee
from layerfdr.stats.procedure import Procedure, Table
from layerfdr.stats.settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from layerfdr.arrays import Decisions

SNAPSHOT_FORMAT = 1

#: What is remembered of an id: a hash of its evidence and groups, and its seq, negative unless a discovery.
_MARK = Struct("<Qq")
_pack = msgspec.msgpack.Encoder().encode


class Session:
    """Decides hypotheses one by one, holding the false discovery rate in every layer.

    >>> session = Session(method="lord", alpha=0.05, layers=["team"])
    >>> session.test("exp42", p_value=0.003, groups={"team": "search"}).discovery
    True

    The other settings of an `open` record are keywords too; `lambda` is spelt `lambda_`. Bad settings and bad
    hypotheses raise `Refusal`, a `ValueError`, and spend nothing. A session is not safe to share among threads.
    """

    __slots__ = ("name", "procedure", "seen", "settings")

    def __init__(
        self,
        method: str = "lord",
        alpha: float = 0.05,
        layers: Sequence[str] = (),
        *,
        name: str = "default",
        **settings: Any,
    ) -> None:
        if "lambda_" in settings:
            settings["lambda"] = settings.pop("lambda_")
        given = {"method": method, "alpha": alpha, "layers": layers, **settings}
        self._start(as_name(name, "the session's name"), Settings(given), dict)

    @classmethod
    def from_settings(cls, name: str, settings: Settings, new_table: Callable[[], Table] = dict) -> Self:
        session = cls.__new__(cls)
        session._start(name, settings, new_table)
        return session

    def _start(self, name: str, settings: Settings, new_table: Callable[[], Table]) -> None:
        self.name = name
        self.settings = settings
        self.procedure = Procedure(settings, new_table)
        self.seen: dict[str, bytes] = {}

    @property
    def tests(self) -> int:
        """How many hypotheses have been decided."""
        return self.procedure.tests

    @property
    def discoveries(self) -> dict[str, int]:
        """How many groups have been discovered, in each layer."""
        return {layer.name: layer.rule.discoveries for layer in self.procedure.layers}

    @property
    def levels(self) -> dict[str, float]:
        """The level that each layer would offer next."""
        return dict(zip(self.settings.all_layers, self.procedure.next_levels(), strict=True))

    @property
    def guarantee(self) -> Guarantee:
        return guarantee(self.settings)

    def test(
        self, id: str | int, p_value: float | None = None, groups: Mapping[str, str | int] | None = None, **fields: Any
    ) -> Decision:
        """Decide one hypothesis.

        The keywords are the fields of a hypothesis record: `z`, `estimate`, `std_error`, `e_value`,
        `alternative`, `layer_p_values` and `meta`. An id that comes again with the same evidence and groups
        spends nothing: it gets its first `seq` and `discovery` again, with the reason `retry` and no layers.
        """
        if not fields and not groups and type(id) is str and type(p_value) is float:
            return self.decide(Hypothesis(self.name, id, p_value))
        return self.decide(hypothesis_from_keywords(self.name, id, p_value, groups, fields))

    def test_many(
        self,
        p_values: "ArrayLike | None" = None,
        groups: Any = None,
        *,
        ids: "ArrayLike | None" = None,
        e_values: "ArrayLike | None" = None,
    ) -> "Decisions":
        """Decide whole columns, in order, as `test` would, and return arrays.

        `groups` is a data frame, or a mapping from each layer to a column. Without `ids` every row is a new
        hypothesis, and none is remembered for retries. If any row is refused, none is decided.
        """
        from layerfdr.arrays import decide_columns

        return decide_columns(self, p_values, e_values, groups, ids)

    def admit(self, hypothesis: Hypothesis) -> tuple[float, int]:
        """Check a hypothesis, changing nothing. Returns its p-value, and a hash of its evidence and groups."""
        id, p_value, groups = hypothesis.id, hypothesis.p_value, hypothesis.groups
        if not (id and len(id) <= MAX_NAME_BYTES and id.isascii()):
            as_name(id, "id")
        facts: list[Any] = [p_value]
        if p_value is None or not 0.0 < p_value <= 1.0 or self.settings.method == "e-lond":
            p_value, facts[0] = self._evidence(hypothesis)
        for layer in self.settings.layers:
            group = groups.get(layer)
            if not group:
                raise _missing_group(hypothesis, layer)
            facts.append(group)
        if hypothesis.layer_p_values:
            facts += self._own_p_values(hypothesis, hypothesis.layer_p_values)
        return p_value, xxh3_64_intdigest(_pack(facts))

    def recall(self, id: str, mark: bytes, fingerprint: int) -> tuple[int, bool]:
        """The seq and the outcome of an id that has come again, unless it has come with other evidence."""
        first_fingerprint, seq = _MARK.unpack(mark)
        if first_fingerprint != fingerprint:
            raise Refusal(
                "conflicting_id",
                f"id {shown(id)} was decided already (seq {abs(seq)}) with other evidence or groups; "
                "a second look at the same test would void the guarantee",
            )
        return abs(seq), seq > 0

    def decide(self, hypothesis: Hypothesis, source: dict[str, int] | None = None) -> Decision:
        """The one path from a hypothesis to its decision."""
        p_value, fingerprint = self.admit(hypothesis)
        id, procedure = hypothesis.id, self.procedure
        layers: dict[str, LayerDecision] = {}
        blocked_by: list[str] = []
        reason: Reason = "no_layer_pending"

        if id in self.seen:
            seq, discovery = self.recall(id, self.seen[id], fingerprint)
            reason = "retry"
        else:
            discovery = procedure.step(p_value, hypothesis.groups, hypothesis.layer_p_values)
            seq = procedure.tests
            self.seen[id] = _MARK.pack(fingerprint, seq if discovery else -seq)
            for layer in procedure.layers:
                name, level, rule = layer.name, layer.level, layer.rule
                if level is None:
                    layers[name] = LayerDecision(None, rule.discoveries, rule.wealth, layer.group, True)
                    continue
                reason, tested = "passed", layer.p_value
                layers[name] = (
                    LayerDecision(level, rule.discoveries, rule.wealth, layer.group, discovery)
                    if layer.grouped
                    else LayerDecision(level, rule.discoveries, rule.wealth)
                )
                if tested >= level:
                    blocked_by.append(name)
                if tested != p_value:
                    layers[name].p_value = tested
            if not discovery:
                reason = "halted" if procedure.halted else "blocked"

        settings = self.settings
        return Decision(
            SCHEMA, self.name, id, seq, p_value, discovery, reason, blocked_by,
            settings.method, settings.alpha, layers, source, hypothesis.meta,
        )  # fmt: skip

    def _evidence(self, h: Hypothesis) -> tuple[float, object]:
        """The p-value, and the evidence as it was sent. Adding 0.0 makes −0.0 the same evidence as 0.0."""
        if self.settings.method == "e-lond":
            if h.e_value is None:
                raise Refusal("invalid_field", "e-lond takes e_value only, and this hypothesis has none")
        elif h.p_value is not None:
            return evidence.checked_p_value(h.p_value) + 0.0, h.p_value + 0.0
        elif h.z is not None:
            return evidence.from_z(h.z, h.alternative), ("z", h.z + 0.0, h.alternative)
        elif h.estimate is not None and h.std_error is not None:
            p_value = evidence.from_estimate(h.estimate, h.std_error, h.alternative)
            return p_value, ("estimate", h.estimate + 0.0, h.std_error, h.alternative)
        if h.e_value is None:
            raise Refusal("invalid_field", "no evidence: give p_value, z, estimate with std_error, or e_value")
        return evidence.from_e_value(h.e_value), ("e_value", h.e_value + 0.0)

    def _own_p_values(self, hypothesis: Hypothesis, own: dict[str, float]) -> list[float | None]:
        method, layers = self.settings.method, self.settings.all_layers
        if method in ("adaptive", "e-lond"):
            raise Refusal("invalid_field", f"{method} takes no layer_p_values: all layers share its evidence")
        for layer, p_value in own.items():
            if layer in layers:
                evidence.checked_p_value(p_value, f"layer_p_values[{shown(layer)}]")
            elif layer not in hypothesis.groups:
                raise Refusal(
                    "invalid_field",
                    f"layer_p_values names {shown(layer)}, which is not a layer{suggestion(layer, layers)}",
                )
        return [own.get(layer) for layer in layers]

    def forget(self) -> None:
        """Free the ids and groups of a session that has been closed. Its counts stay."""
        self.seen = {}
        for table in self.procedure.tables:
            table.clear()

    def snapshot(self) -> str:
        """The whole state, as versioned JSON."""
        return orjson.dumps(self.to_state()).decode()

    @classmethod
    def restore(cls, snapshot: str | bytes) -> Self:
        """The session that made a snapshot, as it then was. Raises `StateError` if the snapshot is damaged."""
        try:
            state = orjson.loads(snapshot)
        except orjson.JSONDecodeError as error:
            raise StateError(f"the snapshot is not JSON ({error})") from None
        return cls.from_state(state)

    def to_state(self) -> dict[str, Any]:
        return {
            "format": SNAPSHOT_FORMAT,
            "session": self.name,
            "settings": self.settings.to_dict(),
            "procedure": self.procedure.dump(),
            "tables": self.procedure.tables,
            "ids": {id: mark.hex() for id, mark in self.seen.items()},
        }

    @classmethod
    def from_state(cls, state: Any) -> Self:
        check_format(state.get("format") if isinstance(state, dict) else None, SNAPSHOT_FORMAT, "the snapshot")
        try:
            session = cls.from_settings(as_name(state["session"], "session"), Settings(state["settings"]))
            session.procedure.load(state["procedure"])
            for table, entries in zip(session.procedure.tables, state["tables"], strict=True):
                table.update(entries)
            session.seen = {id: bytes.fromhex(mark) for id, mark in state["ids"].items()}
            session.procedure.next_levels()  # fails now, rather than later, on counters of the wrong type
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise StateError(f"the snapshot is damaged ({type(error).__name__}: {error})") from None
        return session


def _missing_group(hypothesis: Hypothesis, layer: str) -> Refusal:
    if hypothesis.unusable_groups and layer in hypothesis.unusable_groups.by_layer:
        return hypothesis.unusable_groups.by_layer[layer]
    return Refusal("missing_group", f"the group in layer {shown(layer)} is missing")
