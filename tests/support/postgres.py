"""A real PostgreSQL on loopback. A test module imports the two fixtures, and marks their tests `postgres`."""

import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

import psycopg
import pytest

from layerfdr.operations.local_kafka.tether import Tethered
from tests.support import wait_for

PASSWORD = "s3cret-pw"


def _programs():
    on_path = shutil.which("initdb")
    found = [Path(on_path).resolve()] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    assert found, "these tests need PostgreSQL's server programs: apt-get install postgresql"
    return found[-1].parent


class Postgres:
    def __init__(self, folder):
        self._folder, self._bin, self._user = folder, _programs(), []
        (folder / "password").write_text(PASSWORD)
        if os.getuid() == 0:  # it will not run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            self._user = [
                shutil.which("setpriv"),
                f"--reuid={nobody.pw_uid}",
                f"--regid={nobody.pw_gid}",
                "--clear-groups",
            ]
        options = "-D data -U analyst --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync"
        subprocess.run(
            [*self._user, self._bin / "initdb", *options.split()], cwd=folder, check=True, capture_output=True
        )
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    def url(self, database):
        return f"postgresql://analyst:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def start(self):
        options = f"-D data -h 127.0.0.1 -p {self.port} -F -c unix_socket_directories= -c timezone=UTC"
        command = [*self._user, str(self._bin / "postgres"), *options.split()]
        self._server = Tethered(command, self._folder / "log", cwd=self._folder)

        def answers():
            assert self._server.process.poll() is None, (self._folder / "log").read_text()
            with suppress(psycopg.OperationalError):
                return execute(self.url("postgres"), "select 1")

        wait_for(answers, "PostgreSQL to start")

    def stop(self):
        self._server.process.send_signal(signal.SIGINT)  # which does not wait for clients
        self._server.process.wait(60)
        self._server.stop()


def execute(url, statements):
    """Commits them, and gives the rows of the first."""
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statements)
        return cursor.fetchall() if cursor.description else None


@pytest.fixture(scope="module")
def postgres():
    with tempfile.TemporaryDirectory(prefix="layerfdr-postgres-") as folder:  # pytest's own is closed to other users
        server = Postgres(Path(folder))
        server.start()
        yield server
        server.stop()


@pytest.fixture
def postgres_url(postgres):
    """Of a new, empty database."""
    name = f"db{uuid.uuid4().hex[:8]}"
    execute(postgres.url("postgres"), f"create database {name}")
    return postgres.url(name)
