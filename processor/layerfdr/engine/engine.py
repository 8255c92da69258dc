"""The engine: records in, decisions and refusals out, as a pure function of the records and their order.

The worker, the audit and the command line all call `Engine.apply` on what `records.parse` gives them.
"""

from collections.abc import Callable, Sequence

from layerfdr.engine.decision import Decision
from layerfdr.engine.opening import Opener, check_same, default_settings, layers_of, opens_session
from layerfdr.engine.plans.looking import no_plan
from layerfdr.engine.plans.validation import check_values
from layerfdr.engine.records import Close, Experiment, Hypothesis, Look, Open, Plan, Record, Retract, Unusable
from layerfdr.engine.session import Session
from layerfdr.errors import Refusal, shown
from layerfdr.stats.procedure import Table
from layerfdr.stats.settings import Settings, shared_settings

#: A hypothesis has one decision; an experiment's record, or a `close`, has a list. None means that there is
#: nothing to say: a retry, a look that decides nothing, or an `open` or `close` that was accepted.
Outcome = Decision | list[Decision] | Refusal | None


class Engine:
    """A name is unknown, open, closed, or waiting: its `open` was refused, and no valid one has come yet."""

    def __init__(self, new_table: Callable[[], Table] = dict) -> None:
        self.open: dict[str, Session] = {}
        #: None for a session that was closed before it was ever opened.
        self.closed: dict[str, Session | None] = {}
        self.waiting: set[str] = set()
        self.new_table = new_table

    def apply(self, record: Record, source: dict[str, int] | None = None) -> Outcome:
        try:
            if type(record) is Hypothesis:
                if session := self.open.get(record.session):
                    decision = session.decide(record, source)
                    return None if decision.reason == "retry" else decision
                session = self._by_default(record)
                decision = session.decide(record, source)
                self.open[record.session] = session  # only now: a refused record must not fix the settings
                return decision
            if type(record) is Look or type(record) is Retract:
                return self._of_plan(record).take(record, source) or None
            if type(record) is Experiment or type(record) is Plan:
                session = self.open.get(record.session) or self._by_default(record)
                decisions = session.take(record, source)
                if record.session not in self.open and opens_session(record):
                    self.open[record.session] = session
                return decisions or None
            if isinstance(record, Open):
                self._open(record.session, record.settings)
            elif isinstance(record, Close):
                return self._close(record.session, source) or None
            elif isinstance(record, Unusable):
                if record.is_open and record.session and self.status(record.session) is None:
                    self.waiting.add(record.session)
                return record.refusal
        except Refusal as refusal:
            return refusal.with_traceback(None)
        return None

    def status(self, name: str) -> str | None:
        if name in self.open:
            return "open"
        if name in self.closed:
            return "closed"
        return "waiting" if name in self.waiting else None

    def names(self) -> list[str]:
        return sorted((*self.open, *self.closed, *self.waiting))

    def session(self, name: str) -> Session | None:
        return self.open.get(name) or self.closed.get(name)

    def put(self, name: str, status: str, session: Session | None) -> None:
        """Take back a session that was stored, as `status` and `session` gave it."""
        if status == "closed":
            self.closed[name] = session
        elif session:
            self.open[name] = session
        else:
            self.waiting.add(name)

    def drop(self, name: str) -> None:
        """Let go of a session that is stored elsewhere."""
        self.open.pop(name, None)
        self.closed.pop(name, None)
        self.waiting.discard(name)

    def _open(self, name: str, settings: Settings) -> None:
        self._refuse_if_closed(name)
        if (session := self.open.get(name)) is None:
            self.open[name] = Session.from_settings(name, shared_settings(settings.to_json()), self.new_table)
            self.waiting.discard(name)
        else:
            check_same(name, session.settings, settings)

    def _by_default(self, record: Opener) -> Session:
        self._refuse_if_closed(name := record.session)
        if name in self.waiting:
            raise Refusal(
                "invalid_settings",
                f"the open record of session {shown(name)} was refused; send a valid one, then this again",
            )
        return Session.from_settings(name, default_settings(type(record), layers_of(record)), self.new_table)

    def _of_plan(self, record: Look | Retract) -> Session:
        """These open no session."""
        if session := self.open.get(record.session):
            return session
        self._refuse_if_closed(record.session)
        check_values(record)
        raise no_plan(record.experiment)

    def _close(self, name: str, source: dict[str, int] | None) -> list[Decision]:
        session = self.session(name)
        self.drop(name)
        self.closed[name] = session
        if not session:
            return []
        stops = [running.stop_record(name) for running in session.experiments.running.values()]
        decisions = [decision for stop in stops for decision in session.take(stop, source)]
        session.forget()
        return decisions

    def _refuse_if_closed(self, name: str) -> None:
        if name in self.closed:
            raise Refusal("session_closed", f"session {shown(name)} is closed")


def decisions_in(outcome: Outcome) -> Sequence[Decision]:
    return outcome if isinstance(outcome, list) else (outcome,) if isinstance(outcome, Decision) else ()
