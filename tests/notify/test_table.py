import json
import threading

import pytest
import sqlalchemy

from layerfdr.common.database import Database
from layerfdr.notify.destinations.table import DecisionTable
from tests.support.notifying import LOSES, experiment
from tests.support.postgres import PASSWORD, execute


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.postgres)])
def url(request, tmp_path):
    return f"sqlite:///{tmp_path}/out.db" if request.param == "sqlite" else request.getfixturevalue("postgres_url")


def sql(url, statement):
    with Database(url).engine.begin() as connection:
        result = connection.execute(sqlalchemy.text(statement))
        return result.mappings().all() if result.returns_rows else None


def test_every_decision_is_a_row_from_the_first_on(job, url):
    name = "x'); drop table decisions; --\0 %s :a"
    decisions = job.decide(*experiment(name), *experiment("two", LOSES), {"id": "h", "p_value": 1e-300, "session": "t"})
    job.notify("--database", url, "--table", "decisions")
    goal, verdict, *_, plain = rows = sql(url, "select * from decisions order by session, seq")
    assert [json.loads(row["decision"]) for row in rows] == decisions
    assert (goal["variant"], goal["metric"], goal["estimate"], goal["verdict"]) == ("b", "revenue", 9, None)
    assert json.loads(goal["groups"]) == {"team": "payments", "metric": "revenue"}
    assert (verdict["experiment"], verdict["variant"]) == (name.replace("\0", "\ufffd"), "b")
    assert (verdict["verdict"], verdict["discovery"]) == ("ship", True)
    assert verdict["why"].startswith("The goal revenue improved")
    assert (plain["session"], plain["seq"], plain["p_value"]) == ("t", 1, 1e-300)


def test_a_repeat_changes_nothing_and_fills_a_gap(job, url, monkeypatch):
    monkeypatch.setenv("LAYERFDR_DATABASE_URL", url)
    job.decide(*({"id": n, "p_value": 0.5, "session": f"s{n % 3}"} for n in range(1100)))
    job.notify("--table", "decisions")
    sql(url, "delete from decisions where seq = 7")
    sql(url, "update decisions set why = 'edited' where seq = 8")
    assert "delivered 1100" in job.notify("--table", "decisions", "--name", "again")
    assert len(sql(url, "select seq from decisions")) == 1100
    assert len(sql(url, "select seq from decisions where why = 'edited'")) == 3


def test_another_decision_under_the_same_key_is_not_dropped_in_silence(job, url):
    job.decide(*experiment("one"))
    job.notify("--database", url, "--table", "decisions")
    job.state = job.state.with_name("other.json")
    job.decide(*experiment("two"))
    assert "holds another decision" in job.notify("--database", url, "--table", "decisions", status=2)


def test_a_table_with_other_columns_is_left_alone(job, url):
    job.decide(*experiment("one"))
    sql(url, "create table orders (id integer)")
    assert "lacks the columns session, seq" in job.notify("--database", url, "--table", "orders", status=2)


def test_a_tables_name_stays_a_name(job, url):
    job.decide(*experiment("one"))
    job.notify("--database", url, "--table", 'My "table"; select')
    assert len(sql(url, 'select * from "My ""table""; select"')) == 2


@pytest.mark.postgres
def test_a_schema_and_refusals_that_will_last(job, postgres_url):
    job.decide(*experiment("one"))
    flags = "--table", "analytics.decisions", "--database"
    assert 'schema "analytics" does not exist' in job.notify(*flags, postgres_url, status=2)
    assert "authentication failed" in job.notify(*flags, postgres_url.replace(PASSWORD, PASSWORD + "x"), status=2)
    execute(postgres_url, "create schema analytics")
    job.notify(*flags, postgres_url)
    assert execute(postgres_url, "select decision::jsonb->>'verdict' from analytics.decisions where seq = 2") == [
        ("ship",)
    ]


@pytest.mark.postgres
def test_a_database_that_goes_down_is_waited_for(job, postgres, postgres_url, monkeypatch):
    job.decide(*({"id": n, "p_value": 0.5} for n in range(700)))
    deliver, restart = DecisionTable.deliver, threading.Timer(0.5, postgres.start)

    def then_stop_the_database(table, decisions):
        deliver(table, decisions)
        if decisions[0].seq == 1:
            postgres.stop()
            restart.start()

    monkeypatch.setattr(DecisionTable, "deliver", then_stop_the_database)
    log = job.notify("--database", postgres_url, "--table", "decisions")
    restart.join()
    assert "Connection refused" in log
    assert execute(postgres_url, "select count(*), max(seq) from decisions") == [(700, 700)]


def test_a_table_that_was_dropped_is_filled_again(job, url):
    for name in ("one", "two"):
        sql(url, "drop table if exists decisions")
        job.decide(*experiment(name))
        job.notify("--database", url, "--table", "decisions")
    assert [row["seq"] for row in sql(url, "select seq from decisions order by seq")] == [1, 2, 3, 4]


@pytest.mark.parametrize("options", [";password=HUNTER2", "&password=HUNTER2", "?user=u&password=HUN@TER2"])
def test_a_password_out_of_place_is_not_repeated(job, options):
    said = job.notify("--database", f"postgresql://127.0.0.1:1/db{options}", "--table", "t", status=2)
    assert ("out of place" in said, "TER2" in said) == (True, False)


@pytest.mark.postgres
def test_a_name_that_is_too_long_stops_it(job, postgres_url):
    job.decide(*experiment("one"))
    assert "maximum length" in job.notify("--database", postgres_url, "--table", "t" * 70, status=2)
