"""What the reader of a file must know of the sessions that its records go to."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from layerfdr.common.limits import as_name
from layerfdr.engine import Engine
from layerfdr.engine.opening import check_chosen, new_settings
from layerfdr.engine.plans.starting import METRIC_LAYER
from layerfdr.engine.plans.validation import check_takes_plans
from layerfdr.engine.records import Plan
from layerfdr.engine.validation import check_takes_experiments
from layerfdr.errors import LayerFDRError
from layerfdr.sources.earlier_session import earlier_session
from layerfdr.sources.files.options import ReadOptions
from layerfdr.stats.methods import DEFAULT_METHOD
from layerfdr.stats.settings import Settings

#: Called once for each session that a file names, and may put it into the engine. It returns False if it cannot tell
#: what the session holds, in which case any of its experiments may have started already.
Fetch = Callable[[Engine, str], bool]


class Sessions:
    """Each record is applied before the next is read, so the answers take in the file's records so far."""

    def __init__(self, engine: Engine, options: ReadOptions, given: Mapping[str, Any], fetch: Fetch) -> None:
        self._engine, self._options, self._given, self._fetch = engine, options, given, fetch
        self._fetched: dict[str, bool] = {}
        #: The session of records that name none.
        self.default = as_name("default" if options.session is None else options.session, "--session")
        #: By session and experiment, the file's plans that were accepted.
        self.taken_plans: set[tuple[str, str]] = set()
        self._earlier = None
        if options.after is not None:
            if not self.can_see(as_name(options.after, "--after")):
                raise LayerFDRError("--after needs the right to read the sessions, which these credentials lack")
            self._earlier = earlier_session(engine, options.after, self.default)

    def can_see(self, name: str) -> bool:
        if name not in self._fetched:
            self._fetched[name] = self._fetch(self._engine, name)
        return self._fetched[name]

    def settings(self, name: str) -> Settings | None:
        self.can_see(name)
        session = self._engine.session(name)
        return session.settings if session else None

    def check_flags(self, name: str, settings: Settings) -> None:
        """Raises if the flags contradict its settings. They do not apply to the session of `--after`."""
        if name != self._options.after:
            check_chosen(name, settings, self._given)

    def method_and_layers(self, name: str) -> tuple[str, Sequence[str]]:
        settings = self.settings(name)
        if settings:
            self.check_flags(name, settings)
        elif self._options.planning:
            settings = new_settings(Plan, [METRIC_LAYER], self._given)
        else:
            return self._given.get("method", DEFAULT_METHOD), self._given.get("layers", ())
        if self._options.of_experiments and name != self._options.after:
            (check_takes_plans if self._options.planning else check_takes_experiments)(settings)
        return settings.method, settings.layers

    def home(self, name: str, experiment: str) -> str:
        """An experiment's session: that of `--after` if it started there, and else `name`."""
        return self._earlier.name if self._earlier and self._earlier.experiments.knows(experiment) else name

    def has_started(self, name: str, experiment: str) -> bool:
        if not self.can_see(name):
            return True
        session = self._engine.session(name)
        return bool(session and session.experiments.knows(experiment))

    def is_known(self, experiment: str) -> bool:
        """Whether it has surely started, in the default session or in that of `--after`."""
        return self.can_see(home := self.home(self.default, experiment)) and self.has_started(home, experiment)

    def reached(self, name: str, experiment: str) -> float | None:
        """Its progress so far, if it is known to be running."""
        session = self._engine.session(name) if self.can_see(name) else None
        running = session.experiments.running.get(experiment) if session else None
        return running.progress if running else None

    def has_ended(self, name: str, experiment: str) -> bool:
        return self.can_see(name) and self.has_started(name, experiment) and self.reached(name, experiment) is None

    def is_history(self, name: str, experiment: str) -> bool:
        """Whether it has ended in the session of `--after`."""
        earlier = self._earlier
        return earlier is not None and name == earlier.name and experiment not in earlier.experiments.running
