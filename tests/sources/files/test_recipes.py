"""The SQL recipes in `examples/`, on both databases, against tea-tasting, and through years of A/A experiments."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import tea_tasting as tt

from tests.support import ROOT, json_lines
from tests.support.cli import run
from tests.support.postgres import execute, postgres, postgres_url  # noqa: F401

EXAMPLES = ROOT / "examples"
SHOP = (EXAMPLES / "shop.sql").read_text()
RECIPES = ("arms.sql", "ratio.sql", "cuped.sql")
FLAGS = ("--experiment-column", "experiment", "--arm-column", "variant", "--layers", "team,metric")
FLAGS += ("--elapsed-column", "date", "--start-column", "started", "--planned", "planned_days")
VERDICTS = ("--metrics", EXAMPLES / "shop_metrics.csv", "--split", "equal")


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    with closing(sqlite3.connect(path := tmp_path_factory.mktemp("shop") / "shop.db")) as db:
        db.executescript(SHOP)
    return path


def decided(recipe, url, *flags):
    result = run("decide", EXAMPLES / recipe, "--database", url, *FLAGS, *flags)
    assert "warning" not in result.stderr
    return json_lines(result.stdout)


def p_values(url):
    return {
        (recipe, each["experiment"], each["id"]): each["p_value"] for recipe in RECIPES for each in decided(recipe, url)
    }


def test_each_recipe_gives_what_tea_tasting_finds_in_the_users_own_rows(shop):
    with closing(sqlite3.connect(shop)) as db:
        users, orders = (pd.read_sql(f"SELECT * FROM {name}", db) for name in ("assignments", "orders"))
    during = orders.day >= "2027-03-01"
    now, before = (orders[rows].groupby("user_id").amount for rows in (during, ~during))
    totals = pd.DataFrame({"revenue": now.sum(), "orders": now.count(), "earlier": before.sum()})
    users = users.join(totals, on="user_id").fillna(0).assign(bought=lambda rows: (rows.orders > 0).astype(int))
    found = p_values(f"sqlite:///{shop}")
    for recipe, id, metric, tolerance in (
        ("arms.sql", "b/conversion", tt.Proportion("bought", method="norm", correction=False, equal_var=True), 1e-7),
        ("arms.sql", "b/revenue", tt.Mean("revenue"), 1e-7),
        ("ratio.sql", "b/order_value", tt.RatioOfMeans("revenue", "orders"), 0.01),
        ("cuped.sql", "b/revenue", tt.Mean("revenue", "earlier"), 1e-7),
    ):
        for name, rows in users.groupby("experiment"):
            expected = metric.analyze(rows, "control", "b", "variant").pvalue
            assert found.pop((recipe, name, id)) == pytest.approx(expected, rel=tolerance)
    assert not found


def test_the_shop_ships_the_experiment_that_has_an_effect(shop):
    verdicts = {each["experiment"]: each.get("verdict") for each in decided("arms.sql", f"sqlite:///{shop}", *VERDICTS)}
    assert verdicts == {"one-click": "ship", "new-font": "no_win"}


@pytest.mark.postgres
def test_postgresql_gives_what_sqlite_does(shop, postgres_url):  # noqa: F811
    execute(postgres_url, SHOP)
    assert p_values(postgres_url) == pytest.approx(p_values(f"sqlite:///{shop}"), rel=1e-7)


USERS, WEEKS, YEARS = 10_000, 52, 100


def a_year(random, treated):
    """A weekly experiment with no effect: one user in a hundred orders, for a log-normal amount."""
    buyers = np.flatnonzero(random.random(WEEKS * USERS) < 0.01)
    orders = pd.DataFrame({"user_id": buyers, "amount": random.lognormal(3, 1, len(buyers))})
    variants = np.where(buyers % USERS < treated, "b", "control")
    return orders.assign(experiment=[f"week {week:02}" for week in buyers // USERS], variant=variants)


def as_the_recipe_gives_it(orders, treated):
    every = pd.MultiIndex.from_product([[f"week {n:02}" for n in range(WEEKS)], ["b", "control"]])
    by_arm = orders.assign(conversions=1, sum=orders.amount, sum_squares=orders.amount**2)
    sums = by_arm.groupby(["experiment", "variant"])[["conversions", "sum", "sum_squares"]].sum()
    sums = sums.reindex(every.rename(sums.index.names), fill_value=0).reset_index()
    sums["users"] = np.where(sums.variant == "b", treated, USERS - treated)
    rates = sums.drop(columns=["sum", "sum_squares"]).assign(metric="conversion")
    table = pd.concat([rates, sums.drop(columns="conversions").assign(metric="revenue")])
    table = table.assign(team="t", started="2027-03-01", planned_days=7, date="2027-03-07")
    return table.sort_values(["experiment", "metric", "variant"], ignore_index=True)


def through_the_recipe(orders, treated):
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(SHOP.partition("INSERT")[0])
        weeks = [f"week {week:02}" for week in range(WEEKS)]
        db.executemany("INSERT INTO experiments VALUES (?, 't', '2027-03-01', 7)", zip(weeks))
        users = ((weeks[n // USERS], n, "b" if n % USERS < treated else "control") for n in range(WEEKS * USERS))
        db.executemany("INSERT INTO assignments VALUES (?, ?, ?, '2027-03-01')", users)
        db.executemany("INSERT INTO orders VALUES (?, '2027-03-07', ?)", orders[["user_id", "amount"]].values.tolist())
        return pd.read_sql((EXAMPLES / "arms.sql").read_text(), db)


@pytest.mark.long
@pytest.mark.parametrize("share", [0.5, 0.1, 0.01])
def test_years_of_aa_experiments_hold_their_mfdr(share):
    """Each year is a session. The first goes through the database, which shows that the others' tables are its own."""
    random, treated = np.random.default_rng(20), round(share * USERS)
    years = [a_year(random, treated) for _ in range(YEARS)]
    tables = [as_the_recipe_gives_it(orders, treated) for orders in years]
    queried = through_the_recipe(years[0], treated)
    pd.testing.assert_frame_equal(queried, tables[0][queried.columns], check_dtype=False)
    table = pd.concat([each.assign(session=f"year {n}") for n, each in enumerate([queried, *tables[1:]])])
    for flags in ((), VERDICTS[:2]):
        decisions = json_lines(run("decide", "-", *FLAGS, *flags, input=table.to_csv(index=False)).stdout)
        tests = [each for each in decisions if "verdict" not in each]
        assert len(tests) == 2 * WEEKS * YEARS
        assert sum(each["p_value"] < 1 for each in tests) > len(tests) / 4
        false = sum(each["discovery"] for each in tests) / YEARS
        assert false / (false + 1) <= 0.05
