"""How often the ambiguity set at `epsilon_for(0.9)` holds the true law, by simulation.

Usage: python benchmarks/epsilon_coverage.py > results/epsilon-coverage.md
"""

import math
from typing import Any

import numpy as np
from scipy import stats

import drobas
from drobas.reporting.pages import markdown_table

REPEATS = 4000
SIZES = (5, 20, 200)
CONFIDENCE = 0.9
PROBLEM = drobas.Newsvendor(holding=3, backorder=8)
NORMAL, EXPONENTIAL = drobas.NormalGamma(), drobas.ExponentialGamma()
POISSON, VECTOR = drobas.PoissonGamma(), drobas.NormalInverseWishart()
CORRELATED = stats.multivariate_normal(np.full(5, 25), 50 * (np.eye(5) + 1))
RIGHT = [
    ("NormalGamma()", NORMAL, "N(25, 10²)", stats.norm(25, 10)),
    ("ExponentialGamma()", EXPONENTIAL, "exponential, mean 20", stats.expon(scale=20)),
    ("PoissonGamma()", POISSON, "Poisson, mean 6", stats.poisson(6)),
    ("NormalInverseWishart()", VECTOR, "5 normals, correlation 0.5", CORRELATED),
]
WRONG = [
    ("NormalGamma()", NORMAL, "N(10, 10²) cut at 0", stats.truncnorm(-1, np.inf, 10, 10)),
    ("NormalGamma()", NORMAL, "Student t, 4 degrees", stats.t(4, 25, 7)),
    ("NormalGamma()", NORMAL, "exponential, mean 20", stats.expon(scale=20)),
    ("ExponentialGamma()", EXPONENTIAL, "gamma, shape 2", stats.gamma(2, scale=10)),
    ("PoissonGamma()", POISSON, "negative binomial, mean 6, variance 12", stats.nbinom(6, 0.5)),
    (
        "NormalGamma(0, 1, 1, 1)",
        drobas.NormalGamma(0, 1, 1, 1),
        "N(9000, 100²)",
        stats.norm(9e3, 1e2),
    ),
]


def coverage(prior: Any, law: Any, size: int) -> str:
    """The share of data sets whose set holds the law, and whose worst case bounds the true cost."""
    rng = np.random.default_rng(0)
    is_scalar = hasattr(law, "ppf")
    demands = law.ppf((np.arange(20_000) + 0.5) / 20_000) if is_scalar else None
    held = bounded = 0
    for data in law.rvs((REPEATS, size), random_state=rng):
        posterior = prior.update(data)
        epsilon = posterior.epsilon_for(CONFIDENCE)
        held += posterior.epsilon_star(law) <= epsilon
        if is_scalar:
            solution = drobas.solve(PROBLEM, posterior, epsilon)
            bounded += PROBLEM.cost(solution.x, demands).mean() <= solution.value
    return f"{held / REPEATS:.1%}" + (f" ({bounded / REPEATS:.1%})" if is_scalar else "")


def table(cases: list[Any]) -> str:
    rows = [
        [prior_name, law_name, *(coverage(prior, law, size) for size in SIZES)]
        for prior_name, prior, law_name, law in cases
    ]
    return markdown_table(["prior", "true law", *(f"n = {size}" for size in SIZES)], rows)


def report() -> str:
    error = math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / REPEATS)
    return f"""# Coverage of `epsilon_for({CONFIDENCE})`

Each cell is the share of {REPEATS:,} simulated data sets whose ambiguity set holds the true law
(standard error {100 * error:.1f} points near {CONFIDENCE:.0%}). In brackets is the share whose
worst-case cost is at least the order's true expected cost, for h = 3 and b = 8.
`python benchmarks/epsilon_coverage.py > results/epsilon-coverage.md` remakes this page.

## The model is right

{table(RIGHT)}

## The model or the prior is wrong

{table(WRONG)}
"""


if __name__ == "__main__":
    print(report(), end="")
