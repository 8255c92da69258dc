"""Kafka's jars: downloaded once, through the user's Maven mirror if there is one."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree

from filelock import FileLock
from platformdirs import user_cache_path
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from layerfdr.errors import LayerFDRError

#: Not 4.3 or 4.4.0, which can lose a transaction marker when a broker restarts (KAFKA-20734).
KAFKA_VERSION = "4.2.2"


def kafka_jars(version: str = KAFKA_VERSION) -> Path:
    """The folder of jars. It appears whole or not at all, so a broken download leaves nothing behind."""
    cache = Path(os.environ.get("LAYERFDR_CACHE_DIR") or user_cache_path("layerfdr"))
    jars = cache / f"kafka-{version}"
    if not jars.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with FileLock(cache / "download.lock"), tempfile.TemporaryDirectory(dir=cache) as scratch:
            if not jars.is_dir():
                staged = Path(scratch, "jars")
                staged.mkdir()
                artifacts = f"org.apache.kafka:kafka_2.13:{version}", "org.slf4j:slf4j-simple:1.7.36"
                for jar in download(artifacts, Path(scratch, "repository")):
                    shutil.copy(jar, staged)
                staged.rename(jars)
    return jars


def download(artifacts: tuple[str, ...], repository: Path) -> list[Path]:
    """The jars of these Maven artifacts and of all that they need. Any in ~/.m2 are used where they lie."""
    from jgo.constants import MAVEN_CENTRAL_URL
    from jgo.maven import MavenContext, PythonResolver

    url = _mirror() or MAVEN_CENTRAL_URL
    console = Console(stderr=True)
    console.print(f"Downloading Apache Kafka {artifacts[0].rpartition(':')[2]} (45 MB, just once) ...", highlight=False)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("resolving", total=None)

        @contextmanager
        def announce(filename: str, size: int) -> Iterator[Callable[[int], None]]:
            progress.update(task, description=f"{filename:50.50}")
            yield lambda received: None

        context = MavenContext(
            PythonResolver(progress_callback=announce),
            repo_cache=repository,
            local_repos=[Path.home() / ".m2" / "repository"],
            remote_repos={"central": url},
            timeout=30,
        )
        try:
            wanted, needed = context.resolver.resolve([context.create_dependency(name) for name in artifacts])
            dependencies = [*wanted, *(found for found in needed if found.scope in ("compile", "runtime"))]
            jars = []
            for count, dependency in enumerate(dependencies, 1):
                jars.append(dependency.artifact.resolve())
                progress.update(task, completed=count, total=len(dependencies))
                if count % 10 == 0 and not console.is_terminal:
                    console.print(f"  {count} of {len(dependencies)} jars", highlight=False)
        except (OSError, RuntimeError, ValueError, ElementTree.ParseError) as error:
            message = (
                f"cannot download Apache Kafka from {url}: {_root_cause(error)}. Check the network, or name a "
                "mirror in LAYERFDR_MAVEN_MIRROR or ~/.m2/settings.xml, or use a Kafka of your own with --bootstrap."
            )
            raise LayerFDRError(re.sub(r"//[^/\s]*@", "//", message)) from None
    return jars


def _root_cause(error: BaseException) -> BaseException:
    inner = error.__cause__ or error.__context__
    return _root_cause(inner) if inner else error


def _mirror() -> str | None:
    """jgo does not read Maven's settings, so the mirror of Central, and its login, are looked up here."""
    if url := os.environ.get("LAYERFDR_MAVEN_MIRROR"):
        return url.rstrip("/")
    path = Path.home() / ".m2" / "settings.xml"
    try:
        settings = ElementTree.parse(path)
    except FileNotFoundError:
        return None
    except (OSError, ElementTree.ParseError) as error:
        raise LayerFDRError(f"cannot read the Maven settings in {path}: {error}") from None

    def text(element: ElementTree.Element, name: str) -> str:
        value = element.findtext("{*}" + name, "").strip()
        return re.sub(r"\$\{env\.(\w+)\}", lambda match: os.environ.get(match[1], ""), value)

    def covers(mirror: ElementTree.Element) -> bool:
        names = {part.strip() for part in text(mirror, "mirrorOf").split(",")}
        return bool(names & {"central", "*", "external:*"}) and "!central" not in names

    mirrors = list(filter(covers, settings.iterfind("{*}mirrors/{*}mirror")))
    if not mirrors:
        return None
    mirror = min(mirrors, key=lambda each: text(each, "mirrorOf") != "central")  # as Maven: an exact id comes first
    url = text(mirror, "url").rstrip("/")
    for server in settings.iterfind("{*}servers/{*}server"):
        if text(server, "id") == text(mirror, "id") and text(server, "username"):
            login = ":".join(quote(text(server, name), safe="") for name in ("username", "password"))
            return url.replace("//", f"//{login}@", 1)
    return url
