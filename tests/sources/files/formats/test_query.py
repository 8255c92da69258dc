"""A query as FILE, on SQLite and on PostgreSQL."""

import csv
import gzip
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from layerfdr.common.database import Database
from layerfdr.errors import LayerFDRError
from tests.support import ROOT, json_lines
from tests.support.cli import run
from tests.support.postgres import PASSWORD, execute, postgres, postgres_url  # noqa: F401
from tests.support.receivers import free_port

EXAMPLES = ROOT / "examples"
ONE_ROW = "select 'a' as id, 0.001 as p_value order by 1"


class Warehouse:
    def __init__(self, url, folder):
        self.url, self.file, self.is_sqlite = url, folder / "tonight.sql", url.startswith("sqlite")
        self.execute("create table orders (id integer); insert into orders values (1)")

    def execute(self, script):
        if not self.is_sqlite:
            return execute(self.url, script)
        with closing(sqlite3.connect(self.url.removeprefix("sqlite:///"))) as connection:
            return connection.executescript(script)

    def run(self, query, *flags, command="decide", status=0):
        self.file.write_text(query)
        result = run(command, self.file, "--database", self.url, *flags, status=status)
        assert PASSWORD not in result.output
        return result


@pytest.fixture
def sqlite(tmp_path):
    return Warehouse(f"sqlite:///{tmp_path}/shop.db", tmp_path)


@pytest.fixture
def postgresql(tmp_path, request):
    return Warehouse(request.getfixturevalue("postgres_url"), tmp_path)


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.postgres)])
def warehouse(request):
    return request.getfixturevalue(request.param)


def decisions(result):
    """Without their lines, since a query has no line for its header."""
    return [decision | {"source": None} for decision in json_lines(result.stdout)]


def test_decimals_dates_nulls_and_upper_case_names_decide_as_the_file_does(warehouse):
    with (EXAMPLES / "launches.csv").open() as file:
        names, *rows = csv.reader(file)
    types = {"date": "date", "day": "integer", "users": "numeric(12, 2)", "conversions": "bigint", "mean": "numeric"}
    columns = ", ".join(f'"{name.upper()}" {(types | {"sd": "real"}).get(name, "text")}' for name in names)
    values = ", ".join(
        f"({n}, {', '.join(repr(cell) if cell else 'null' for cell in row)})" for n, row in enumerate(rows)
    )
    warehouse.execute(f"create table arms (n integer, {columns}); insert into arms values {values}")
    flags = "--experiment-column experiment --arm-column variant --elapsed-column day --planned 7 --date-column date"
    flags = [*flags.split(), "--split", "equal", "--layers", "team,metric", "--metrics", EXAMPLES / "metrics.csv"]
    from_the_file = decisions(run("decide", EXAMPLES / "launches.csv", *flags))
    selected = ", ".join(f'"{name.upper()}"' for name in names)
    assert decisions(warehouse.run(f"SELECT {selected} FROM arms ORDER BY n;\n", *flags)) == from_the_file
    assert {"ship", "harm"} < {decision.get("verdict") for decision in from_the_file}


def test_percent_signs_and_colons_reach_the_database_as_they_are(warehouse):
    query = "-- 100%: sure\nselect '5% :off %s %(a)s ? $1' as id, (7 % 4) / 1000.0 as p where 'ab' like 'a%'; -- end"
    result = warehouse.run(query)
    assert [(each["id"], each["p_value"]) for each in decisions(result)] == [("5% :off %s %(a)s ? $1", 0.003)]
    assert "has no ORDER BY" in result.stderr
    assert "ORDER BY" not in warehouse.run(ONE_ROW).stderr + warehouse.run(query, "--order-by", "id").stderr


def test_a_null_is_refused_by_its_rows_number_and_no_rows_are_no_error(warehouse):
    rows = "select * from (select 'a' as id, 0.5 as p union all select null, null union all select 'c', null) t"
    assert "line 3: the p-value is empty" in warehouse.run(rows, status=1).stderr
    assert "has no rows" in warehouse.run(f"{rows} where p > 1").stderr


@pytest.mark.postgres
def test_postgresqls_own_types(postgresql):
    query = """select n::text::jsonb as id, (n || 'e-320')::numeric as p, array[1.50, 2] as list, 'ab'::bytea as bytes,
        '{"a": null}'::json as object, interval '1 day' as span, md5('')::uuid as u, true as flag, 'NaN'::float as nan,
        timestamptz '2027-01-05 12:00+02' - n * interval '1 hour' as at from generate_series(1, 2) n"""
    first, second = decisions(postgresql.run(query, "--keep-columns", "--order-by", "at", "--id-column", "id"))
    assert (first["id"], first["p_value"], second["id"]) == ("2", 2e-320, "1")
    assert first["meta"] == {
        **{"list": '["1.50","2"]', "bytes": "ab", "object": '{"a":null}', "span": "1 day, 0:00:00"},
        **{"u": "d41d8cd9-8f00-b204-e980-0998ecf8427e", "flag": True, "nan": "", "at": "2027-01-05 08:00:00+00:00"},
    }


def counting(rows, p="0.5"):
    numbers = f"with recursive t(n) as (select 1 union all select n + 1 from t where n < {rows})"
    return f"{numbers} select n as id, {p} as p from t"


#: At row 2500, which is well past the first batch.
FAILING = counting(3000, "case when abs(-9223372036854775807 - n / 2500) > 0 then 0.001 end")


def test_a_query_that_fails_half_way_prints_and_keeps_nothing(warehouse, tmp_path):
    assert len(decisions(warehouse.run(FAILING.replace("3000", "2499")))) == 2499
    result = warehouse.run(FAILING, "--state", tmp_path / "budget.json", status=2)
    assert "tonight.sql: the query failed on" in result.stderr
    assert (result.stdout, (tmp_path / "budget.json").exists()) == ("", False)


def test_nor_does_it_send_anything(sqlite, rig):
    flags = "--bootstrap", rig.bootstrap, "--prefix", rig.topics.prefix
    assert "integer overflow" in sqlite.run(FAILING, *flags, command="send", status=2).stderr
    assert not rig.cluster.describe(rig.topics.hypotheses)
    sqlite.run(ONE_ROW, *flags, command="send")
    assert len(rig.read(rig.topics.hypotheses)) == 1


@pytest.mark.parametrize(
    "statement",
    ["drop table orders", "delete from orders returning id, 0.5 as p", f"{ONE_ROW}; commit; drop table orders"],
)
def test_a_query_cannot_change_the_database(warehouse, statement):
    warehouse.run(statement, status=2)
    assert len(decisions(warehouse.run("select id, 0.5 as p from orders"))) == 1


def test_the_databases_own_words_name_a_mistake(warehouse):
    error = warehouse.run("select id, pee from orders", status=2).stderr
    assert "pee" in error
    assert "DECLARE" not in error
    assert "holds no query" in warehouse.run("-- to do\n;", status=2).stderr


def test_compare_reads_a_query_too(sqlite):
    assert "lord" in sqlite.run(counting(50), command="compare").stdout


@pytest.mark.parametrize(
    "query",
    [
        b"/* a, b */\n-- c\nSELECT\n id, 0.5 p\nFROM orders",
        b"with t(id, p) as (values (1, 0.5)) select * from t",
        "select id, 0.5 p\r\nfrom orders -- é\r\n".encode("utf-16"),
        gzip.compress(b"select id, 0.5 p from orders"),
    ],
    ids=["comments", "with", "utf-16", "gzip"],
)
def test_a_query_is_known_by_its_text(sqlite, monkeypatch, query):
    assert "name its database with --database" in run("decide", "-", input=query, status=2).stderr
    monkeypatch.setenv("LAYERFDR_DATABASE_URL", sqlite.url)
    assert len(decisions(run("decide", "-", input=query))) == 1


@pytest.mark.parametrize("header", ["id", "select", "with drug", "table name", "values", "from date"])
@pytest.mark.parametrize("delimiter", ",\t;")
def test_the_variable_leaves_a_data_file_one(monkeypatch, header, delimiter):
    monkeypatch.setenv("LAYERFDR_DATABASE_URL", "nothing://")
    table = f"{header},p_value\nfar from it as (x),0.01\n".replace(",", delimiter)
    assert [each["p_value"] for each in decisions(run("decide", "-", input=table))] == [0.01]


def test_the_flag_refuses_a_data_file(sqlite):
    assert "leave that flag out" in run("decide", EXAMPLES / "results.csv", "--database", sqlite.url, status=2).stderr


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("snowflake://u:{secret}@127.0.0.1:{port}/db", "pip install snowflake-sqlalchemy"),
        ("mysql+pymysql://u:{secret}@127.0.0.1:{port}/db", "pip install pymysql"),
        ("postgresql+psycopg2://u:{secret}@127.0.0.1:{port}/db", "pip install psycopg2-binary"),
        ("postgress://u:{secret}@127.0.0.1:{port}/db", "check the spelling"),
        ("postgres://u:{secret}@127.0.0.1:{port}/db", "cannot connect to postgresql://127.0.0.1:"),
        ("postgresql://u@127.0.0.1:{port}/db?password={secret}", "Connection refused"),
        ("postgresql://u:a@{secret}@127.0.0.1:{port}/db", "as %40"),
        ("postgresql://127.0.0.1:{secret}/db", "cannot be read"),
        ("host=127.0.0.1 password={secret}", "cannot be read"),
        ("sqlite://u:{secret}@127.0.0.1/db", "cannot be used"),
        ("sqlite:///{folder}/absent.db", "absent.db does not exist"),
    ],
)
def test_an_unusable_url_is_explained_without_its_password(sqlite, tmp_path, url, words):
    sqlite.url = url.format(secret=PASSWORD, port=free_port(), folder=tmp_path)
    assert words in sqlite.run(ONE_ROW, status=2).stderr
    assert not (tmp_path / "absent.db").exists()


@given(st.text("ab:/@?#%& é", min_size=1, max_size=6), st.booleans())
def test_no_part_of_a_password_is_in_a_name_or_a_cause(middle, escaped):
    password = f"HEAD{middle}TAIL"
    url = f"postgresql://reader:{quote(password, safe='') if escaped else password}@127.0.0.1/db"
    try:
        database = Database(url)
        words = database.name + database.cause(ValueError(f"{url} has the password {database.url.password}"))
    except LayerFDRError as error:
        words = str(error)
    assert "HEAD" not in words
    assert "TAIL" not in words


@pytest.mark.postgres
def test_a_wrong_password(postgresql):
    postgresql.url = postgresql.url.replace(PASSWORD, PASSWORD * 2)
    assert "password authentication failed" in postgresql.run(ONE_ROW, status=2).stderr


def peak_megabytes(*arguments):
    """From /proc, since a child's `ru_maxrss` starts at its parent's."""
    report = "import atexit, sys; atexit.register(lambda: sys.stderr.write(open('/proc/self/status').read()))"
    command = [sys.executable, "-c", f"{report}; from layerfdr.cli import main; main()", "decide", *map(str, arguments)]
    result = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, check=True)
    return int(re.search(r"VmHWM:\s*(\d+)", result.stderr)[1]) / 1024


@pytest.mark.parametrize(
    "kind", [pytest.param("sqlite", marks=pytest.mark.long), pytest.param("postgresql", marks=pytest.mark.postgres)]
)
def test_a_million_rows_take_no_more_memory_than_from_a_file(kind, request, tmp_path):
    """Beyond what one row takes, which counts the database's driver."""
    warehouse, table, peaks = request.getfixturevalue(kind), tmp_path / "rows.csv", []
    for rows in (1, 10**6):
        table.write_text("name of it,p\n" + "".join(f"{n},0.5\n" for n in range(rows)))
        warehouse.file.write_text(counting(rows).replace("as id", 'as "name of it"'))
        peaks.append((peak_megabytes(table), peak_megabytes(warehouse.file, "--database", warehouse.url)))
    file_growth, query_growth = (many - one for one, many in zip(*peaks, strict=True))
    assert query_growth < file_growth + 10
