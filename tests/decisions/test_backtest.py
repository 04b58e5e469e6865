import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drobas
from drobas import DrobasWarning, InputError

COSTS = {"holding": 3, "backorder": 8}
METHODS = ["dro-bas", "bdro", "dro-bas-bound", "bayes", "empirical"]


@pytest.fixture
def demand():
    counts = np.random.default_rng(0).poisson([20, 50, 9], (70, 3))
    days = pd.date_range("2024-01-01", periods=70, name="date")
    return pd.DataFrame(counts.astype(float), days, ["a", "b", "c"])


def backtest(demand, **options):
    return drobas.backtest(demand, **{**COSTS, "window": 10, **options})


def test_scores_match_a_rolling_calculation(demand):
    demand.iloc[:15, 2] = np.nan
    past = demand.shift().rolling(10)
    orders = {
        "sample-quantile": past.apply(lambda w: np.quantile(w, 8 / 11, method="inverted_cdf")),
        "dro-bas": past.mean() + stats.norm.ppf(8 / 11) * past.std(),
    }
    summary = backtest(demand, confidence=0).set_index("method")
    items = backtest(demand, confidence=0, per="item").set_index(["method", "item"])
    for method, x in orders.items():
        met = demand.where(x.notna())
        costs, served = np.maximum(3 * (x - met), 8 * (met - x)), np.minimum(x, met)
        for row, names in [(summary.loc[method], ["a", "b", "c"]), (items.loc[method, "c"], ["c"])]:
            flat = costs[names].stack().dropna().to_numpy()
            fill_rate = served[names].sum().sum() / met[names].sum().sum()
            expected = [len(flat), flat.mean(), flat.std(), np.quantile(flat, 0.99), fill_rate]
            scores = row[["decisions", "mean", "deviation", "p99", "fill_rate"]]
            assert scores.tolist() == pytest.approx(expected)
    assert summary["extra_mean"].iloc[1] == pytest.approx(summary["mean"].diff().iloc[1])
    for score in ("mean", "deviation", "p99", "fill_rate", "extra_mean", "extra_deviation"):
        low, value, high = summary.iloc[1][[f"{score}_low", score, f"{score}_high"]]
        assert low < value < high


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lower": 15, "upper": 52},
        {"integer": True},
        {"model": "poisson"},
        {"prior": "20,1,2,30"},
        {"costs": pd.DataFrame({"item": ["b"], "holding": [7], "backorder": [2]})},
    ],
)
def test_each_decision_is_what_order_gives_on_the_day_before(demand, method, options):
    options = {**COSTS, **options, "method": method, "confidence": 0.8, "samples": (5, 6)}
    rows = backtest(demand[:13], per="decision", **options).query("method == @method")
    assert rows["period"].unique().tolist() == demand.index[10:13].tolist()
    for day, decided in rows.groupby("period"):
        expected = drobas.order(demand[demand.index < day], window=10, **options)
        assert decided["order"].tolist() == pytest.approx(expected["order"].tolist(), rel=1e-4)
        assert decided["demand"].tolist() == demand.loc[day].tolist()


@pytest.mark.parametrize("options", [{}, {"model": "exponential"}])
def test_no_look_ahead(demand, options):
    day, changed = demand.index[20], demand[:30].copy()
    changed.loc[day:] += 7
    before, after = (
        backtest(frame, method=METHODS, confidence=0.9, samples=16, per="decision", **options)
        for frame in (demand[:30], changed)
    )
    is_early = before["period"] <= day
    assert before["order"][is_early].equals(after["order"][is_early])
    assert (before["order"] != after["order"])[before["period"] == demand.index[29]].all()


def test_the_verdict_names_the_winner():
    # The quantile of two alternating values is the upper one, which no other order beats.
    alternating = backtest(pd.Series([20, 30] * 40))
    assert alternating["mean"][0] == 15
    assert alternating.attrs["verdict"][0].startswith("The plain sample quantile wins on mean cost")
    assert (
        "ties with empirical"
        in backtest(pd.Series([20, 30] * 40), method="empirical", epsilon=0).attrs["verdict"][0]
    )
    # On a ramp the quantile lags 3 behind, and a large safety stock makes up some of that.
    ramp = backtest(pd.Series(range(200, 280)), confidence=0.99)
    assert ramp["mean"][0] == 24
    assert ramp.attrs["verdict"][0].startswith("The lowest mean cost is")
    assert "dro-bas at confidence 0.99" in ramp.attrs["verdict"][0]


def test_a_short_test_has_no_intervals_and_says_so(demand):
    summary = backtest(demand[:30])
    assert summary["mean_low"].isna().all()
    assert "too few for intervals" in summary.attrs["verdict"][-1]


def test_an_empty_set_has_no_row(demand):
    with pytest.warns(DrobasWarning, match="dro-bas is empty at --epsilon 0.05"):
        summary = backtest(demand, method=["dro-bas", "empirical"], epsilon=[0.5, 0.05])
    assert summary[["method", "epsilon"]].to_numpy().tolist()[1:] == [
        ["dro-bas", 0.5],
        ["empirical", 0.05],
        ["empirical", 0.5],
    ]


def test_untestable_items_are_left_out_of_every_method(demand):
    messy = demand.assign(short=demand["a"][-10:], fractions=demand["a"] + 0.5, free=demand["a"])
    costs = pd.DataFrame({"item": ["free"], "holding": [0], "backorder": [1]})
    options = {"model": "poisson", "epsilon": 0.3}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        summary = backtest(messy, costs=costs, **options)
    openings = [str(warning.message).split(":")[0] for warning in caught]
    assert openings == ["Left out 'short'", "Left out 'fractions'", "Left out 'free'"]
    pd.testing.assert_frame_equal(summary, backtest(demand, **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 70}, "smaller --window"),
        ({"window": 1}, "2 or more"),
        ({"window": 2.5}, "whole number"),
        ({"epsilon": 0.01}, "epsilon_min is 0.107603"),
        ({"epsilon": [-1]}, "at least 0"),
        ({"method": []}, "no method"),
        ({"per": "items"}, "Did you mean 'item'"),
    ],
)
def test_bad_arguments(demand, options, message):
    with pytest.raises(InputError, match=message):
        backtest(demand, **options)
