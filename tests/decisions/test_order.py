import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import digamma

import drobas
from drobas import DrobasWarning, InputError

COSTS = {"holding": 3, "backorder": 8}
A = [12, 18, 21, 23, 24, 26, 27, 31, 35, 44]
B = [50, 61, 47, 55, 58, 49, 66, 52, 57, 60]


def order(columns, **options):
    return drobas.order(pd.DataFrame(columns), **{**COSTS, **options})


def normal_dual(mean, deviation, radius):
    """The robust order and its cost, by a search over x and ln γ on a fine grid of demands."""
    z = np.linspace(-12, 12, 48001)
    demand, mass = mean + deviation * z, stats.norm.pdf(z) * (z[1] - z[0])

    def dual(point):
        x, gamma = point[0], np.exp(point[1])
        loss = np.maximum(3 * (x - demand), 8 * (demand - x))
        return gamma * (radius + np.log(mass @ np.exp(loss / gamma)))

    found = optimize.minimize(dual, [mean, 5], method="Nelder-Mead", tol=1e-7)
    return found.x[0], found.fun


def test_the_default_is_the_exact_dual_around_the_sample_mean_and_variance():
    orders = order({"a": A, "b": B})
    assert list(orders) == ["item", "n", "order", "worst_case_cost", "epsilon", "status"]
    least = (1 / 10 + np.log(4.5) - digamma(4.5)) / 2
    for row, name, series in zip(orders.itertuples(), "ab", (A, B), strict=True):
        x, cost = normal_dual(np.mean(series), np.std(series, ddof=1), row.epsilon - least)
        assert (row.item, row.n, row.status) == (name, 10, "optimal")
        assert row.order == pytest.approx(x, rel=1e-3)
        assert row.worst_case_cost == pytest.approx(cost, rel=1e-5)
        assert row.epsilon == drobas.NormalGamma().update(series).epsilon_for(0.9)


@pytest.mark.parametrize(
    ("options", "x", "cost"),
    [
        ({"epsilon": 0}, 31, 33.4),
        ({"epsilon": 0.1}, 33.69930, 46.0787417754),
        ({"epsilon": 0.1, "upper": 25}, 25, 60.3088603299),
        ({"epsilon": 3, "integer": True}, 35, 72),
    ],
)
def test_empirical_reference_values(options, x, cost):
    row = order({"a": A}, method="empirical", **options).iloc[0]
    assert (row["order"], row["worst_case_cost"]) == pytest.approx((x, cost), rel=1e-5)


def test_no_confidence_gives_the_textbook_order():
    expected = stats.norm(np.mean(A), np.std(A, ddof=1)).ppf(8 / 11)
    assert order({"a": A}, confidence=0)["order"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "prior",
    [
        "alpha=2, beta=0.5",
        "beta = 0.5 alpha = 2",
        "2,0.5",
        {"alpha": 2, "beta": 0.5},
        drobas.ExponentialGamma(2, 0.5),
    ],
)
def test_ways_to_give_a_prior(prior):
    expected = stats.expon(scale=(sum(A) + 0.5) / 12).ppf(8 / 11)
    orders = order({"a": A}, model="exponential", prior=prior, confidence=0)
    assert orders["order"][0] == pytest.approx(expected)


def test_a_long_table_in_any_row_order_gives_the_wide_result():
    wide = pd.DataFrame({"a": A, "b": B}, index=pd.date_range("2024-01-01", periods=10, name="on"))
    long = wide.melt(var_name="what", value_name="n", ignore_index=False).reset_index()
    shuffled = long.sample(frac=1, random_state=0)
    orders = drobas.order(shuffled, column="n", by="what", date="on", window=4, **COSTS)
    pd.testing.assert_frame_equal(orders, order({"a": A[-4:], "b": B[-4:]}))
    assert "latest 4" in orders.attrs["notes"][-1]


def test_a_sampled_order_does_not_depend_on_the_other_items():
    both, alone = (order(columns, method="bdro") for columns in ({"a": A, "b": B}, {"b": B}))
    assert both["order"][1] == alone["order"][0]
    assert order({"b": B}, method="bdro", seed=1)["order"][0] != alone["order"][0]


def test_the_cost_table_comes_before_the_arguments():
    costs = pd.DataFrame(
        {"item": ["b", "c"], "holding": [8, None], "backorder": [2, 8], "upper": [None, 20]}
    )
    orders = order({"a": A, "b": B, "c": A}, costs=costs, confidence=0, details=True)
    quantiles = [stats.norm(np.mean(s), np.std(s, ddof=1)).ppf for s in (A, B)]
    assert orders["order"].tolist() == pytest.approx([quantiles[0](8 / 11), quantiles[1](0.2), 20])
    assert orders["holding"].tolist() == [3, 8, 3]


def test_the_cost_file_has_its_own_format(tmp_path):
    path = tmp_path / "costs.csv"
    path.write_text("item;holding;backorder\na;1,500;2,500\n")
    with pytest.raises(InputError, match=r"In the cost table: .*costs_decimal='point'"):
        order({"a": A}, costs=path, decimal="point")
    orders = order({"a": A}, costs=path, decimal="point", costs_decimal="comma", details=True)
    assert orders["backorder"][0] == 2.5


def test_unusable_items_get_a_cause_and_the_rest_are_solved():
    columns = {"bad": [*A[:9], "x"], "lone": [5] + [None] * 9, "free": B, "good": A}
    costs = pd.DataFrame({"item": ["bad", "lone", "good"], "holding": 3, "backorder": 8})
    with pytest.warns(DrobasWarning, match="Left out") as caught:
        orders = order(columns, costs=costs, holding=None)
    assert len(caught) == 3
    causes = ["Row 10, column 'bad'", "One observation", "The cost table gives no holding"]
    for status, cause in zip(orders["status"][:3], causes, strict=True):
        assert status.startswith(f"unusable: {cause}")
    assert orders["order"].isna().tolist() == [True, True, True, False]
    assert orders["order"][3] == order({"a": A})["order"][0]


def test_many_bad_items_give_few_warnings():
    columns = {f"bad {i}": [*A[:9], "x"] for i in range(40)}
    columns |= {f"rare {i}": [0] * 9 + [i + 1] for i in range(40)}
    with pytest.warns(DrobasWarning) as caught:
        order(columns, method="dro-bas-pp", samples=16)
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == 8
    assert sum("Student t" in message for message in messages) == 1
    assert "35 more warnings" in messages[-2]
    assert "mostly zeros for 40 items" in messages[-1]


@pytest.mark.parametrize(
    ("series", "options", "misfit"),
    [
        (A, {}, ""),
        ([0, 0, 0, 0, 1, 0, 2], {}, "mostly zeros"),
        ([0, 0, 0, 0, 1, 0, 2], {"model": "poisson"}, ""),
        ([0, 0, 0, 0, 1, 0, 2], {"method": "empirical"}, ""),
        ([1, 2, 1, 30, 2], {}, "mass below zero"),
        ([1, 2, 1, 30, 2], {"model": "poisson"}, "overdispersed"),
        ([0.1] * 7, {}, "constant"),
        (list(range(100, 140)), {}, "drifting"),
        ([*B, -1], {}, "negative values"),
    ],
)
def test_misfits(series, options, misfit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        orders = order({"a": series}, details=True, **options)
    assert (orders["misfit"][0], len(caught)) == (misfit, bool(misfit))
    assert orders["status"][0] == "optimal"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holding": None}, "Pass holding= "),
        ({"backorder": -1}, "backorder= must be at least 0"),
        ({"holding": 0}, "no order is optimal"),
        ({"lower": 3, "upper": 2}, "reversed"),
        ({"lower": [1, 2]}, "one number each"),
        ({"epsilon": 0.01}, "epsilon_min = 0.107603"),
        ({"epsilon": 1, "confidence": 0.5}, "Pass one"),
        ({"confidence": 90}, "such as 0.9"),
        ({"method": "bdro", "samples": 10}, "not a square"),
        ({"model": "multivariate-normal"}, "Choose from: normal"),
        ({"model": "normal-known-variance"}, "mu, variance, noise_variance"),
        ({"prior": "mu=1,kappa=x"}, "mu, kappa, alpha, beta"),
        ({"model": "poisson", "prior": drobas.NormalGamma()}, "needs PoissonGamma"),
        ({"seed": -1}, "seed= must be"),
        ({"backend": "neuton"}, "Did you mean 'newton'"),
        ({"shet": "x"}, "Did you mean 'sheet'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        order({"a": A, "b": B}, **options)
