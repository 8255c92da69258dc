"""The import paths of release 0.1.0, whose manual did not yet say which modules are public."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each module of these packages has moved with it, unless it is listed below.
_PACKAGES = {
    "audit": "operations.audit",
    "files": "sources.files",
    "kafka": "streaming.kafka",
    "local": "operations.local_kafka",
    "worker": "streaming.worker",
}
_COMMANDS = ("audit", "compare", "decide", "demo", "send", "simulate", "status", "tail")
_MODULES = {
    "arrays": "engine.arrays",
    "atomic": "common.atomic_write",
    **{f"cli.{name}": f"cli.commands.{name}" for name in _COMMANDS},
    "cli.reading": "cli.file_steps",
    "cli.run": "cli.serving",
    "decision": "engine.decision",
    "files.cautions": "sources.files.guarantee_warnings",
    "files.columns": "sources.files.columns.lookup",
    "files.delimited": "sources.files.formats.delimited",
    "files.jsontext": "sources.files.formats.json_text",
    "files.parquet": "sources.files.formats.parquet",
    "files.source": "sources.files.formats.input_file",
    "files.state": "operations.state_file.run",
    "files.workbook": "sources.files.formats.workbook",
    "formats": "engine.versions",
    "kafka.changelog": "streaming.formats.changelog",
    "kafka.outputs": "streaming.formats.outputs",
    "kafka.sessions": "streaming.index.follower",
    "limits": "common.limits",
    "plots": "reporting.plots",
    "records": "engine.records",
    "session": "engine.session",
    "summary": "reporting.summary",
    "worker.guards": "streaming.commit.deployment",
    "worker.process": "cli.worker_process",
    "worker.store": "streaming.store.store",
    "worker.transactions": "streaming.commit.transactions",
}


def old_attribute(name: str) -> ModuleType:
    """For the package's `__getattr__`: `import layerfdr` alone has to give `layerfdr.session` and its like."""
    if name not in _MODULES:
        raise AttributeError(f"module 'layerfdr' has no attribute {name!r}")
    return import_module(f"layerfdr.{name}")


def _new_path(name: str) -> str | None:
    top, _, old = name.partition(".")
    package, dot, module = old.partition(".")
    if top != "layerfdr" or not (old in _MODULES or package in _PACKAGES):
        return None
    return f"layerfdr.{_MODULES.get(old) or _PACKAGES[package] + dot + module}"


class OldImports:
    """For `sys.meta_path`: a finder that is its own loader. An old path gives the very module that has moved.

    An old package is an empty one that hands on its names. Were it the new package itself, Python would find that
    package's files under the old path too, and load each a second time.
    """

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if not (new := _new_path(name)):
            return None
        is_package = name.removeprefix("layerfdr.") in _PACKAGES
        return ModuleSpec(name, self, loader_state=new, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        new = import_module(module.__spec__.loader_state)
        if module.__spec__.submodule_search_locations is None:
            sys.modules[module.__name__] = new
        else:
            vars(module).update({name: getattr(new, name) for name in getattr(new, "__all__", ())})
