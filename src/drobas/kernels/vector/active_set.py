"""Minimising the local model: coordinate descent to get near, then an exact active-set method.

A coordinate is either held on a knot or free on a piece. The unknown is the move from x, not the
new point: near gamma = 0 the certificate needs moves finer than x's last digit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from drobas.arrays import Array
from drobas.kernels.interrupt import Watch, interrupted
from drobas.kernels.jit import allocating, inlined, step
from drobas.kernels.vector.pieces import Model, knots_before

_RIDGE = 1e-13
_DESCENT_SWEEPS = 20
_HELD = -1


class Scratch(NamedTuple):
    factor: Array  # Cholesky factor of the free coordinates' Hessian, in the order of `free`
    gradient: Array  # of the quadratic part
    direction: Array
    unit: Array
    free: Any
    pieces: Any  # the piece of each coordinate, or _HELD
    watch: Watch


@allocating
def new_scratch(size: int, watch: Watch) -> Scratch:
    return Scratch(
        np.empty((size, size)),
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(size, np.intp),
        np.empty(size, np.intp),
        watch,
    )


@step
def regularise(model: Model, size: float) -> None:
    """Make the Hessian definite, by changes too small to matter to an objective of this size."""
    hessian, knots = model.hessian, model.knots
    count = hessian.shape[0]
    # On the budget's plane a constant added to every entry changes nothing.
    constant = 0.0
    if model.budget:
        for j in range(count):  # A geometric mean, so that one wild asset drowns no other.
            constant += math.log(hessian[j, j] + 1e-3 * size) / count
        constant = math.exp(constant)
    for j in range(count):
        for k in range(count):
            hessian[j, k] += constant
        width = knots[j, -1] - knots[j, 0]
        hessian[j, j] += _RIDGE * (hessian[j, j] + (size / width / width if width > 0.0 else size))


@inlined
def _shift(model: Model, move: Array, gradient: Array, j: int, to: float) -> None:
    change, move[j] = to - move[j], to
    if change != 0.0:
        for k in range(move.size):
            gradient[k] += change * model.hessian[j, k]


@step
def _descend(model: Model, x: Array, move: Array, gradient: Array, watch: Watch) -> None:
    knots, slopes = model.knots, model.slopes
    first_progress = 0.0
    for _ in range(_DESCENT_SWEEPS):
        if interrupted(watch, x.size * x.size):
            break
        progress = 0.0
        for j in range(x.size):
            curvature, here = model.hessian[j, j], move[j]
            low, high = 0, knots.shape[1] - 1  # Find the first knot past which the term rises.
            while low < high:
                middle = (low + high) // 2
                if (
                    slopes[j, middle] + gradient[j] + curvature * (knots[j, middle] - x[j] - here)
                    < 0
                ):
                    low = middle + 1
                else:
                    high = middle
            to = knots[j, low] - x[j]
            if low > 0:
                to = min(to, here - (slopes[j, low - 1] + gradient[j]) / curvature)
            progress += curvature * (to - here) * (to - here)
            _shift(model, move, gradient, j, to)
        first_progress = max(first_progress, progress)
        if progress <= 1e-8 * first_progress:
            break


@step
def _extend_factor(hessian: Array, scratch: Scratch, known: int, count: int) -> None:
    factor, free = scratch.factor, scratch.free
    for row in range(known, count):
        if interrupted(scratch.watch, row * row // 2):
            break
        for column in range(row + 1):
            value = hessian[free[row], free[column]]
            for k in range(column):
                value -= factor[row, k] * factor[column, k]
            if column < row:
                factor[row, column] = value * factor[column, column]
            else:  # The diagonal holds reciprocals.
                least = 0.1 * _RIDGE * hessian[free[row], free[row]]
                factor[row, row] = 1.0 / math.sqrt(max(value, least))


@step
def _solve_factored(factor: Array, count: int, vector: Array) -> None:
    for row in range(count):
        value = vector[row]
        for k in range(row):
            value -= factor[row, k] * vector[k]
        vector[row] = value * factor[row, row]
    for row in range(count - 1, -1, -1):
        value = vector[row] = vector[row] * factor[row, row]
        for k in range(row):
            vector[k] -= factor[row, k] * value


@step
def _newton_direction(model: Model, scratch: Scratch, count: int) -> tuple[float, float]:
    """Fill `direction` for the free coordinates; return its curvature and the budget's price."""
    factor, gradient, direction, unit, free, pieces, _ = scratch
    price = 0.0
    if model.budget:  # Starting near the price avoids cancellation below.
        price = -(gradient[free[0]] + model.slopes[free[0], 0])
    for i in range(count):
        direction[i] = -(gradient[free[i]] + model.slopes[free[i], pieces[free[i]]] + price)
        unit[i] = 1.0
    _solve_factored(factor, count, direction)
    if model.budget:
        _solve_factored(factor, count, unit)
        spent = capacity = rest = 0.0
        for i in range(count):
            spent, capacity = spent + direction[i], capacity + unit[i]
        price += spent / capacity
        for i in range(1, count):
            direction[i] -= unit[i] * (spent / capacity)
            rest += direction[i]
        direction[0] = -rest
    curvature = 0.0
    for i in range(count):
        slope = gradient[free[i]] + model.slopes[free[i], pieces[free[i]]] + price
        curvature -= direction[i] * slope
    return curvature, price


@step
def _advance(
    model: Model, x: Array, move: Array, scratch: Scratch, count: int, curvature: float
) -> tuple[int, bool]:
    """Exact line search across knots.

    Returns the place in `free` of a coordinate stopped by a knot (or -1), and whether any crossed.
    """
    knots, slopes = model.knots, model.slopes
    _, gradient, direction, _, free, pieces, watch = scratch
    length, stopped, crossed, knot = 1.0, -1, False, 0.0
    while stopped < 0 and not interrupted(watch, count):
        nearest, first = length, -1
        for i in range(count):
            j = free[i]
            if direction[i] != 0.0:
                offset = knots[j, pieces[j] + (direction[i] > 0.0)] - x[j]
                reach = max((offset - move[j]) / direction[i], 0.0)
                if reach < nearest:
                    nearest, first, knot = reach, i, offset
        if first < 0:
            break
        j = free[first]
        beyond = pieces[j] + (1 if direction[first] > 0.0 else -1)
        if 0 <= beyond < knots.shape[1] - 1:
            length -= (slopes[j, beyond] - slopes[j, pieces[j]]) * direction[first] / curvature
            if length > nearest:
                pieces[j], crossed = beyond, True
                continue
        length, stopped = nearest, first
    for i in range(count):
        to = knot if i == stopped else move[free[i]] + length * direction[i]
        _shift(model, move, gradient, free[i], to)
    return stopped, crossed


@step
def _most_wanting(
    model: Model, x: Array, move: Array, scratch: Scratch, price: float
) -> tuple[int, int]:
    """The held coordinate that gains most by leaving its knot (or -1), and the piece it enters."""
    knots, slopes = model.knots, model.slopes
    best, chosen, chosen_piece = 0.0, -1, 0
    for j in range(x.size):
        if scratch.pieces[j] != _HELD:
            continue
        for sign in (1.0, -1.0):
            piece = knots_before(knots, j, x[j], move[j], sign > 0.0) - 1
            if 0 <= piece < knots.shape[1] - 1:
                fall = -sign * (slopes[j, piece] + scratch.gradient[j] + price)
                noise = 1e-13 * (abs(slopes[j, piece]) + abs(scratch.gradient[j]) + abs(price))
                if fall > noise and fall * (fall / model.hessian[j, j]) > best:
                    best, chosen, chosen_piece = fall * (fall / model.hessian[j, j]), j, piece
    return chosen, chosen_piece


@step
def minimise_model(model: Model, x: Array, relief: float, move: Array, scratch: Scratch) -> None:
    """Fill `move` with the model's minimiser, once `relief` is taken off the barrier's weight."""
    knots, gradient, free, pieces = model.knots, scratch.gradient, scratch.free, scratch.pieces
    for j in range(x.size):
        move[j], gradient[j] = 0.0, relief * model.pull[j]
    if not model.budget:
        _descend(model, x, move, gradient, scratch.watch)
    count = largest = 0
    for j in range(x.size):
        pieces[j] = knots_before(knots, j, x[j], move[j], False) - 1
        if knots[j, min(pieces[j] + 1, knots.shape[1] - 1)] - x[j] <= move[j]:
            pieces[j] = _HELD
        if pieces[j] != _HELD:
            free[count] = j
            count += 1
        if x[j] > x[largest]:
            largest = j
    if model.budget and count == 0:  # The budget's price needs one free coordinate.
        free[0], pieces[largest], count = largest, 0, 1

    known = 0
    for _ in range(50 + 20 * x.size):
        _extend_factor(model.hessian, scratch, known, count)
        if interrupted(scratch.watch, x.size * (2 * count + 32)):
            break
        known = count
        curvature, price = _newton_direction(model, scratch, count)
        if curvature > 0.0:
            stopped, crossed = _advance(model, x, move, scratch, count, curvature)
            if stopped >= 0:
                pieces[free[stopped]] = _HELD
                count, known = count - 1, stopped
                for i in range(stopped, count):
                    free[i] = free[i + 1]
            if stopped >= 0 or crossed:
                continue
        released, piece = _most_wanting(model, x, move, scratch, price)
        if released < 0:
            break
        free[count], pieces[released] = released, piece
        count += 1
