"""A single item's objective, and its optimum by bisection on the slope."""

import numpy as np

from drobas.arrays import Array
from drobas.comparison.checker.worst_case import worst_case_mean
from drobas.comparison.instances import Case
from drobas.problems import Newsvendor

# Enough to close in on neighbouring floats.
_ORDER_HALVINGS = 60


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
