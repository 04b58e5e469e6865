"""Where both sides have pandas labels, their order never decides an answer."""

import numpy as np
import pandas as pd
import pytest

from drobas import (
    DrobasWarning,
    InputError,
    Newsvendor,
    NormalInverseWishart,
    Portfolio,
    solve,
    solve_path,
    solve_samples,
    worst_case,
)
from drobas.methods import METHODS
from tests.reference import PAPER, A, B

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0.002, [0.01, 0.1, 0.03], (60, 3)),
    columns=["bond", "coin", "stock"],
)
NAMES = ["coin", "stock", "bond"]
PLACES = [1, 2, 0]


@pytest.mark.filterwarnings("ignore:.*moment generating function")
@pytest.mark.parametrize("method", METHODS)
def test_named_assets_find_their_columns_in_a_posterior(method):
    posterior = NormalInverseWishart().update(RETURNS)
    named = solve(Portfolio(NAMES), posterior, 0.5, method=method)
    plain = solve(Portfolio(3), posterior, 0.5, method=method)
    assert named.x == pytest.approx(plain.x[PLACES], abs=1e-4)


def test_named_assets_find_their_columns_in_samples():
    named, plain = (solve_samples(Portfolio(assets), RETURNS, 0.5) for assets in (NAMES, 3))
    assert named.x == pytest.approx(plain.x[PLACES], abs=1e-4) and named.x[0] < 0.1
    assert Portfolio(NAMES).cost([1, 0, 0], RETURNS).tolist() == (-RETURNS["coin"]).tolist()


@pytest.mark.parametrize("assets", [NAMES, 3])
def test_labelled_weights_of_a_portfolio_find_their_returns(assets):
    held = pd.Series({"stock": 1, "bond": 0, "coin": 0})
    assert Portfolio(assets).cost(held, RETURNS).tolist() == (-RETURNS["stock"]).tolist()


def test_caps_and_costs_are_matched_by_label():
    assert Portfolio(["a", "b"], cap=pd.Series({"b": 0.3, "a": 0.9})).cap == (0.9, 0.3)
    items = Newsvendor(pd.Series({"a": 1, "b": 2}), pd.Series({"b": 7, "a": 5}))
    assert (items.labels, items.backorder) == (("a", "b"), (5, 7))


@pytest.mark.parametrize("kind", [lambda caps: Portfolio(3, caps), lambda h: Newsvendor(h, 8)])
def test_an_order_that_the_user_never_stated_is_not_guessed(kind):
    terms = pd.Series([0.4, 0.5, 0.6], NAMES)
    with pytest.raises(InputError, match="another order"):
        solve_samples(kind(terms), RETURNS, 0.1)
    with pytest.raises(InputError, match="another order"):
        solve(kind(terms), NormalInverseWishart().update(RETURNS), 1)
    in_order = RETURNS[NAMES]
    assert solve_samples(kind(terms), in_order, 0.1) == solve_samples(
        kind(terms.to_numpy()), in_order.to_numpy(), 0.1
    )


@pytest.mark.parametrize("names", [["bond", "coin", "gold"], ["bond", "coin", "coin"]])
def test_other_labels_are_refused(names):
    other = RETURNS.set_axis(names, axis=1)
    with pytest.raises(InputError, match="do not match"):
        solve_samples(Portfolio(NAMES), other, 0.1)
    with pytest.raises(InputError, match="do not match"):
        NormalInverseWishart().update(RETURNS).update(other)


def test_default_labels_match_by_position():
    unnamed = pd.DataFrame(RETURNS.to_numpy())
    assert solve_samples(Portfolio(NAMES), unnamed, 1) == solve_samples(Portfolio(3), RETURNS, 1)


def test_a_second_update_is_matched_to_the_first():
    at_once = NormalInverseWishart().update(RETURNS)
    stepwise = NormalInverseWishart().update(RETURNS[:30]).update(RETURNS[NAMES][30:])
    assert stepwise.labels == ("bond", "coin", "stock")
    assert stepwise.psi == pytest.approx(at_once.psi)


def test_a_labelled_prior_is_matched_to_itself_and_the_data():
    labelled = NormalInverseWishart(RETURNS.mean(), 1, 4, RETURNS[NAMES].cov())
    plain = NormalInverseWishart(RETURNS.mean().to_numpy(), 1, 4, RETURNS.cov().to_numpy())
    assert labelled.update(RETURNS[NAMES]).psi == pytest.approx(plain.update(RETURNS).psi)


def test_weights_of_samples_are_matched_by_label():
    demand, weights = pd.Series(A, list("abcdefghij")), pd.Series(range(10), list("abcdefghij"))
    expected = solve_samples(PAPER, A, 0.1, weights=range(10))
    for samples in (demand, demand.to_frame()):
        for given in (weights[::-1], weights[::-1].to_frame()):
            assert solve_samples(PAPER, samples, 0.1, weights=given) == expected
    assert worst_case(demand, 1, weights=weights[::-1]) == worst_case(A, 1, weights=range(10))
    recent = pd.Series(np.arange(60.0))
    assert solve_samples(Portfolio(3), RETURNS, 0.1, weights=recent[::-1]) == solve_samples(
        Portfolio(3), RETURNS, 0.1, weights=recent.to_numpy()
    )


def test_weights_of_rows_are_matched_on_both_axes():
    rows = pd.DataFrame(B, ["x", "y"], list("abcde"))
    with pytest.warns(DrobasWarning, match="Each of the 2 rows of this DataFrame"):
        found = solve_samples(PAPER, rows, 0.1, weights=rows.iloc[::-1, ::-1])
    assert found == solve_samples(PAPER, B, 0.1, weights=B)


def test_one_column_is_one_series():
    frame = pd.DataFrame({"d": A})
    assert solve_samples(Newsvendor(3, 8), frame, 0.1).x == pytest.approx(33.6993, abs=1e-4)
    assert solve_path(Newsvendor(3, 8), frame, [0.1]).x == pytest.approx([33.6993], abs=1e-4)
    with pytest.warns(DrobasWarning, match="10 balls of one point") as caught:
        assert solve_samples(Newsvendor(3, 8), frame.to_numpy(), 0.1).x == 31
    assert caught[0].filename == __file__
