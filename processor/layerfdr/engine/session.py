"""A session: one stream of hypotheses with its own error budget."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, get_args

import orjson

from layerfdr.common.limits import as_name
from layerfdr.engine import experiments, snapshots
from layerfdr.engine.decision import Decision, Source
from layerfdr.engine.decision_builders import of_retry, of_step
from layerfdr.engine.memos import MEMO, recall
from layerfdr.engine.opening import new_settings
from layerfdr.engine.plans import looking, retracting, starting
from layerfdr.engine.plans.validation import check_takes_plans
from layerfdr.engine.records import (
    Experiment,
    Hypothesis,
    Look,
    OfExperiment,
    Plan,
    Retract,
    experiment_from_keywords,
    hypothesis_from_keywords,
    look_from_arguments,
    plan_from_arguments,
    retract_from_arguments,
)
from layerfdr.engine.records.scalars import as_setting
from layerfdr.engine.register import Register
from layerfdr.engine.slips import groups_beyond, is_a_row, known_in, slips_in, warn_of, without_progress
from layerfdr.engine.validation import admit, admit_experiment
from layerfdr.errors import StateError
from layerfdr.stats.diagnostics.p_values import warn_of_order
from layerfdr.stats.guarantees import Guarantee, guarantee
from layerfdr.stats.methods import DEFAULT_METHOD
from layerfdr.stats.procedure import Procedure, Table
from layerfdr.stats.settings import Settings
from layerfdr.stats.verdicts import Verdict

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from layerfdr.engine.arrays import Decisions


class Session:
    """Decides whole experiments, or hypotheses one by one, holding the false discovery rate in every layer.

    >>> session = Session(method="lord", alpha=0.05, layers=["team"])
    >>> session.test("exp42", p_value=0.003, groups={"team": "search"}).discovery
    True

    The other settings of an `open` record are keywords too; `lambda` is spelt `lambda_`. Bad settings and bad
    hypotheses raise `Refusal`, a `ValueError`, and spend nothing. A session is not safe to share among threads.
    """

    __slots__ = ("experiments", "name", "procedure", "seen", "settings")

    def __init__(
        self,
        method: str = DEFAULT_METHOD,
        alpha: float = 0.05,
        layers: Sequence[str] = (),
        *,
        name: str = "default",
        **settings: Any,
    ) -> None:
        given = _as_fields({"method": method, "alpha": alpha, "layers": layers, **settings})
        self._start(as_name(name, "the session's name"), Settings(given), dict)

    @classmethod
    def for_verdicts(cls, layers: Sequence[str] = ("metric",), *, name: str = "default", **settings: Any) -> Self:
        """With the settings that a plan opens a session with, but for those that are given."""
        chosen = new_settings(Plan, (), _as_fields({"layers": layers, **settings}))
        check_takes_plans(chosen)
        return cls.from_settings(as_name(name, "the session's name"), chosen)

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
        self.experiments = Register(name, settings, self.procedure)

    @property
    def tests(self) -> int:
        """How many hypotheses have been decided."""
        return self.procedure.decided - self.procedure.verdicts

    @property
    def verdicts(self) -> dict[str, int]:
        """How many variants have each verdict now."""
        counts = self.experiments.verdicts
        return {verdict: counts[verdict] for verdict in get_args(Verdict) if counts.get(verdict)}

    @property
    def discoveries(self) -> dict[str, int]:
        """How many groups have been discovered, in each layer."""
        return {layer: rule.discoveries for layer, rule in self.procedure.rules_by_layer.items()}

    @property
    def discovered(self) -> dict[str, list[str]]:
        """The groups that have been discovered, sorted, in each layer that has groups."""
        return {
            layer.name: sorted(group for group, state in layer.groups.items() if state is True)
            for layer in self.procedure.layers
            if layer.grouped
        }

    @property
    def levels(self) -> dict[str, float]:
        """The level that each layer would offer next."""
        return self.procedure.next_levels()

    @property
    def guarantee(self) -> Guarantee:
        return guarantee(self.settings)

    def test(self, id: str | int, p_value: float | None = None, groups: Any = None, **fields: Any) -> Decision:
        """Decide one hypothesis. `groups` maps each layer to a group, or is a frame's row.

        The keywords are the fields of a hypothesis record: `z`, `estimate`, `std_error`, `e_value`,
        `alternative`, `layer_p_values` and `meta`. An id that comes again with the same evidence and groups
        spends nothing: it gets its first `seq` and `discovery` again, with the reason `retry` and no layers.
        """
        is_bare = not fields and (groups is None or (type(groups) is dict and not groups))
        if is_bare and type(id) is str and type(p_value) is float and p_value <= 1.0:
            return self.decide(Hypothesis(self.name, id, p_value))
        hypothesis = hypothesis_from_keywords(self.name, id, p_value, groups, fields, layers := self.settings.layers)
        if len(hypothesis.groups) > len(layers) and not is_a_row(groups):
            warn_of(groups_beyond(layers, hypothesis.groups))
        return self.decide(hypothesis)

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
        hypothesis, and none is remembered for retries. If any row is refused, none is decided. Columns that
        look sorted, filtered, rounded or out of step with each other are warned of first.
        """
        from layerfdr.engine.arrays import as_arrays, index_of, read_columns

        seen, test, layers = self.seen, self._test, self.procedure.layers
        index = index_of(self.settings.layers, p_values if e_values is None else e_values, groups, ids)
        found: list[bool] = []
        offered: list[float | None] = []
        for id, fingerprint, p_value, row in read_columns(self.settings, seen, p_values, e_values, groups, ids):
            if id and id in seen:
                found.append(recall(id, seen[id], fingerprint)[1])
                offered += [None] * len(layers)
            else:
                found.append(test(id, fingerprint, p_value, row, None))
                for layer in layers:
                    offered.append(layer.level)
        return as_arrays(found, offered, self.settings.all_layers, index)

    def plan(self, name: str | int, variants: Any, metrics: Any, groups: Any = None, **fields: Any) -> dict[str, float]:
        """Start an experiment whose variants get verdicts, and return the level of each goal and secondary result.

        `metrics` holds a mapping for each, with its `name`, `role` and `good`, and any of `margin`, `weight`, `groups`
        and `meta`; or it is a frame with those columns. The keywords are the other fields of a `plan` record: `split`,
        `earliest`, `harm_alpha`, `margin_alpha`, `meta` and `date`. A call that is repeated changes nothing.
        """
        record = plan_from_arguments(self.name, name, metrics, variants=variants, groups=groups, **fields)
        warn_of(slips_in(record, known_in(self.experiments, record)))
        self.take(record)
        running = self.experiments.running.get(record.experiment)
        return {id: each.bound for id, each in running.planned.items()} if running else {}

    def look(self, name: str | int, results: Any = None, **fields: Any) -> list[Decision]:
        """Look at a planned experiment, and return the decisions that this brings. Those of variants have a `verdict`.

        `results` holds a mapping for each, with its `variant`, `metric`, `estimate` and `std_error`; or it is a frame
        with those columns. The keywords are `progress`, and any of `users`, `dropped`, `stopped` and `date`.
        """
        record = look_from_arguments(self.name, name, results, **fields)
        warn_of(slips_in(record, known_in(self.experiments, record)))
        return self.take(record)

    def retract(self, name: str | int, reason: str, **fields: Any) -> list[Decision]:
        """Withdraw a planned experiment whose data were wrong, running or ended. The one keyword is `date`."""
        return self.take(retract_from_arguments(self.name, name, reason=reason, **fields))

    def experiment(
        self,
        name: str | int,
        results: Any = (),
        groups: Any = None,
        *,
        progress: float | None = None,
        stopped: bool = False,
        always_valid: bool = False,
    ) -> list[Decision]:
        """Start an experiment, or look at it, and return the decisions that this brings.

        `results` holds a mapping for each, with its `id` and any of `groups`, evidence, `weight` and `meta`. Or
        it is a pandas or polars frame, whose columns are those fields and the layers. `groups` is shared by them.
        The first call fixes the hypotheses and their levels. `progress` is 1 unless it is given. A call that is
        repeated returns nothing.
        """
        fields = {"groups": groups, "progress": progress, "stopped": stopped, "always_valid": always_valid}
        record = experiment_from_keywords(self.name, name, results, fields, self.settings.layers)
        if (
            len(record.results) > 1
            and not self.settings.traits.takes_weights
            and not self.experiments.knows(record.experiment)
        ):
            warn_of_order(list(admit_experiment(self.settings, record).p_values.values()), lambda index: {})
        if progress is None:
            warn_of(without_progress(record))
        slips = slips_in(record, known_in(self.experiments, record))
        warn_of(slip for slip in slips if not (slip.kind == "groups" and is_a_row(groups)))
        return self.take(record)

    def preview(self, results: Any, groups: Any = None) -> dict[str, float]:
        """The level that each result would have to beat, if their experiment started now. It changes nothing."""
        fields = {"groups": groups, "progress": 0.0}
        record = experiment_from_keywords(self.name, "preview", results, fields, self.settings.layers)
        return experiments.preview(self.experiments, record)

    @property
    def running(self) -> dict[str, dict[str, Any]]:
        """The running experiments, in the order of their starts: each one's `progress`, and its `hypotheses` by id.

        A hypothesis is a discovery once its `p_value` (P) is below its `level` (b), the least of its `levels`.
        A plan also has its `variants`, each with its `verdict` so far and its `checks`, and whether it is `skewed`.
        """
        layers = self.settings.all_layers
        return {name: running.describe(layers) for name, running in self.experiments.running.items()}

    def decide(self, hypothesis: Hypothesis, source: Source = None) -> Decision:
        """From a hypothesis record to its decision."""
        id, settings = hypothesis.id, self.settings
        p_value, fingerprint = admit(settings, hypothesis)
        if id in self.seen:
            return of_retry(self.name, settings, hypothesis, p_value, *recall(id, self.seen[id], fingerprint))
        discovery = self._test(id, fingerprint, p_value, hypothesis.groups, hypothesis.layer_p_values)
        return of_step(self.name, settings, self.procedure, hypothesis, p_value, discovery, source)

    def take(self, record: OfExperiment, source: Source = None) -> list[Decision]:
        """From an experiment's record to its decisions."""
        if isinstance(record, Experiment):
            return experiments.take(self.experiments, record, source)
        if isinstance(record, Look):
            return looking.look(self.experiments, record, source)
        if isinstance(record, Retract):
            return retracting.retract(self.experiments, record, source)
        starting.start(self.experiments, record)
        return []

    def _test(
        self, id: str | None, fingerprint: int, p_value: float, groups: Mapping[str, str], own: dict[str, float] | None
    ) -> bool:
        """Every new hypothesis passes through here, from a record or from a column."""
        procedure = self.procedure
        discovery = procedure.step(p_value, groups, own)
        if id:
            self.seen[id] = MEMO.pack(fingerprint, procedure.decided if discovery else -procedure.decided)
        return discovery

    def forget(self) -> None:
        """Free the ids and groups of a session that has been closed. Its counts stay."""
        self.seen, self.experiments.ended = {}, {}
        for table in self.procedure.tables:
            table.clear()

    def snapshot(self) -> str:
        """The whole state, as versioned JSON."""
        return orjson.dumps(snapshots.to_state(self)).decode()

    @classmethod
    def restore(cls, snapshot: str | bytes, *, name: str | None = None) -> Self:
        """The session that made a snapshot, as it then was. Raises `StateError` if the snapshot is damaged.

        Given the text of a `--state` file instead, it reads the session with this `name`.
        """
        try:
            state = orjson.loads(snapshot)
        except orjson.JSONDecodeError as error:
            raise StateError(f"the snapshot is not JSON ({error})") from None
        return snapshots.from_state(snapshots.in_state_file(state, name), cls.from_settings)


def _as_fields(keywords: dict[str, Any]) -> Any:
    return as_setting({"lambda" if name == "lambda_" else name: value for name, value in keywords.items()})
