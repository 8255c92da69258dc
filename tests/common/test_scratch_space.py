"""A temporary folder with no room. A limit on the size of files fails their writes as a full disk does."""

import json
import resource
from contextlib import closing, contextmanager

import pytest

from layerfdr.common.scratch_database import scratch_database
from layerfdr.errors import LayerFDRError
from tests.support import layerfdr

FULL = "the temporary folder is full"


def no_room(size=2**16):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))


@contextmanager
def no_room_here():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    no_room()
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def assert_named(result):
    assert (result.returncode, "Traceback" in result.stderr) == (2, False), result.stderr
    assert FULL in result.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    "use",
    [
        lambda db: db.execute("INSERT INTO rows VALUES (zeroblob(9000000))"),
        lambda db: db.executemany("INSERT INTO rows VALUES (?)", [[bytes(9000)]] * 1000),
        lambda db: db.executescript("INSERT INTO rows VALUES (zeroblob(9000000))"),
        lambda db: list(db.execute("SELECT DISTINCT randomblob(9000) FROM rows")),
        lambda db: db.execute("SELECT DISTINCT randomblob(9000) FROM rows").fetchall(),
    ],
)
def test_every_use_of_a_scratch_database_names_the_folder(use):
    with closing(scratch_database("CREATE TABLE rows (value)")) as db:
        db.executemany("INSERT INTO rows VALUES (?)", [[n] for n in range(1000)])
        with pytest.raises(LayerFDRError, match=FULL), no_room_here():
            use(db)


@pytest.fixture
def rows(tmp_path):
    lines = (json.dumps({"id": n, "p_value": 0.5, "meta": "x" * 9000}) + "\n" for n in range(600))
    (tmp_path / "rows.jsonl").write_text("".join(lines))
    return tmp_path / "rows.jsonl"


def test_decide(rows):
    assert_named(layerfdr("decide", "--shuffle", rows, preexec_fn=no_room))


def test_send(rig, rows):
    assert_named(rig.cli("send", rows, preexec_fn=no_room))
    assert not rig.cluster.describe(rig.topics.hypotheses)


def test_the_audit_and_the_repair(make_rig, bootstrap):
    rig = make_rig(bootstrap, partitions=1)
    rig.send([(b"s", b'{"id": "%d%b", "p_value": 0.5}' % (n, b"x" * 900)) for n in range(6000)])
    assert_named(rig.cli("repair", "--dry-run", preexec_fn=no_room))
    for size in (0, 1000):
        assert_named(rig.cli("audit", preexec_fn=lambda size=size: no_room(size)))
    result = rig.cli("audit", "--json", preexec_fn=lambda: no_room(1000))
    assert (result.returncode, FULL in json.loads(result.stdout)["cannot_tell"]) == (2, True)
