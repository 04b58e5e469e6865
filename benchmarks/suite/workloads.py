"""What asv and pytest-benchmark both time, beyond the cases of `drobas compare`."""

from collections.abc import Callable
from functools import partial

from drobas import ExponentialGamma, NormalGamma, PoissonGamma, Solution, solve
from drobas.comparison import cases
from drobas.comparison.cases import PAPER_PROBLEM, Case

# From the middle of the paper's grid.
EPSILON = 0.4
# Their nominal laws are N(25, 10²), an exponential of rate 0.05 and a Poisson of mean near 6.
POSTERIORS = {
    "normal": NormalGamma(mu=25, kappa=21, alpha=11, beta=1100),
    "exponential": ExponentialGamma(alpha=20, beta=400),
    "poisson": PoissonGamma(alpha=120, beta=20),
}
EXACT_RADIUS = 0.1
VECTOR_PROBLEMS = ("newsvendor", "sampled portfolio", "Gaussian portfolio")


def one_epsilon_case(method: str, count: int) -> Case:
    return cases.grid_case(method, count, epsilons=[EPSILON])


def exact_call(law: str) -> Callable[[], Solution]:
    posterior = POSTERIORS[law]
    epsilon = posterior.epsilon_min + EXACT_RADIUS
    return partial(solve, PAPER_PROBLEM, posterior, epsilon, samples="exact")


def vector_case(problem: str, dimension: int) -> Case:
    """At the two radii of the portfolio targets."""
    if problem == "newsvendor":
        return cases.multi_item_case(dimension, radii=cases.PORTFOLIO_RADII)
    returns = cases.generated_returns(dimension)
    if problem == "sampled portfolio":
        return cases.sampled_portfolio_case(returns)
    return cases.gaussian_portfolio_case(returns)
