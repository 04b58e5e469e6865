from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drobas
from drobas import InputError
from drobas.methods import METHODS


@pytest.fixture
def returns():
    return pd.read_csv(Path(__file__).parents[2] / "examples" / "returns.csv", index_col="date")


def test_the_weights_are_those_of_solve(returns):
    posterior = drobas.NormalInverseWishart().update(returns[-60:])
    epsilon = posterior.epsilon_for(0.5)
    solution = drobas.solve(drobas.Portfolio(6, 0.4), posterior, epsilon)
    weights = drobas.portfolio(returns, cap=0.4, confidence=0.5, window=60)
    assert weights["asset"].tolist() == list(returns)
    assert weights["weight"].tolist() == pytest.approx(solution.x)
    assert weights.attrs["epsilon"] == epsilon
    assert weights.attrs["worst_case_loss"] == pytest.approx(solution.value)
    assert f"loss of a period is {solution.value:.6g}: optimal" in weights.attrs["verdict"][0]


@pytest.mark.filterwarnings("ignore:.*moment generating")
@pytest.mark.parametrize("method", METHODS)
def test_the_backtest_holds_what_portfolio_gives_on_each_window(returns, method):
    returns, options = returns[:70], {"method": method, "window": 30, "cap": 0.5}
    options["samples"] = "auto" if method == "dro-bas" else 49
    held = pd.concat(
        returns[at : at + 15] @ drobas.portfolio(returns[:at], **options)["weight"].to_numpy()
        for at in (30, 45, 60)
    )
    chosen = drobas.backtest_portfolio(returns, hold=15, **options).iloc[-1]
    assert (chosen["method"], chosen["chosen"], chosen["periods"]) == (method, True, 40)
    assert chosen[["mean", "deviation", "growth"]].tolist() == pytest.approx(
        [held.mean(), held.std(ddof=0), (1 + held).prod()], abs=1e-6
    )


def test_a_safe_asset_gives_less_return_and_less_risk_than_equal_weights():
    # The cap gives 80% bond and 20% coin, against half of each.
    bond, coin = np.array([0.002, 0.001, 0.003, 0]), np.array([0.09, 0.06, -0.07, -0.05])
    returns = pd.DataFrame({"bond": np.tile(bond, 19), "coin": np.tile(coin, 19)})
    scores = drobas.backtest_portfolio(returns, cap=0.8, window=12, hold=4)
    own, equal = 0.8 * bond + 0.2 * coin, 0.5 * bond + 0.5 * coin
    assert scores.iloc[-1][["extra_mean", "extra_deviation"]].tolist() == pytest.approx(
        [own.mean() - equal.mean(), own.std() - equal.std()]
    )
    (verdict,) = scores.attrs["verdict"]
    assert f"ε = {scores['epsilon'].max():.4g} changes" in verdict
    assert "mean return of a period by -0.0018 (" in verdict
    assert "its deviation by -0.0206 (" in verdict
    assert verdict.endswith("One unit grows to 1.18 against 1.28.")


@pytest.mark.parametrize("function", [drobas.portfolio, drobas.backtest_portfolio])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prices": True}, "leave out prices=True"),
        ({"window": 0}, "window= cannot be 0"),
        ({"window": 2.5}, "whole number"),
        ({"epsilon": 0.01}, "epsilon_min"),
        ({"epsilon": 1, "confidence": 0.5}, "Pass one"),
        ({"floor": 0.2}, "floors add up to 1.2"),
        ({"floor": 0.1, "cap": 0.05}, "floor of 'bonds' .0.1. is above its cap"),
        ({"trading_cost": 10, "held": 0}, "Write 10 basis points as 0.001"),
        ({"trading_cost": -0.1, "held": 0}, "from 0 to below 1"),
        ({"held": {"bonds": 60, "gold": 40}}, "add up to 100"),
        ({"held": {"silver": 1}}, "held=: .*'silver', and the returns are of 'bonds'"),
        ({"held": [0.5, 0.5]}, "held must be one number or 6"),
        ({"hold": 0}, "hold= cannot be 0"),
        ({"method": None}, "Unknown method"),
        ({"shet": "x"}, "Did you mean 'sheet'"),
        ({"costs_sheet": "x"}, "Unknown file option"),
    ],
)
def test_bad_arguments(returns, function, options, message):
    with pytest.raises(InputError, match=message):
        function(returns, **options)
