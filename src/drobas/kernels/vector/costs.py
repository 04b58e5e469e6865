"""The two sampled costs. Both are sums of one piecewise-linear term for each coordinate."""

import math
from typing import Any, NamedTuple

import numpy as np

from drobas.arrays import Array
from drobas.kernels.jit import allocating, inlined, step
from drobas.kernels.rows import Rows, weight_of
from drobas.kernels.vector.pieces import Model, capped_knots, new_model

# Rows of a newsvendor's terms. A portfolio has one row, its caps.
_HOLDING, _BACKORDER, _LOWER, _UPPER = range(4)


class Cost(NamedTuple):
    samples: Array  # (K × M, d)
    terms: Array
    order: Any  # (d, K × M): the samples sorted by each item's demand; empty for a portfolio


@inlined
def is_portfolio(cost: Cost) -> bool:
    return cost.terms.shape[0] == 1


@allocating
def model_of(cost: Cost) -> Model:
    samples, terms, order = cost
    if is_portfolio(cost):
        return new_model(capped_knots(terms[0]), True)
    # No order pays outside the range of the demands, so the outer knots can serve as bounds.
    knots = np.empty(order.shape)
    for j in range(order.shape[0]):
        for rank in range(order.shape[1]):
            knots[j, rank] = min(
                max(samples[order[j, rank], j], terms[_LOWER, j]), terms[_UPPER, j]
            )
    return new_model(knots, False)


@inlined
def slope_of(cost: Cost, sample: int, j: int, x: Array) -> float:
    if is_portfolio(cost):
        return -cost.samples[sample, j]
    is_over = x[j] >= cost.samples[sample, j]
    return cost.terms[_HOLDING, j] if is_over else -cost.terms[_BACKORDER, j]


@step
def fill_losses(cost: Cost, x: Array, losses: Array) -> None:
    """`losses` is flat."""
    samples, terms, _ = cost
    for sample in range(losses.size):
        losses[sample] = 0.0
    for j in range(x.size):
        if not is_portfolio(cost):
            holding, backorder = terms[_HOLDING, j], terms[_BACKORDER, j]
            for sample in range(losses.size):
                surplus = x[j] - samples[sample, j]
                losses[sample] += max(holding * surplus, -backorder * surplus)
        elif x[j] != 0.0:
            for sample in range(losses.size):
                losses[sample] -= x[j] * samples[sample, j]


@allocating
def fill_slopes(cost: Cost, masses: Array, model: Model) -> None:
    """Make the model's linear terms the expected cost under `masses`, which sum to 1."""
    samples, terms, order = cost
    if is_portfolio(cost):
        means = masses @ samples
        for j in range(means.size):
            model.slopes[j, 0] = -means[j]
        return
    for j in range(order.shape[0]):
        # Each tail is summed from its own end: one minus the other would lose a small one.
        below = above = 0.0
        for rank in range(masses.size - 1, -1, -1):
            model.slopes[j, rank] = -terms[_BACKORDER, j] * above
            above += masses[order[j, rank]]
        for rank in range(masses.size):
            below += masses[order[j, rank]]
            model.slopes[j, rank] += terms[_HOLDING, j] * below


@allocating
def calmest_return(cost: Cost, masses: Array) -> float:
    """The least mean absolute return among a portfolio's risky assets; 0 for a newsvendor."""
    typical = np.zeros(cost.samples.shape[1])
    for sample in range(masses.size if is_portfolio(cost) else 0):
        for j in range(typical.size):
            typical[j] += masses[sample] * abs(cost.samples[sample, j])
    calmest = math.inf
    for value in typical:
        if value > 0.0:
            calmest = min(calmest, value)
    return calmest if calmest < math.inf else 0.0


@step
def fill_nominal(rows: Rows, masses: Array) -> None:
    count, length = rows.samples.shape
    for row in range(count):
        for column in range(length):
            masses[row * length + column] = weight_of(rows, row, column) / count


@step
def largest_rarity(masses: Array, rows: int) -> float:
    lightest = 1.0
    for mass in masses:
        if mass > 0.0:
            lightest = min(lightest, mass * rows)
    return -math.log(lightest)
