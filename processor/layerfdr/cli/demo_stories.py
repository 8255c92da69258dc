"""What `demo` generates when it is given no file, and what it then says of the decisions."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from layerfdr.cli.decisions.as_table import DecisionTable
from layerfdr.cli.terminal import table
from layerfdr.engine.decision import Decision
from layerfdr.engine.opening import new_settings, open_record
from layerfdr.engine.records import Hypothesis, Plan
from layerfdr.errors import LayerFDRError, Refusal
from layerfdr.reporting.verdict_words import counted
from layerfdr.simulation import feed, launches
from layerfdr.simulation.launch_scores import tallies
from layerfdr.stats.guarantees import guarantee
from layerfdr.stats.methods import DEFAULT_METHOD, TRAITS
from layerfdr.stats.settings import Settings


def generated(seed: int, given: dict[str, Any]) -> "Launches | LoneResults":
    """`given` are the settings of the command line. With those that give no verdicts, it shows why layers matter."""
    if "layers" in given or TRAITS[given.get("method", DEFAULT_METHOD)].needs_e_values:
        raise LayerFDRError("the generated feed has its own layers, and no e-values; give a FILE for those")
    try:
        settings = new_settings(Plan, launches.LAYERS, given)
    except Refusal:  # the flags are those of the default method for lone results
        return LoneResults(seed, given)
    return Launches(seed, settings) if settings.traits.takes_plans else LoneResults(seed, given)


def latest_verdicts(decisions: Iterable[Decision]) -> None:
    """Prints one of each kind."""
    write, latest = DecisionTable(kept=False), {each.verdict: each for each in decisions if each.verdict}
    for verdict in sorted(latest, key=lambda verdict: (verdict != "ship", verdict)):
        write(latest[verdict])
    print("\n" * bool(latest), end="")


class Launches:
    def __init__(self, seed: int, settings: Settings) -> None:
        self._run, self._settings = launches.Year().draw(np.random.default_rng(seed)), settings

    def records(self) -> Iterator[bytes]:
        yield open_record(launches.SESSION, self._settings)
        yield from map(msgspec.json.encode, self._run.records())

    def tell(self, decided: Iterable[Decision]) -> None:
        decisions, year = list(decided), self._run.year
        standing = {(each.experiment, each.id): each.verdict for each in decisions if each.verdict}
        print(f"\nA generated year: {year.experiments} experiments with daily looks. Some of their verdicts:\n")
        latest_verdicts(decisions)
        shares = {"false_ships": "ships that did no good", "good_shipped": "good variants shipped"}
        shares |= {"harm_caught": "harmful ones caught", "false_alarms": "false alarms"}
        rows = [
            (way, *("{:.0f} of {:.0f}".format(*tally[figure]) for figure in shares))
            for way, tally in tallies(self._run, decisions).items()
        ]
        print(table(("decided by", *shares.values()), rows))
        print(
            f"\nThis is one year. On average, at most about {100 * self._settings.alpha:g}% of the ships do no good. "
            "That has a price:\nwith the same users, fewer good variants ship than at p < 0.05.\n\n"
            f"Verdicts on {len(standing):,} variants: {counted(Counter(standing.values()))}.",
            end="",
        )


class LoneResults:
    """The same results go to a session without layers, and to one with them."""

    def __init__(self, seed: int, given: dict[str, Any]) -> None:
        own = {name: value for name, value in given.items() if name not in ("individual", "layer_alphas", "combine")}
        self._feed = feed.LoneFeed(seed)
        self._sessions = {
            "without-layers": new_settings(Hypothesis, (), own),
            "with-layers": new_settings(Hypothesis, feed.LAYERS, given),
        }

    def records(self) -> Iterator[bytes]:
        for name, settings in self._sessions.items():
            yield open_record(name, settings)
            yield from map(msgspec.json.encode, self._feed.records(name, settings.layers))

    def tell(self, decided: Iterable[Decision]) -> None:
        decisions, stream, settings = list(decided), self._feed.stream, self._sessions["with-layers"]
        scores = {habit: stream.score(found) for habit, found in self._feed.habits.items()}
        for name in self._sessions:
            found = self._feed.found(each for each in decisions if each.session == name)
            scores[f"{settings.method}, {name.replace('-', ' ')}"] = stream.score(found)
        sizes = {"hypothesis": len(stream.z)} | {layer: len(np.unique(each)) for layer, each in stream.groups.items()}
        rows = [
            (layer, way, size, real, found, false, f"{false / max(found, 1):.0%}")
            for layer, size in sizes.items()
            for way, (false, found, real) in ((way, score[layer]) for way, score in scores.items())
        ]
        print(
            f"\n{self._feed.description}, decided by {settings.method} at α = {settings.alpha:g}.\n"
            "A team or a metric counts as discovered once any of its results is.\n\n"
            + table(("layer", "decided by", "groups", "with a true effect", "discovered", "false", "false share"), rows)
            + "\n\nWithout layers, false discoveries are held down among results only, and each may put a new team\n"
            "or metric on the list. With layers, a new group must pass its own layer's level too, at some cost in "
            "power.\n"
            f"This is one run. The guarantee is on the average: {guarantee(settings).statement}."
        )
