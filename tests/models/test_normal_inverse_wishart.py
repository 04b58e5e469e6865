import numpy as np
import pytest
from scipy import stats

from drobas import NormalGamma, NormalInverseWishart
from tests.reference import A

DATA = np.random.default_rng(0).normal([5, -1, 30], [1, 2, 9], (12, 3)) @ np.triu(np.ones((3, 3)))
POSTERIOR = NormalInverseWishart([0, 1, 2], 0.5, 4, np.diag([1, 2, 3])).update(DATA)
DRAWS = 100_000


@pytest.fixture(scope="module")
def thetas():
    rng = np.random.default_rng(1)
    covariances = stats.invwishart(POSTERIOR.nu, POSTERIOR.psi).rvs(DRAWS, random_state=rng)
    noise = np.linalg.cholesky(covariances) @ rng.normal(size=(DRAWS, 3, 1))
    return POSTERIOR.mu + noise[..., 0] / POSTERIOR.kappa**0.5, covariances


def test_the_defining_identity(thetas):
    means, covariances = thetas
    offsets = (DATA[0] - means)[..., None]
    squares = (offsets * np.linalg.solve(covariances, offsets)).sum(axis=(1, 2))
    logs = -(squares + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2
    expected = POSTERIOR.nominal.logpdf(DATA[0]) - logs.mean()
    assert POSTERIOR.epsilon_min == pytest.approx(expected, abs=4 * stats.sem(logs))


def test_epsilon_for_has_its_posterior_probability(thetas):
    means, covariances = thetas
    precision, offsets = np.linalg.inv(POSTERIOR.nominal.cov), means - POSTERIOR.mu
    ratios = precision @ covariances
    divergences = np.trace(ratios, axis1=1, axis2=2) - 3 - np.linalg.slogdet(ratios)[1]
    epsilons = POSTERIOR.epsilon_min + (divergences + ((offsets @ precision) * offsets).sum(1)) / 2
    for confidence in (0.1, 0.5, 0.9):
        held = np.mean(epsilons <= POSTERIOR.epsilon_for(confidence))
        assert held == pytest.approx(confidence, abs=0.008)
    first = stats.multivariate_normal(means[0], covariances[0])
    assert POSTERIOR.epsilon_star(first) == pytest.approx(epsilons[0])


@pytest.mark.parametrize(
    ("vector", "scalar"),
    [
        (NormalInverseWishart(), NormalGamma()),
        (NormalInverseWishart([2], 3, 4, [[10]]), NormalGamma(2, 3, 2, 5)),
    ],
)
def test_one_dimension_is_normal_gamma(vector, scalar):
    vector, scalar = vector.update(A), scalar.update(A)
    assert vector.epsilon_min == pytest.approx(scalar.epsilon_min, rel=1e-13)
    assert vector.nominal.logpdf(31) == pytest.approx(scalar.nominal.logpdf(31))
    assert vector.epsilon_for(0.9) == pytest.approx(scalar.epsilon_for(0.9))
    law = stats.gamma(6, scale=4)
    assert vector.epsilon_star([law]) == pytest.approx(scalar.epsilon_star(law))
    assert vector.epsilon_star_estimate() == pytest.approx(scalar.epsilon_star_estimate())


def test_updates_compose():
    stepwise = (
        NormalInverseWishart([0, 1, 2], 0.5, 4, np.diag([1, 2, 3]))
        .update(DATA[:5])
        .update(DATA[5:])
    )
    for name in ("mu", "kappa", "nu", "psi"):
        assert getattr(stepwise, name) == pytest.approx(getattr(POSTERIOR, name))
    assert not stepwise.psi.flags.writeable


def test_the_default_prior_follows_the_scale_with_fewer_rows_than_columns():
    data, units = np.random.default_rng(2).normal(size=(4, 9)), 10.0 ** np.arange(-4, 5)
    plain, scaled = NormalInverseWishart().update(data), NormalInverseWishart().update(data * units)
    assert scaled.psi == pytest.approx(plain.psi * np.outer(units, units), rel=1e-12, abs=0)
    assert np.diag(plain.nominal.cov) == pytest.approx(data.var(axis=0, ddof=1))
    assert np.linalg.eigvalsh(plain.psi).min() > 0
    assert plain.epsilon_min < plain.epsilon_for(0.9) == scaled.epsilon_for(0.9)


def test_samples_have_the_right_moments(thetas):
    rng = np.random.default_rng(3)
    within, between = thetas[1].mean(axis=0), np.cov(thetas[0].T)
    whiten = np.linalg.inv(np.linalg.cholesky(within))
    rows = POSTERIOR.sample_rows(rng, 20_000, 2) - POSTERIOR.mu
    nominal = POSTERIOR.sample_nominal(rng, 20_000) - POSTERIOR.mu
    predictive = POSTERIOR.sample_predictive(rng, 20_000) - POSTERIOR.mu
    for first, second, expected in [
        (nominal, nominal, POSTERIOR.nominal.cov),
        (predictive, predictive, within + between),
        (rows[:, 0], rows[:, 0], within + between),
        (rows[:, 0], rows[:, 1], between),
    ]:
        error = whiten @ (first.T @ second / 20_000 - expected) @ whiten.T
        assert np.abs(error).max() < 0.045


def test_a_constant_column_stays_constant():
    posterior = NormalInverseWishart().update(np.c_[DATA[:, :2], np.full(12, 0.1)])
    samples = posterior.sample_rows(np.random.default_rng(0), 3, 3)
    assert samples[..., 2] == pytest.approx(0.1, abs=1e-12)
