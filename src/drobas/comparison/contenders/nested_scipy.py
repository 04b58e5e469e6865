"""What one would write by hand: a `minimize_scalar` over γ inside one over x."""

import math
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from drobas.arrays import Array
from drobas.comparison.contenders.base import Answer, Contender, timed

# The search for γ covers this many powers of e either side of the losses' spread.
_LOG_GAMMA_RANGE = 25.0


class NestedScipy(Contender):
    def compile(self) -> None:
        rows, weights, _, shared = self.case.batch(0.0)
        self.rows = rows[0]
        self.weights = weights if weights.size else np.full(self.rows.shape, 1 / rows.shape[2])
        # Each group of rows has a γ of its own.
        self.groups: list[Any] = [slice(None)] if shared else list(range(len(self.rows)))

    def solve(self, radius: float, tol: float, repeat: bool) -> Answer:
        found, seconds = timed(lambda: self._minimise(radius, tol), repeat)
        return Answer(found.x, found.success, seconds)

    def _minimise(self, radius: float, tol: float) -> Any:
        problem: Any = self.case.problem
        deadline = perf_counter() + self.time_limit
        left, right = np.clip([self.rows.min(), self.rows.max()], problem.lower, problem.upper)

        def objective(x: float) -> float:
            if perf_counter() > deadline:
                raise TimeoutError
            losses = np.where(self.weights > 0, problem.cost(x, self.rows), 0.0)
            risks = [_risk(losses[at], self.weights[at], radius, tol) for at in self.groups]
            return sum(risks) / len(risks)

        options = {"xatol": tol * (right - left)}
        return minimize_scalar(objective, bounds=(left, right), method="bounded", options=options)


def _risk(losses: Array, weights: Array, radius: float, tol: float) -> float:
    """The dual's value for one row, or for several that share γ."""
    tops = losses.max(axis=-1, keepdims=True)
    drops, top = losses - tops, float(tops.mean())
    spread = -float(drops.min())
    if radius == 0 or spread == 0:
        return float(np.vecdot(weights, losses).mean())

    def dual(log_gamma: float) -> float:
        gamma = spread * math.exp(log_gamma)
        totals = np.vecdot(weights, np.exp(drops / gamma))
        return gamma * (radius + (np.log(totals).mean() if totals.ndim else math.log(totals)))

    # The dual is smooth in γ, so its error is about the square of that in log γ.
    bounds, options = (-_LOG_GAMMA_RANGE, _LOG_GAMMA_RANGE), {"xatol": math.sqrt(tol)}
    return top + float(minimize_scalar(dual, bounds=bounds, method="bounded", options=options).fun)
