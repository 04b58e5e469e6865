import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from drobas import InputError, Newsvendor, NormalGamma, NormalRegression, solve

POINT = np.array([0.5, -1.0, 2.0])


def data(rows=12, seed=0):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(rows, 3))
    return 20 + features @ [3, -2, 1] + rng.normal(0, 2, rows), features


def numbers(posterior):
    return [posterior.mu, posterior.kappa, posterior.alpha, posterior.beta]


def textbook(y, features):
    """The coefficients' mean, their covariance over σ², and the gamma law of 1/σ²."""
    design = np.column_stack([np.ones(len(y)), features])
    covariance = np.linalg.inv(design.T @ design)
    mean = covariance @ design.T @ y
    return mean, covariance, (len(y) - design.shape[1]) / 2, np.sum((y - design @ mean) ** 2) / 2


def normal_divergence(mean, variance, other_mean, other_variance):
    ratio = variance / other_variance
    return (ratio - 1 - np.log(ratio) + (mean - other_mean) ** 2 / other_variance) / 2


def test_the_posterior_is_that_of_least_squares():
    mean, covariance, alpha, beta = textbook(*data())
    row = np.append(1, POINT)
    there = NormalRegression().update(*data()).at(POINT)
    assert type(there) is NormalGamma
    assert numbers(there) == pytest.approx([row @ mean, 1 / (row @ covariance @ row), alpha, beta])
    expected = there.mu + np.sqrt(beta / alpha) * stats.norm.ppf(8 / 11)
    assert solve(Newsvendor(3, 8), there, there.epsilon_min).x == pytest.approx(expected)


@pytest.mark.parametrize("law", [(20.0, 4.0), (27.0, 1.0)])
def test_g_meets_the_defining_identity(law):
    """E KL(Q ‖ P_θ) = KL(Q ‖ nominal) + G, with θ drawn from the whole regression's posterior."""
    mean, covariance, alpha, beta = textbook(*data())
    rng, count = np.random.default_rng(1), 400_000
    variances = beta / rng.standard_gamma(alpha, count)
    noise = rng.multivariate_normal(np.zeros(4), covariance, count)
    means = (mean + noise * np.sqrt(variances)[:, None]) @ np.append(1, POINT)
    divergences = normal_divergence(*law, means, variances)
    there = NormalRegression().update(*data()).at(POINT)
    assert divergences.mean() == pytest.approx(
        there.epsilon_star(stats.norm(law[0], np.sqrt(law[1]))), abs=4 * stats.sem(divergences)
    )
    assert there.epsilon_min > 40 * stats.sem(divergences)


@pytest.mark.parametrize("confidence", [0.5, 0.9])
def test_the_set_holds_the_true_law_as_often_as_promised(confidence):
    _, features = data(rows=9)
    rng, count, held = np.random.default_rng(2), 2000, 0
    for noise in rng.normal(0, 2, (count, 9)):
        there = NormalRegression().update(20 + features @ [3, -2, 1] + noise, features).at(POINT)
        gap = normal_divergence(20 + POINT @ [3, -2, 1], 4, there.mu, there.beta / there.alpha)
        held += gap + there.epsilon_min <= there.epsilon_for(confidence)
    error = np.sqrt(confidence * (1 - confidence) / count)
    assert held / count == pytest.approx(confidence, abs=3.5 * error)


@given(st.lists(st.floats(-12, 12), min_size=4, max_size=4), st.floats(-1e3, 1e3))
def test_units_and_origins_change_nothing(powers, shift):
    (y, features), (unit, *units) = data(), 10 ** np.array(powers)
    mu, kappa, alpha, beta = numbers(NormalRegression().update(y, features).at(POINT))
    moved = NormalRegression().update(unit * y, (features + shift) * units)
    assert numbers(moved.at((POINT + shift) * units)) == pytest.approx(
        [unit * mu, kappa, alpha, unit**2 * beta], rel=1e-8, abs=0
    )


def test_two_updates_equal_one_and_leave_the_first_alone():
    y, features = data()
    first = NormalRegression().update(y[:6], features[:6])
    before = numbers(first.at(POINT))
    both = first.update(y[6:], features[6:])
    assert both.at(POINT) == NormalRegression().update(y, features).at(POINT)
    features[:] = 0
    assert numbers(first.at(POINT)) == before != numbers(both.at(POINT))


def test_a_constant_feature_leaves_the_plain_model():
    y, _ = data()
    there = NormalRegression().update(y, np.full(12, 0.1)).at(0.1)
    assert numbers(there) == pytest.approx(numbers(NormalGamma().update(y)))


def test_collinear_features_have_an_answer_where_the_point_is_collinear_too():
    y, features = data()
    frame = pd.DataFrame(features, columns=["a", "b", "c"]).assign(sum=lambda f: f.a + f.b, one=1)
    posterior = NormalRegression().update(y, frame)
    plain = NormalRegression().update(y, features).at(POINT)
    assert numbers(posterior.at([*POINT, -0.5, 1])) == pytest.approx(numbers(plain))
    with pytest.raises(InputError, match="feature 'one' is constant or follows from the others"):
        posterior.at([*POINT, -0.5, 0])
    with pytest.raises(InputError, match="effect is unknown"):
        posterior.at([*POINT, 3, 1])


@pytest.mark.parametrize("rows", [1, 2, 4])
def test_too_few_rows_are_an_error_until_more_come(rows):
    y, features = data()
    few = NormalRegression().update(y[:rows], features[:rows])
    with pytest.raises(InputError, match="3 features need up to 5 rows"):
        few.at(POINT)
    assert few.update(y[rows:5], features[rows:5]).at(POINT).alpha == 0.5


def test_labels_are_matched():
    y, features = data()
    days = pd.date_range("2024-01-01", periods=12)
    y, frame = pd.Series(y, days), pd.DataFrame(features, days, ["a", "b", "c"])
    expected = numbers(NormalRegression().update(*data()).at(POINT))
    posterior = NormalRegression().update(y[:6], frame[:6]).update(y[6:], frame.iloc[:5:-1, ::-1])
    point = pd.Series(POINT, ["a", "b", "c"])[::-1]
    assert posterior.labels == ("a", "b", "c")
    for given_point in (point, point.to_frame().T, POINT):
        assert numbers(posterior.at(given_point)) == pytest.approx(expected)
    with pytest.raises(InputError, match="labels of features"):
        posterior.at(point.rename({"a": "z"}))
    with pytest.raises(InputError, match="labels of features' rows"):
        posterior.update(y[:6], frame[6:])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fitted: NormalRegression().at(POINT), "describes no law yet"),
        (lambda fitted: fitted.at([1, 2]), "has 3 features, and 2 were given"),
        (lambda fitted: fitted.at([POINT, POINT]), "one point"),
        (lambda fitted: fitted.at([1, 2, np.nan]), "NaN at index 2"),
        (lambda fitted: fitted.update([1, 2], [POINT]), "one row of features for each y"),
        (lambda fitted: fitted.update([1], [[1, 2]]), "has 3 features"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(NormalRegression().update(*data()))
