import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import drobas
from drobas import (
    ConvexCost,
    DrobasWarning,
    InputError,
    Newsvendor,
    Portfolio,
    solve_law,
    solve_samples,
)
from tests.reference import PAPER, newsvendor_optimum, risk

MEAN = np.array([0.01, 0.03, 0.02])
COVARIANCE = np.array([[1, 0.5, 0], [0.5, 9, -1], [0, -1, 4]]) / 1000


@pytest.mark.parametrize(
    ("problem", "law", "radius", "x", "value"),
    [
        # The first two are from Snyder and Shen's textbook, as stockpyl's tests give them.
        (Newsvendor(0.18, 0.7), stats.norm(50, 8), 0, 56.6039559274, 1.9976051932),
        (Newsvendor(1, 4), stats.poisson(6), 0, 8, 3.5701069458),
        (PAPER, stats.norm(25, 10), 0.1, 32.64471, 50.5229526699),
        (PAPER, stats.norm(scale=10, loc=25), 1, 36.17204, 86.6266086363),
        (PAPER, stats.expon(scale=20), 0.1, 33.27173, 132.6370543467),
        (Newsvendor(3, 8, 7, 57), stats.expon(7, 20), 0.1, 40.27173, 132.6370543467),
        (Newsvendor(1, 4), stats.poisson(6, 10), 0, 18, 3.5701069458),
    ],
)
def test_published_and_reference_values(problem, law, radius, x, value):
    solution = solve_law(problem, law, radius)
    assert solution.x == pytest.approx(x, abs=2e-5 if radius else 1e-9)
    assert solution.value == pytest.approx(value, rel=1e-9)
    assert solution == solve_law(problem, law, radius, samples="exact", seed=1)


@given(st.floats(2, 20), st.floats(-9, 9), st.floats(0, 0.5), st.floats(-10, 20), st.floats(0, 30))
def test_a_shifted_poisson_is_its_weighted_counts(mean, shift, radius, lower, width):
    problem, counts = Newsvendor(3, 8, lower, lower + width), np.arange(400)
    solution = solve_law(problem, stats.poisson(mean, loc=shift), radius)
    summed = solve_samples(problem, counts + shift, radius, weights=stats.poisson.pmf(counts, mean))
    assert solution.value == pytest.approx(summed.value, rel=1e-8)
    assert problem.lower <= solution.x <= problem.upper


@pytest.mark.parametrize("upper", [3, 12.5, math.inf])
def test_a_shifted_exponential_with_bounds_and_whole_orders(upper):
    law = stats.expon(loc=5.3, scale=4)

    def mean_cost(x):
        return 3 * (x - law.mean()) + 11 * law.expect(lambda demand: demand - x, lb=max(x, 5.3))

    costs = [mean_cost(x) for x in range(int(min(upper, 14)) + 1)]
    solution = solve_law(Newsvendor(3, 8, upper=upper, integer=True), law, 0)
    assert (solution.x, solution.value) == (np.argmin(costs), pytest.approx(min(costs)))


@pytest.mark.parametrize(
    ("law", "values", "masses"),
    [
        (stats.binom(3, 0.5, loc=0.1), [0.1, 1.1, 2.1, 3.1], [1, 3, 3, 1]),
        (stats.randint(4, 7), [4, 5, 6], [1, 1, 1]),
        (stats.rv_discrete(values=([1.5, 9, 40], [0.5, 0.5, 0])), [1.5, 9], [1, 1]),
        (stats.rv_discrete(values=([1, 9], [0.2, 0.8]))(loc=2), [3, 11], [1, 4]),
    ],
)
@pytest.mark.parametrize("backend", ["auto", "golden"])
def test_a_finite_law_is_summed(law, values, masses, backend):
    solution = solve_law(PAPER, law, 0.2, samples="exact", backend=backend)
    assert solution.value == pytest.approx(newsvendor_optimum(PAPER, values, 0.2, masses), rel=1e-8)


def test_independent_finite_laws_are_summed_and_matched_by_label():
    import pandas as pd

    problem = Newsvendor(pd.Series({"tea": 3, "jam": 1}), 8)
    laws = {"tea": stats.binom(2, 0.5), "jam": stats.bernoulli(0.25, loc=5)}
    solution = solve_law(problem, laws, 0.3)
    demands = list(itertools.product([0, 1, 2], [5, 6]))
    summed = solve_samples(problem, demands, 0.3, weights=np.outer([1, 2, 1], [3, 1]).ravel())
    assert solution.value == pytest.approx(summed.value, rel=1e-8)
    bets = {"b": stats.bernoulli(0.9), "a": stats.bernoulli(0.1)}
    assert solve_law(Portfolio(["a", "b"]), bets, 0).x.tolist() == [0, 1]


def test_a_normal_portfolio_minimises_the_closed_form():
    best = optimize.minimize(
        lambda x: 100 * (np.sqrt(0.6 * x @ COVARIANCE @ x) - MEAN @ x),
        np.full(3, 1 / 3),
        bounds=[(0, 0.5)] * 3,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        tol=1e-13,
    )
    solution = solve_law(Portfolio(3, 0.5), stats.multivariate_normal(MEAN, COVARIANCE), 0.3)
    assert solution.value == pytest.approx(best.fun / 100, rel=1e-7)


def test_independent_normals_are_a_diagonal_covariance():
    laws = {"c": stats.norm(0.02, 0.2), "a": stats.norm(0.01, 0.1), "b": stats.norm(0.03, 0.3)}
    joint = stats.multivariate_normal(MEAN, np.diag([0.01, 0.09, 0.04]))
    problem = Portfolio(["a", "b", "c"])
    solution = solve_law(problem, laws, 0.3, samples="exact")
    assert solution.x == pytest.approx(solve_law(problem, joint, 0.3).x)


def test_other_laws_are_sampled():
    law = stats.gamma(4, scale=6)
    draws = law.rvs(size=900, random_state=np.random.default_rng(0))
    assert solve_law(PAPER, law, 0.1) == solve_samples(PAPER, draws, 0.1)

    items, rng = Newsvendor([3, 1], 8), np.random.default_rng(5)
    laws = [stats.norm(25, 10), stats.poisson(6)]
    draws = np.column_stack([law.rvs(size=50, random_state=rng) for law in laws])
    solution = solve_law(items, laws, 0.1, samples=50, seed=5)
    assert solution.value == solve_samples(items, draws, 0.1).value

    squared = ConvexCost(lambda x, demand: (x - demand) ** 2, 0, 50)
    draws = stats.uniform(10, 20).rvs(size=40, random_state=np.random.default_rng(0))
    solution = solve_law(squared, stats.uniform(10, 20), 0.1, samples=40)
    assert solution.value == pytest.approx(float(risk([(solution.x - draws) ** 2], 0.1)))


@pytest.mark.parametrize(
    "law", [stats.dirichlet([1, 2, 3]), stats.multinomial(9, [0.2, 0.3, 0.5])], ids=["1", "2"]
)
def test_a_joint_law_is_sampled(law):
    problem, draws = Newsvendor([1, 2, 3], 8), law.rvs(30, random_state=np.random.default_rng(0))
    expected = solve_samples(problem, draws, 0.1).value
    assert solve_law(problem, law, 0.1, samples=30).value == expected


@pytest.mark.parametrize(
    ("problem", "law", "is_infinite"),
    [
        (PAPER, stats.lognorm(0.4, scale=25), True),
        (PAPER, stats.t(5, 25, 10), True),
        (PAPER, stats.weibull_min(0.8, scale=20), True),
        (PAPER, stats.weibull_min(c=1, scale=20), False),
        (PAPER, stats.genpareto(-0.1), False),
        (Newsvendor(3, 0), stats.lognorm(0.4), False),
        (Newsvendor([3, 3], [8, 0]), [stats.norm(9), stats.pareto(3)], False),
        (Newsvendor([3, 3], [0, 8]), [stats.norm(9), stats.pareto(3)], True),
        (Portfolio(2), [stats.lognorm(0.1, -1)] * 2, False),
        (Portfolio(2, floor=-0.5), [stats.lognorm(0.1, -1)] * 2, True),
        (Portfolio(3), stats.multivariate_t(MEAN, COVARIANCE, df=4), True),
    ],
)
def test_an_infinite_worst_case_gives_a_warning(problem, law, is_infinite, recwarn):
    solve_law(problem, law, 0, samples=20, tol=1e-5)
    assert not [each for each in recwarn if each.category is DrobasWarning]
    solve_law(problem, law, 0.1, samples=20, tol=1e-5)
    caught = [each for each in recwarn if "moment generating" in str(each.message)]
    assert [each.filename for each in caught] == [__file__] * is_infinite


def test_a_users_model_with_a_normal_nominal_law_is_solved_exactly():
    class Sure(drobas.Model):
        epsilon_min, nominal = 0.5, stats.norm(25, 10)
        condition_on = sample_rows = None

    class Floored(Sure):
        def sample_nominal(self, rng, count):
            return super().sample_nominal(rng, count).clip(0)

    assert drobas.solve(PAPER, Sure(), 0.6).value == pytest.approx(50.5229526699, rel=1e-9)
    with pytest.raises(InputError, match="no closed form"):
        drobas.solve(PAPER, Floored(), 0.6, samples="exact")


@pytest.mark.parametrize(
    ("problem", "law", "options", "message"),
    [
        (PAPER, stats.gamma, {}, "frozen scipy.stats law.*not gamma_gen"),
        (PAPER, [12, 18, 26], {}, "for samples use solve_samples"),
        (PAPER, [], {}, "not list"),
        (PAPER, drobas.NormalGamma(0, 1, 1, 1), {}, "For a posterior use solve"),
        (PAPER, stats.norm(25, -1), {}, "cannot have loc=25, scale=-1"),
        (PAPER, stats.norm(math.nan), {}, "cannot have loc=nan"),
        (PAPER, stats.poisson(-1), {}, "cannot have.*mu=-1"),
        (PAPER, stats.norm(1e200), {}, "loc must be a finite number"),
        (Portfolio(2), stats.norm([1, 2]), {}, "pass a list with one law for each"),
        (Portfolio(2), stats.norm(), {}, "a vector of 2, and law describes one number"),
        (PAPER, stats.multivariate_normal([1, 2]), {}, "one number, and law describes a vector"),
        (Portfolio(2), [stats.multivariate_normal([1, 2])] * 2, {}, "of one variable"),
        (Portfolio(["a"]), {"b": stats.norm()}, {}, "labels of the laws"),
        (PAPER, stats.gamma(2), {"samples": "exact"}, "newton backend has none"),
        (PAPER, stats.norm(), {"samples": "exact", "backend": "golden"}, "golden backend has none"),
        (PAPER, stats.norm(), {"samples": 0}, "samples must be a positive"),
        (PAPER, stats.norm(), {"radius": -1}, "radius must be at least 0"),
        (None, stats.norm(), {}, "problem must be a Problem"),
    ],
)
def test_bad_input_names_its_cause(problem, law, options, message):
    with pytest.raises(InputError, match=message):
        solve_law(problem, law, **{"radius": 0.1, **options})
