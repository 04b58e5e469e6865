"""The one evaluator, which scores any solver's x. It uses none of the solvers' code.

A single item's optimum is found by bisection. A vector problem's is bounded by weak duality: any
law inside the ball gives a bound, the least expected cost under that law. The worst-case law of a
nearly optimal x gives a nearly tight one, so x is first refined on its smooth coordinates.

To score another kind of problem, subclass `Objective` and name it in `_vector_objective`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog, root

from drobas.arrays import Array
from drobas.comparison.instances import Case
from drobas.problems import Newsvendor

# A tilt of e^±45 times the losses' spread gives the maximum, or the mean, to the last digit.
_LOG_TILT_LIMIT = 45.0
# Enough to close in on neighbouring floats.
_TILT_HALVINGS, _ORDER_HALVINGS = 56, 60
# How near a kink or a bound counts as on it. Each is tried until the bound is tight.
_NEARNESSES = (1e-9, 1e-7, 1e-5, 1e-3)
_TIGHT = 1e-11
_MOST_EXCHANGES = 4


class Scores(NamedTuple):
    """One entry for each decision."""

    # The larger of the relative excess over `reference` and the relative constraint violation.
    error: Array
    # The optimum of a single-item problem; a proven lower bound on that of a vector problem.
    reference: Array
    # The most by which `reference` may lie below the optimum, relative as `error` is.
    reference_gap: Array


def score(case: Case, radii: Array, decisions: Array) -> Scores:
    """The scores of `decisions`, of shape (n, d), each for its entry of `radii`."""
    distinct, which = np.unique(radii, return_inverse=True)
    if isinstance(case.problem, Newsvendor) and case.problem.dimension is None:
        item = SingleItem(case.problem, case)
        feasible = np.clip(decisions, item.lower, item.upper)
        values = item.evaluate(feasible[:, 0], radii)[0]
        lower = upper = item.minimise(distinct)[1]
        unit, cost_unit = item.unit, item.cost_unit
    else:
        objective = _vector_objective(case)
        feasible = np.array([objective.project(x) for x in decisions])
        values = np.array([objective.evaluate(*at)[0] for at in zip(feasible, radii, strict=True)])
        best = [np.where(radii == radius, values, np.inf).argmin() for radius in distinct]
        lower, upper = np.transpose([objective.enclose(feasible[at], radii[at]) for at in best])
        unit, cost_unit = objective.unit, objective.cost_unit
    # An optimum of zero has no relative accuracy, so the size of the data stands in for it.
    size = np.where(np.abs(upper) > 1e-12 * cost_unit, np.abs(upper), cost_unit or 1.0)[which]
    excess = (values - lower[which]) / size
    violation = np.abs(decisions - feasible).max(axis=1) / (unit or 1.0)
    gap = np.maximum(upper - lower, 0.0)[which] / size
    return Scores(np.maximum(excess, violation), lower[which], gap)


def worst_case_mean(
    losses: Array, radii: Array, weights: Array, shared: bool = False
) -> tuple[Array, Array]:
    """The values (n,) and worst-case weights (n, K, M) for losses (n, K, M) and radii (n,).

    This bisects on the tilt, which is slow, plain and accurate. A value is the mean over the K
    rows. Each row of `weights` sums to 1. The weights returned lie inside the ball.
    """
    live = weights > 0
    top = np.where(live, losses, -np.inf).max(axis=2, keepdims=True)
    drops = np.where(live, losses - top, 0.0)
    spread = -drops.min(axis=(1, 2) if shared else 2, keepdims=True)
    scaled = drops / np.where(spread > 0, spread, 1.0)
    log_tilt, step = np.full(spread.shape, -_LOG_TILT_LIMIT), _LOG_TILT_LIMIT
    for _ in range(_TILT_HALVINGS):
        divergence = _tilted(np.exp(log_tilt + step) * scaled, weights)[1]
        if shared:
            divergence = divergence.mean(axis=1, keepdims=True)
        log_tilt += step * (divergence <= radii[:, None, None])
        step /= 2
    worst = _tilted(np.exp(log_tilt) * scaled, weights)[0]
    return (worst * losses).sum(axis=2).mean(axis=1), worst


def _tilted(exponents: Array, weights: Array) -> tuple[Array, Array]:
    """Weights in proportion to `weights` × exp(exponents), and their divergence from `weights`."""
    masses = weights * np.exp(exponents)
    total = masses.sum(axis=2, keepdims=True)
    # At a tiny radius the total is nearly 1, and its logarithm would be all rounding error.
    below_one = (weights * np.expm1(exponents)).sum(axis=2, keepdims=True)
    log_total = np.where(total > 0.5, np.log1p(np.maximum(below_one, -0.75)), np.log(total))
    worst = masses / total
    return worst, (worst * exponents).sum(axis=2, keepdims=True) - log_total


class SingleItem:
    """The single-item newsvendor, evaluated at many orders and radii at once."""

    def __init__(self, problem: Newsvendor, case: Case) -> None:
        terms = np.array([problem.holding, problem.backorder, problem.lower, problem.upper])
        self.holding, self.backorder, self.lower, self.upper = terms
        self.demands, self.weights, self.shared = case.rows, case.row_weights, case.shared_gamma
        self.unit = float(np.abs(self.demands).max())
        self.cost_unit = max(self.holding, self.backorder) * self.unit

    def evaluate(self, orders: Array, radii: Array) -> tuple[Array, Array]:
        """The objective and a subgradient at each order, for its radius."""
        surplus = orders[:, None, None] - self.demands
        slopes = np.where(surplus > 0, self.holding, -self.backorder)
        values, worst = worst_case_mean(slopes * surplus, radii, self.weights, self.shared)
        return values, (worst * slopes).sum(axis=2).mean(axis=1)

    def minimise(self, radii: Array) -> tuple[Array, Array]:
        """The best order and its value for each radius."""
        # Beyond the extreme demands every loss grows, so an optimum lies between them.
        ends = np.clip([self.demands.min(), self.demands.max()], self.lower, self.upper)
        left, right = np.full(radii.shape, ends[0]), np.full(radii.shape, ends[1])
        for _ in range(_ORDER_HALVINGS):
            middle = (left + right) / 2
            rises = self.evaluate(middle, radii)[1] > 0
            left, right = np.where(rises, left, middle), np.where(rises, middle, right)
        at_left, at_right = self.evaluate(left, radii)[0], self.evaluate(right, radii)[0]
        return np.where(at_left < at_right, left, right), np.minimum(at_left, at_right)


class Objective(ABC):
    """A vector problem."""

    # The sizes of a decision and of a loss.
    unit: float
    cost_unit: float

    @abstractmethod
    def project(self, x: Array) -> Array:
        """A feasible point near `x`."""

    @abstractmethod
    def evaluate(self, x: Array, radius: float) -> tuple[float, float]:
        """The objective at `x`, and the lower bound that its worst-case law gives."""

    @abstractmethod
    def refine(self, x: Array, radius: float, nearness: float) -> Array:
        """A stationary point near `x`, with those coordinates on kinks or bounds held there."""

    def enclose(self, x: Array, radius: float) -> tuple[float, float]:
        """A lower and an upper bound on the optimum, from a good feasible `x`."""
        upper, lower = self.evaluate(x, radius)
        for nearness in _NEARNESSES:
            if upper - lower <= _TIGHT * abs(upper):
                break
            value, bound = self.evaluate(self.project(self.refine(x, radius, nearness)), radius)
            lower, upper = max(lower, bound), min(upper, value)
        return lower, upper


def _worst_case(losses: Array, radius: float) -> tuple[float, Array]:
    even = np.full((1, losses.size), 1 / losses.size)
    values, worst = worst_case_mean(losses[None, None], np.array([radius]), even)
    return float(values[0]), worst[0, 0]


def _zero_of(equations: Callable[[Array], Array], start: Array) -> Array:
    found: Array = root(equations, start, tol=1e-13, options={"maxfev": 3 * start.size + 30}).x
    return found if np.isfinite(found).all() else start


class MultiItem(Objective):
    def __init__(self, problem: Newsvendor, demands: Array) -> None:
        self.holding, self.backorder = np.array(problem.holding), np.array(problem.backorder)
        self.lower, self.upper = np.array(problem.lower), np.array(problem.upper)
        self.demands = demands
        self.unit = float(np.abs(demands).max())
        self.cost_unit = max(*self.holding, *self.backorder) * self.unit

    def project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def _slopes(self, x: Array) -> Array:
        return np.where(x > self.demands, self.holding, -self.backorder)

    def _losses(self, x: Array) -> Array:
        return (self._slopes(x) * (x - self.demands)).sum(axis=1)

    def evaluate(self, x: Array, radius: float) -> tuple[float, float]:
        value, worst = _worst_case(self._losses(x), radius)
        # Under a fixed law each item's best order is its critical quantile.
        levels = self.backorder / (self.holding + self.backorder)
        quantiles = [
            np.quantile(demands, level, weights=worst, method="inverted_cdf")
            for demands, level in zip(self.demands.T, levels, strict=True)
        ]
        return value, float(worst @ self._losses(self.project(np.array(quantiles))))

    def refine(self, x: Array, radius: float, nearness: float) -> Array:
        stops = np.vstack([self.demands, self.lower, self.upper])
        nearest = stops[np.abs(stops - x).argmin(axis=0), np.arange(x.size)]
        free = np.abs(nearest - x) > nearness * self.unit
        point, slopes = np.where(free, x, nearest), self._slopes(x)[:, free]

        def gradient(coordinates: Array) -> Array:
            point[free] = coordinates
            return _worst_case(self._losses(point), radius)[1] @ slopes

        if free.any():
            point[free] = _zero_of(gradient, x[free])
        return point


class LongOnly(Objective):
    """A portfolio without caps. Under a fixed law, the best is all in one asset."""

    unit = 1.0

    @abstractmethod
    def _expected_losses(self, x: Array, radius: float) -> Array:
        """Each asset's, under the worst-case law of `x`. This is also the gradient."""

    def project(self, x: Array) -> Array:
        weights = np.clip(x, 0.0, 1.0)
        return weights / weights.sum() if weights.any() else np.full(x.size, 1 / x.size)

    def evaluate(self, x: Array, radius: float) -> tuple[float, float]:
        losses = self._expected_losses(x, radius)
        return float(losses @ x), float(losses.min())

    def refine(self, x: Array, radius: float, nearness: float) -> Array:
        held, point = x > nearness * x.max(), np.zeros(x.size)

        def imbalance(weights: Array) -> Array:
            point[held] = weights
            losses = self._expected_losses(point, radius)[held]
            return np.append(np.diff(losses) / self.cost_unit, weights.sum() - 1)

        # An asset enters while it has a lower expected loss than those held.
        for _ in range(_MOST_EXCHANGES):
            point[held] = _zero_of(imbalance, x[held])
            x = self.project(point)
            losses = self._expected_losses(x, radius)
            if point.min() < 0:
                held[:], point[:] = x > 0, 0.0
            elif held[losses.argmin()]:
                break
            else:
                held[losses.argmin()] = True
        return x


class SampledPortfolio(LongOnly):
    def __init__(self, returns: Array) -> None:
        self.losses, self.cost_unit = -returns, float(np.abs(returns).max())

    def _expected_losses(self, x: Array, radius: float) -> Array:
        return _worst_case(self.losses @ x, radius)[1] @ self.losses

    def enclose(self, x: Array, radius: float) -> tuple[float, float]:
        lower, upper = super().enclose(x, radius)
        if upper - lower > _TIGHT * abs(upper):
            lower = max(lower, self._minimax_bound(radius))
        return lower, upper

    def _minimax_bound(self, radius: float) -> float:
        """At γ = 0 the worst-case law is not unique, and a linear program finds the right one."""
        periods, assets = self.losses.shape
        program = linprog(
            np.append(np.zeros(assets), 1.0),
            np.column_stack([self.losses / self.cost_unit, -np.ones(periods)]),
            np.zeros(periods),
            [np.append(np.ones(assets), 0.0)],
            [1.0],
            [(0, None)] * assets + [(None, None)],
        )
        if not program.success:
            return -math.inf
        law = self.project(-program.ineqlin.marginals)
        divergence = law[law > 0] @ np.log(law[law > 0] * periods)
        return float((law @ self.losses).min()) if divergence <= radius else -math.inf


class GaussianPortfolio(LongOnly):
    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean, self.covariance = mean, covariance
        self.cost_unit = float(np.abs(mean).max() + np.sqrt(covariance.diagonal().max()))

    def _expected_losses(self, x: Array, radius: float) -> Array:
        covariances = self.covariance @ x
        variance = covariances @ x
        return covariances * (math.sqrt(2 * radius / variance) if variance > 0 else 0) - self.mean


def _vector_objective(case: Case) -> Objective:
    if case.posterior is not None:
        return GaussianPortfolio(case.posterior.mu, case.posterior.psi / case.posterior.nu)
    if isinstance(case.problem, Newsvendor):
        return MultiItem(case.problem, case.samples)
    return SampledPortfolio(case.samples)
