"""`--after OLD`: each experiment that an earlier session has seen stays there, so that one job can span the change."""

from layerfdr.engine import Engine
from layerfdr.engine.session import Session
from layerfdr.errors import LayerFDRError, shown, suggestion


def earlier_session(engine: Engine, name: str, new: str) -> Session:
    """With any doubt about what it has seen, an experiment could be tested twice, and be left running there."""
    if name == new:
        raise LayerFDRError(f"--after names the earlier session; name the new one, not {shown(new)}, with --session")
    if engine.status(name) == "closed":
        raise LayerFDRError(
            f"--after: session {shown(name)} is closed, and has forgotten its experiments. Leave out --after, and "
            "leave those experiments out of the input"
        )
    if name not in engine.open:
        raise LayerFDRError(f"--after: there is no session {shown(name)}{suggestion(name, engine.open)}")
    return engine.open[name]
