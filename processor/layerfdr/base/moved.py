"""The import paths of earlier releases. Each gives the very module that has moved."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "arrays": "core.arrays",
    "atomic": "base.atomic",
    "audit.replay": "audit.course",
    "decision": "ledger.decision",
    "engine": "core.engine",
    "formats": "base.formats",
    "kafka.changelog": "protocol.changelog",
    "kafka.outputs": "protocol.outputs",
    "limits": "base.limits",
    "plots": "views.plots",
    "session": "core.session",
    "summary": "core.summary",
    "worker.guards": "commit.guards",
    "worker.process": "cli.process",
    "worker.store": "state.store",
    "worker.transactions": "commit.transactions",
}
_NEW_NAMES = {f"layerfdr.{old}": f"layerfdr.{new}" for old, new in _MOVED.items()}


def old_attribute(name: str) -> ModuleType:
    """For the package's `__getattr__`: `import layerfdr` alone has to give `layerfdr.session` and its like."""
    if name not in _MOVED:
        raise AttributeError(f"module 'layerfdr' has no attribute {name!r}")
    return import_module(f"layerfdr.{name}")


class OldPaths:
    """For `sys.meta_path`: a finder that is its own loader."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_NEW_NAMES[module.__name__])
