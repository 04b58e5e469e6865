"""The vector problems' objectives, and lower bounds on their optima by weak duality.

Any law inside the ball gives a bound: the least expected cost under that law. The worst-case law
of a nearly optimal x gives a nearly tight one, so x is first refined on its smooth coordinates.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.optimize import linprog, root

from drobas.arrays import Array
from drobas.comparison.cases import Case
from drobas.comparison.checker.risk import worst_case_mean
from drobas.problems import Newsvendor

# How near a kink or a bound counts as on it. Each is tried until the bound is tight.
_NEARNESSES = (1e-9, 1e-7, 1e-5, 1e-3)
_TIGHT = 1e-11
_MOST_EXCHANGES = 4


class Objective(ABC):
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


def _zero_of(equations: Any, start: Array) -> Array:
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


def vector_objective(case: Case) -> Objective:
    if case.posterior is not None:
        return GaussianPortfolio(case.posterior.mu, case.posterior.psi / case.posterior.nu)
    if isinstance(case.problem, Newsvendor):
        return MultiItem(case.problem, case.samples)
    return SampledPortfolio(case.samples)
