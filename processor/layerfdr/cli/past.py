"""`--learn-from`: the counts that a new session starts from, out of an earlier session or a file."""

from collections.abc import Sequence
from pathlib import Path

from layerfdr.cli import flags as shared
from layerfdr.cli.decisions.output_file import BEGINNINGS
from layerfdr.cli.file_steps import FileSteps
from layerfdr.cli.reading_flags import read_options
from layerfdr.cli.stored import stored
from layerfdr.cli.terminal import plural, say
from layerfdr.engine import Engine, decisions_in
from layerfdr.engine.decision import Decision, decode_decision
from layerfdr.engine.learned import Counts, learned_by, learned_from
from layerfdr.engine.records import Close
from layerfdr.errors import LayerFDRError, shown
from layerfdr.reporting.sessions import UnknownSession
from layerfdr.sources.files.run import FileRun

Layers = Sequence[str]


def learned(past: str, layers: Layers | None, flags: shared.Flags) -> tuple[Layers, Counts]:
    """With the layers of the past, if none are given."""
    is_file = past == "-" or Path(past).is_file()
    layers, counts = (_of_file if is_file else _of_session)(past, layers, flags)
    source, (results, signals) = f"the {'file' if is_file else 'session'} {shown(past)}", counts["all"]
    if not results:
        raise LayerFDRError(f"--learn-from: {source} has no decided results to learn from")
    if not counts["groups"]:
        raise LayerFDRError(f"--learn-from: {source} has no groups to learn about; name their layers with --layers")
    groups = ", ".join(f"{layer} ({plural(len(counts['groups'].get(layer, ())), 'group')})" for layer in layers)
    say("", f"Learned from {plural(results, 'result')} of {source}, {signals:,} with a clear effect, in {groups}.")
    return layers, counts


def _of_session(name: str, layers: Layers | None, flags: shared.Flags) -> tuple[Layers, Counts]:
    sessions = stored(flags)
    try:
        session = sessions.session(name)
    except UnknownSession as error:
        raise LayerFDRError(f"--learn-from: there is no such file, and {error}") from None
    if session is None:
        raise LayerFDRError(f"--learn-from: session {shown(name)} has had no results")
    layers = session.settings.layers if layers is None else layers
    # Only a state file's open session has its counts at hand, and only its history may have begun late.
    if flags["state"] and (learning := session.procedure.learning) and all(table for *_, table in learning.tables):
        return layers, learned_by(learning, layers)
    return layers, learned_from(sessions.decisions(name), layers, session.settings.options.get("learned"))


def _of_file(path: str, layers: Layers | None, flags: shared.Flags) -> tuple[Layers, Counts]:
    decisions = _exported(path) or _decided(path, layers, flags)
    if layers is None:
        layers = list({layer: None for each in decisions for layer, part in each.layers.items() if part.group})
    return layers, learned_from(decisions, layers)


def _exported(path: str) -> list[Decision]:
    """Nothing, unless the file holds decisions."""
    if path == "-":
        return []
    with Path(path).open("rb") as file:
        if (start := file.peek(30)).startswith(BEGINNINGS["csv"]):
            raise LayerFDRError(f"{path} holds decisions as CSV; name their session, or export them as JSON Lines")
        if not start.startswith(BEGINNINGS["jsonl"]):
            return []
        try:
            return [decode_decision(line) for line in file if line.strip()]
        except ValueError as error:
            raise LayerFDRError(f"{path} starts with a decision, but holds something else too ({error})") from None


def _decided(path: str, layers: Layers | None, flags: shared.Flags) -> list[Decision]:
    """In a session of their own, which is thrown away. Experiments that the file leaves running are stopped."""
    engine, options = Engine(), read_options({**flags, "session": None}, is_kept=False)
    steps = FileSteps(FileRun(path, options, {} if layers is None else {"layers": layers}, engine), "reading")
    decisions = [decision for step in steps for decision in decisions_in(step.outcome)]
    if steps.refused:
        raise LayerFDRError(f"nothing was opened, since {path} has rows that were refused; mend them, or remove them")
    return decisions + [each for name in list(engine.open) for each in decisions_in(engine.apply(Close(name)))]
