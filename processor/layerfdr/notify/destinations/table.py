"""A row for each decision, keyed by its session and `seq`. It uses plain SQL only, so that any database can take it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import msgspec
import sqlalchemy as sql
from sqlalchemy import exc

from layerfdr.common.database import Database
from layerfdr.common.limits import MAX_NAME_BYTES
from layerfdr.engine.decision import Decision, encode_decision, explain
from layerfdr.errors import LayerFDRError, shown
from layerfdr.notify.destinations.base import Destination, Down, Refused, fingerprint
from layerfdr.notify.selection import groups_of
from layerfdr.reporting.verdict_words import why

#: The columns after the key, in their order.
_COLUMNS: dict[str, type[sql.types.TypeEngine[Any]]] = {
    **dict.fromkeys(("experiment", "id", "variant", "metric", "role", "verdict", "replaces"), sql.Text),
    "discovery": sql.Boolean,
    **dict.fromkeys(("p_value", "estimate", "low", "high", "progress"), sql.Double),
    **dict.fromkeys(("date", "why", "groups", "decision"), sql.Text),
}
#: What tells a repeat from another decision that has the same key.
_IDENTITY = ("experiment", "id", "verdict", "discovery")
#: Drivers give these the same class as a server that is down.
_LASTING = re.compile(r"authentication failed|no password|does not exist|readonly|unable to open|not a database", re.I)


class DecisionTable(Destination):
    kind = "table"
    batch = 500
    is_archive = True

    def __init__(self, url: str, name: str) -> None:
        self._database = database = Database(url)
        schema, _, table = name.rpartition(".")
        if not table or not name.isprintable():
            raise LayerFDRError(f"--table takes a name such as decisions or analytics.decisions, not {shown(name)}")
        if database.kind == "sqlite" and database.url.database in (None, "", ":memory:"):
            raise LayerFDRError("a SQLite database in memory would keep nothing; name a file: sqlite:///decisions.db")
        self.name, self.fingerprint = f"the table {name} in {database.name}", fingerprint(database.name, name)
        session = sql.String(MAX_NAME_BYTES).with_variant(sql.String(255), "mysql", "mariadb")  # which limit a key
        self._table = sql.Table(
            table,
            sql.MetaData(),
            sql.Column("session", session, primary_key=True),
            sql.Column("seq", sql.BigInteger, primary_key=True, autoincrement=False),
            *(sql.Column(column, kind) for column, kind in _COLUMNS.items()),
            schema=schema or None,
        )

    def prepare(self) -> None:
        with self._transaction() as connection:
            self._table.create(connection, checkfirst=True)
            found = sql.inspect(connection).get_columns(self._table.name, self._table.schema)
            names = {column["name"].lower() for column in found}
            if missing := [column.name for column in self._table.columns if column.name not in names]:
                raise Refused(f"it lacks the columns {', '.join(missing)}. Name a table that does not exist yet")
            self.is_empty = connection.execute(sql.select(self._table.columns.seq).limit(1)).first() is None

    def deliver(self, decisions: Sequence[Decision]) -> None:
        rows = {(row["session"], row["seq"]): row for row in map(_row, decisions)}
        with self._transaction() as connection:
            for key, identity in self._stored(connection, sorted(rows)):
                if (row := rows.pop(key, None)) and identity != tuple(row[name] for name in _IDENTITY):
                    raise Refused(
                        "it holds another decision with that session and seq, perhaps from another cluster or state "
                        "file. Give each of those its own table"
                    )
            if rows:
                connection.execute(self._table.insert(), list(rows.values()))

    def _stored(self, connection: sql.Connection, keys: list[tuple[str, int]]) -> Iterator[tuple[Any, Any]]:
        """Some warehouses do not enforce a key, so the rows are looked up."""
        columns = self._table.columns
        for session, group in groupby(keys, lambda key: key[0]):
            seqs = [seq for _, seq in group]
            query = sql.select(columns.seq, *(columns[name] for name in _IDENTITY))
            query = query.where(columns.session == session, columns.seq.between(seqs[0], seqs[-1]))
            for seq, *identity in connection.execute(query).all():
                yield (session, seq), tuple(identity)

    @contextmanager
    def _transaction(self) -> Iterator[sql.Connection]:
        try:
            with self._database.engine.begin() as connection:
                yield connection
        except (Refused, MemoryError):
            raise
        except Exception as error:  # SQLAlchemy does not wrap all that drivers raise
            cause = self._database.cause(error)
            raise (Refused if _will_last(error, cause) else Down)(cause) from None


def _will_last(error: Exception, cause: str) -> bool:
    if isinstance(error, exc.IntegrityError):  # a row that another process has just added is found on the next try
        return not re.search("unique|duplicate", cause, re.I)
    return isinstance(error, exc.ProgrammingError | exc.DataError | exc.IdentifierError) or bool(_LASTING.search(cause))


def _row(decision: Decision) -> dict[str, Any]:
    copied = ("session", "seq", "experiment", "id", "metric", "role", "verdict", "replaces", "discovery", "p_value")
    row = {
        **{name: getattr(decision, name) for name in (*copied, "progress", "date")},
        **{name: getattr(decision.effect, name, None) for name in ("estimate", "low", "high")},
        "variant": decision.id if decision.verdict else decision.variant,
        "why": why(decision) if decision.verdict else explain(decision),
        "groups": msgspec.json.encode(groups_of(decision)).decode(),
        "decision": encode_decision(decision).decode(),
    }
    # PostgreSQL's text cannot hold NUL.
    return {name: cell.replace("\0", "\ufffd") if isinstance(cell, str) else cell for name, cell in row.items()}
