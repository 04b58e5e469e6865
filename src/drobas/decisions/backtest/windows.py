"""The orders that a method places on many windows of past demand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drobas.api import DEFAULT_TOL
from drobas.arrays import DECISION, NO_WEIGHTS, Array
from drobas.backends.base import Batch, is_certified
from drobas.backends.dispatch import solve_on_threads
from drobas.decisions.alerts import warn
from drobas.decisions.set_size import SetSize
from drobas.decisions.solver_options import Solver
from drobas.methods import Method
from drobas.models import Model, NormalGamma, PoissonGamma
from drobas.models.base import mean_and_residuals
from drobas.problems import Newsvendor

BASELINE = "sample-quantile"
# Fewer windows than this are solved before a pool of threads has started.
_LEAST_FOR_THREADS = 5000


class Placed(NamedTuple):
    """Both have a row for each window, or one for all, and a column for each size of set."""

    orders: Array
    """NaN where the ambiguity set is empty."""
    epsilons: Array


@dataclass(frozen=True)
class Rule:
    """One method at several sizes. It orders what `order` would, given the same window."""

    name: str
    method: Method
    sizes: Sequence[SetSize]
    prior: Model
    solver: Solver

    def place(self, problem: Newsvendor, windows: Array) -> Placed:
        is_plain = problem.holding > 0 and problem.backorder > 0 and not problem.integer
        if is_plain and self.name == BASELINE:
            return _sample_quantile(problem, windows)
        if not self.method.uses_samples:
            return self._on_observations(problem, windows)
        if is_plain and self.prior == NormalGamma():
            return self._by_safety_factor(problem, windows)
        solved = [self._on_window(problem, window) for window in windows]
        return Placed(*map(np.array, zip(*solved, strict=True)))

    def _epsilons(self, posterior: Model) -> Array:
        return np.array([size.epsilon_for(posterior) for size in self.sizes])

    def _on_window(self, problem: Newsvendor, window: Array) -> tuple[Array, Array]:
        posterior = self.prior.update(window)
        epsilons, orders = self._epsilons(posterior), np.full(len(self.sizes), np.nan)
        if (usable := epsilons >= self.method.smallest_epsilon(posterior)).any():
            path = self.solver.solve_epsilons(
                problem, posterior, epsilons[usable], self.method.name
            )
            orders[usable] = path.x
        return orders, epsilons

    def _by_safety_factor(self, problem: Newsvendor, windows: Array) -> Placed:
        """Under the reference prior the unbounded order is mean + z × deviation, with one z for
        all windows. The cost is convex, so the bounded order is the nearest one allowed.
        """
        ramp = np.arange(windows.shape[1], dtype=float)
        unbounded = Newsvendor(problem.holding, problem.backorder, -math.inf)
        factors, epsilons = self._on_window(unbounded, (ramp - ramp.mean()) / ramp.std())
        means, residuals = mean_and_residuals(windows.T)
        deviations = np.sqrt(np.einsum("ij,ij->j", residuals, residuals) / len(ramp))
        orders = (means + factors[:, None] * deviations).T
        return Placed(np.clip(orders, problem.lower, problem.upper), epsilons[None])

    def _on_observations(self, problem: Newsvendor, windows: Array) -> Placed:
        # Only the Poisson model's ε for a confidence depends on more than the window's length.
        varies = isinstance(self.prior, PoissonGamma) and any(
            size.confidence is not None for size in self.sizes
        )
        telling = windows if varies else windows[:1]
        epsilons = np.array([self._epsilons(self.prior.update(window)) for window in telling])
        radii = np.ascontiguousarray(np.broadcast_to(epsilons, (len(windows), len(self.sizes))))
        batch = Batch(windows[:, None], NO_WEIGHTS, radii, False)
        threads = 1 if len(windows) < _LEAST_FOR_THREADS else None
        table, _ = solve_on_threads(problem, batch, self.solver.backend, DEFAULT_TOL, threads)
        if not is_certified(table, DEFAULT_TOL).all():
            warn(f"Some orders of {self.name} are not proven optimal to within {DEFAULT_TOL:g}.")
        return Placed(table[..., DECISION], epsilons)


def _sample_quantile(problem: Newsvendor, windows: Array) -> Placed:
    """The least observation that covers the critical share of its window."""
    share = problem.backorder / (problem.holding + problem.backorder)
    # The slack keeps a rank that is whole but for rounding.
    rank = math.ceil(windows.shape[1] * share * (1 - 1e-12))
    orders = np.sort(windows, axis=1)[:, rank - 1 : rank]
    return Placed(np.clip(orders, problem.lower, problem.upper), np.zeros((1, 1)))
