"""The local model of a vector problem: a quadratic plus one piecewise-linear term a coordinate."""

from typing import NamedTuple

import numpy as np

from drobas.arrays import Array
from drobas.kernels.jit import allocating, inlined, step


class Model(NamedTuple):
    """Term j lives between its first and last knot, with `slopes[j, i]` after `knots[j, i]`.

    `pull` is how the gradient changes per unit taken off the barrier's weight. With `budget`, the
    coordinates sum to 1 and each has a single piece.
    """

    knots: Array
    slopes: Array
    hessian: Array
    pull: Array
    budget: bool


@allocating
def new_model(knots: Array, budget: bool) -> Model:
    size = knots.shape[0]
    return Model(knots, np.empty(knots.shape), np.empty((size, size)), np.empty(size), budget)


@allocating
def capped_knots(caps: Array) -> Array:
    knots = np.zeros((caps.size, 2))
    for asset in range(caps.size):
        knots[asset, 1] = caps[asset]
    return knots


@inlined
def knots_before(knots: Array, j: int, origin: float, move: float, inclusive: bool) -> int:
    """How many of term j's knots lie before origin + move, which is never rounded to a double."""
    low, high = 0, knots.shape[1]
    while low < high:
        middle = (low + high) // 2
        offset = knots[j, middle] - origin
        if offset < move or (inclusive and offset == move):
            low = middle + 1
        else:
            high = middle
    return low


@step
def linear_change(model: Model, x: Array, move: Array) -> float:
    """How much the piecewise-linear terms change from x to x + move."""
    knots, slopes = model.knots, model.slopes
    change = 0.0
    for j in range(x.size):
        start, end = min(move[j], 0.0), max(move[j], 0.0)
        piece = max(knots_before(knots, j, x[j], start, True) - 1, 0)
        while start < end and piece < knots.shape[1] - 1:
            stop = min(knots[j, piece + 1] - x[j], end)
            change += slopes[j, piece] * (stop - start if move[j] > 0.0 else start - stop)
            start, piece = stop, piece + 1
    return change


@step
def linear_minimiser(model: Model, x: Array) -> None:
    """Set x to a minimiser of the piecewise-linear terms alone."""
    knots, slopes = model.knots, model.slopes
    for j in range(x.size):
        piece = 0
        while not model.budget and piece < knots.shape[1] - 1 and slopes[j, piece] < 0.0:
            piece += 1
        x[j] = knots[j, piece]
    left = 1.0 if model.budget else 0.0
    while left > 0.0:
        cheapest = -1
        for j in range(x.size):
            if x[j] < knots[j, 1] and (cheapest < 0 or slopes[j, 0] < slopes[cheapest, 0]):
                cheapest = j
        if cheapest < 0:
            break
        x[cheapest] = min(left, knots[cheapest, 1])
        left -= x[cheapest]
