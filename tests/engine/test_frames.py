"""The library beside pandas, polars and NumPy."""

import datetime as dt
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from layerfdr import Refusal, Session
from layerfdr.engine import Engine
from layerfdr.engine.records import experiment_from_keywords, hypothesis_from_keywords, parse

pytestmark = pytest.mark.filterwarnings("error")

CELLS = {"team": ["a", "b"], "year": [2024.0, 0.1], "day": [dt.datetime(2026, 1, 2), dt.datetime(2026, 1, 3, 4)]}
NAMES = {"team": ["a", "b"], "year": ["2024", "0.1"], "day": ["2026-01-02", "2026-01-03 04:00:00"]}
DATA = CELLS | {"id": [1, 2], "p_value": [1e-9, 2e-9]}
FRAMES = {
    "pandas": pd.DataFrame(DATA),
    "narrow": pd.DataFrame(DATA).astype({"year": "float32", "day": "datetime64[ns]", "team": "category"}),
    "categorical": pd.DataFrame(DATA).astype(dict.fromkeys(CELLS, "category")),
    "nullable": pd.DataFrame(DATA).convert_dtypes(),
    "arrow": pd.DataFrame(DATA).convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.DataFrame(DATA, schema_overrides={"team": pl.Categorical, "year": pl.Float32}),
}
EXPECTED = {layer: sorted(names) for layer, names in NAMES.items()}


def rows(frame):
    if isinstance(frame, pl.DataFrame):
        return [frame.rows(named=True), [frame[n] for n in range(len(frame))]]
    return [[row for _, row in frame.iterrows()], list(frame.itertuples()), list(frame.to_records())]


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_groups_have_the_same_names_by_every_way_in(frame):
    def fresh():
        return Session("portfolio", layers=list(CELLS))

    sessions = [fresh(), fresh(), fresh()]
    sessions[0].test_many(frame["p_value"], frame, ids=frame["id"])
    sessions[1].test_many(frame["p_value"], {layer: frame[layer].to_numpy() for layer in CELLS})
    assert list(sessions[2].preview(frame)) == ["1", "2"]
    sessions[2].experiment("e", frame)
    for each in rows(frame):
        sessions += [fresh(), fresh()]
        for n, row in enumerate(each):
            sessions[-1].test(float(n), 1e-9, row)
            sessions[-2].experiment(n, [{"id": "a", "p_value": 1e-9}], row)
    assert [session.discovered for session in sessions] == [EXPECTED] * len(sessions)


def test_bins_periods_and_switches_are_groups():
    groups = {"bin": pd.cut([1], [0, 5]), "month": pd.PeriodIndex(["2026-01"], freq="M"), "on": np.array([True])}
    session = Session(layers=list(groups))
    session.test_many([Decimal("1e-9")], groups)
    assert session.discovered == {"bin": ["(0, 5]"], "month": ["2026-01"], "on": ["True"]}


def test_a_sender_takes_no_figures_from_a_row_since_they_could_become_layers():
    frame = FRAMES["pandas"]
    assert hypothesis_from_keywords("s", "a", 0.5, frame.iloc[0], {}).groups == {"team": "a"}
    assert hypothesis_from_keywords("s", "a", 0.5, {"year": 2024.0}, {}).groups == {"year": "2024"}
    assert experiment_from_keywords("s", "e", frame, {}).results[0].groups == {"team": "a"}


@pytest.mark.parametrize("id", ["a", 7, 2**70, True])
@pytest.mark.parametrize("p_value", [0.5, np.float64(1 + 1e-9), np.float32(0.5), None])
@pytest.mark.parametrize("groups", [None, {}, {"team": "a"}, {"team": "é"}, {"team": 3}])
def test_the_short_cut_for_usual_arguments_gives_the_record_that_tidying_gives(id, p_value, groups):
    def built(**more):
        try:
            return hypothesis_from_keywords("s", id, p_value, groups, {"z": 2.0, **more})
        except Refusal as refusal:
            return refusal.message

    assert repr(built()) == repr(built(alternative="two-sided"))  # which only the long way takes


def test_a_key_of_several_columns():
    frame, session = pd.DataFrame({"test": ["a", "a"], "n": [1, 2]}), Session()
    for ids in (frame, pd.MultiIndex.from_frame(frame), pl.from_pandas(frame)):
        session.test_many([0.5, 0.6], ids=ids)
    assert (session.tests, session.test("a/2", 0.6).reason) == (2, "retry")


def test_numpy_settings():
    given = {"individual": np.True_, "layer_alphas": {"t": np.float32(0.1)}, "sequence": {"horizon": np.int64(9)}}
    session = Session(np.str_("lond"), np.float32(0.05), pd.Index(["t"]), **given)
    assert session.settings == Session("lond", 0.05, ["t"], layer_alphas={"t": 0.1}, sequence={"horizon": 9}).settings


GAPS = [pd.NA, pd.NaT, np.ma.masked, np.ma.array(0.1, mask=True), np.datetime64("NaT"), pa.scalar(None), np.nan]


@pytest.mark.parametrize("gap", GAPS, ids=repr)
def test_a_missing_scalar_is_refused(gap):
    session, good = Session("portfolio", layers=["t"]), {"id": "a", "p_value": 0.1, "groups": {"t": "x"}}
    for bad in ({"id": gap}, {"p_value": gap}, {"groups": {"t": gap}}, {"alternative": gap}):
        with pytest.raises(Refusal):
            session.test(**good | bad)
        with pytest.raises(Refusal, match="result"):
            session.experiment("e", [good | bad])
    for bad in ({"p_values": [0.1, gap]}, {"groups": {"t": ["x", gap]}}, {"ids": ["a", gap]}):
        with pytest.raises(Refusal, match="row 1"):
            session.test_many(**{"p_values": [0.1, 0.2], "groups": {"t": ["x", "y"]}} | bad)
    assert session.tests == 0


@pytest.mark.parametrize(
    "column",
    [
        np.ma.array([1, 0], mask=[False, True]),
        pd.Series([1, None], dtype="Int64"),
        pd.Series([1, pd.NA], dtype=object),
        pd.Series([1, None], dtype="category"),
        pd.Series([1, None], dtype="double[pyarrow]"),
        pl.Series([1, None]),
        pa.array([1, None]),
    ],
)
def test_a_missing_cell_is_refused_with_its_row(column):
    for bad in ({"p_values": column}, {"groups": {"t": column}}, {"ids": column}):
        with pytest.raises(Refusal, match=r"row 1: .* is missing"):
            Session(layers=["t"]).test_many(**{"p_values": [0.1, 0.2], "groups": {"t": ["x", "y"]}} | bad)


def test_series_that_are_out_of_step_are_warned_of_before_anything_is_spent():
    frame, session = pd.DataFrame({"p": [0.9, 0.1, 0.5], "t": list("abc")}), Session(layers=["t"])
    for columns in ({"groups": frame}, *({"groups": {"t": list("bca")}, "ids": i} for i in (frame["t"], frame.index))):
        with pytest.raises(UserWarning, match="paired by position"):
            session.test_many(frame["p"].sort_values(), **columns)
    assert session.tests == 0
    assert len(session.test_many(frame["p"], frame.set_axis([7, 8, 9]))) == 3


P = np.random.default_rng(0).uniform(size=300)


@pytest.mark.parametrize(("p_values", "word"), [(np.sort(P), "sorted"), (P / 10, "filtered"), (P.round(2), "rounded")])
def test_the_warnings_of_files_point_at_the_caller(p_values, word):
    with pytest.warns(UserWarning, match=word) as many:
        Session().test_many(p_values)
    with pytest.warns(UserWarning, match=word) as whole:
        Session("lond").experiment("e", pd.DataFrame({"id": range(300), "p_value": p_values}))
    assert [each.filename for each in (*many, *whole)] == [__file__] * 2


def test_groups_that_are_each_sorted_are_warned_of_but_portfolio_takes_results_in_any_order():
    frame = pd.DataFrame({"id": range(300), "p_value": P, "t": np.arange(300) // 3}).sort_values(["t", "p_value"])
    with pytest.warns(UserWarning, match="within each 't'"):
        Session(layers=["t"]).test_many(frame["p_value"], frame)
    assert len(Session("portfolio").experiment("e", frame.sort_values("p_value"))) == 300


def test_decisions_join_back():
    frame = pd.DataFrame({"p": [1e-9, 0.5], "t": ["a", "a"]}, index=["x", "y"])
    decisions = Session(layers=["t"]).test_many(frame["p"], frame)
    joined = frame[::-1].join(decisions.to_pandas())
    assert list(joined) == ["p", "t", "discovery", "hypothesis.level", "t.level"]
    assert joined["discovery"].to_dict() == {"x": True, "y": False}
    assert decisions.to_polars()["t.level"].to_list() == [decisions.levels["t"][0], None]
    assert list(Session(layers=["t"]).test_many([0.1, 0.2], frame).to_pandas().index) == ["x", "y"]


def test_a_pooled_group_is_not_discovered_yet():
    session = Session(layers=["t"], combine={"t": "fisher"})
    session.test_many([0.5, 1e-9], {"t": ["dull", "good"]})
    assert session.discovered == Session.restore(session.snapshot()).discovered == {"t": ["good"]}


def test_a_decision_is_true_but_warns_unless_it_came_from_a_topic():
    with pytest.warns(UserWarning, match=r"\.discovery"):
        assert Session().test("a", 0.9)
    with warnings.catch_warnings(action="error"):
        assert Engine().apply(parse(b'{"id": "a", "p_value": 0.9}', b"s"), {"partition": 0, "offset": 0})


@pytest.mark.parametrize("over", [1 + 2**-52, np.float32(1 + 2**-23)])
def test_a_p_value_just_over_1_is_1_but_not_on_a_topic(over):
    assert Session().test("a", over).p_value == 1
    assert Session().test("a", 0.5, layer_p_values={"hypothesis": over}).layers["hypothesis"].p_value == 1
    assert Session("portfolio").experiment("e", [{"id": "a", "p_value": over}])[0].p_value == 1
    assert Session().test_many([over], ids=["a"]).discovery.tolist() == [False]
    assert isinstance(Engine().apply(parse(b'{"id": "a", "p_value": %r}' % float(over), b"s")), Refusal)
    with pytest.raises(Refusal):
        Session().test("a", 1.001)
