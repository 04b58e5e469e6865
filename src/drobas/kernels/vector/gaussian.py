"""The portfolio under a normal law: minimise -mean · x + √(2 radius xᵀ Σ x)."""

import math
from typing import NamedTuple

import numpy as np

from drobas.arrays import DECISION, GAP, PASSES, SIZE, VALUE, Array
from drobas.kernels.dual import EPSILON, rounding_allowance
from drobas.kernels.interrupt import Watch, interrupted, new_watch, raise_if_interrupted
from drobas.kernels.jit import REAL, allocating, entry, reads, step, writes
from drobas.kernels.vector.barrier import SIZE_SHARE, minimiser
from drobas.kernels.vector.pieces import Model, capped_knots, linear_minimiser, new_model

# Entries of State.numbers.
_TILT, _VARIANCE, _STIFFNESS, _EVALUATIONS = range(4)


class State(NamedTuple):
    mean: Array
    covariance: Array
    root: Array  # rootᵀ root = covariance; as many rows as its rank
    exposure: Array  # root x
    shock: Array
    response: Array
    numbers: Array


@allocating
def _root(covariance: Array, watch: Watch) -> Array:
    """Cholesky's factor with pivoting. Variance that is only rounding noise counts as none."""
    size = covariance.shape[0]
    root, left = np.empty((size, size)), np.empty(size)
    for j in range(size):
        left[j] = covariance[j, j]
    for rank in range(size):
        pivot, largest = -1, 4.0 * size * EPSILON
        for j in range(size):
            if left[j] > largest * covariance[j, j] > 0.0:
                pivot, largest = j, left[j] / covariance[j, j]
        if pivot < 0 or interrupted(watch, rank * size):
            return root[:rank]
        for j in range(size):
            root[rank, j] = covariance[pivot, j]
        for earlier in range(rank):
            loading = root[earlier, pivot]
            for j in range(size):
                root[rank, j] -= loading * root[earlier, j]
        scale = 1.0 / math.sqrt(left[pivot])
        for j in range(size):
            root[rank, j] *= scale
            left[j] -= root[rank, j] * root[rank, j]
        left[pivot] = 0.0
    return root


@step
def _multiply(root: Array, x: Array, product: Array) -> float:
    """Fill product = root x, and return its squared norm."""
    for row in range(root.shape[0]):
        product[row] = 0.0
    for j in range(x.size):
        if x[j] != 0.0:
            for row in range(root.shape[0]):
                product[row] += root[row, j] * x[j]
    square = 0.0
    for row in range(root.shape[0]):
        square += product[row] * product[row]
    return square


@step
def _set_slopes(state: State, shock: Array, scale: float, model: Model) -> None:
    """The expected losses once the mean is moved by -scale × rootᵀ shock, kept in `response`."""
    root, response = state.root, state.response
    for j in range(response.size):
        response[j] = 0.0
    for row in range(root.shape[0]):
        amount = scale * shock[row]
        for j in range(response.size):
            response[j] += amount * root[row, j]
    for j in range(response.size):
        model.slopes[j, 0] = response[j] - state.mean[j]


@step
def _settle(state: State, x: Array, radius: float, weight: float) -> tuple[float, float]:
    variance = _multiply(state.root, x, state.exposure)
    expected = 0.0
    for j in range(x.size):
        expected -= state.mean[j] * x[j]
    # The root of tilt² variance / 2 + weight × tilt = radius.
    spread = math.sqrt(2.0 * radius * variance)
    tilt = 2.0 * radius / (weight + math.hypot(weight, spread))
    state.numbers[_TILT], state.numbers[_VARIANCE] = tilt, variance
    state.numbers[_EVALUATIONS] += 1
    merit = expected + radius / tilt + 0.5 * tilt * variance + weight * math.log(tilt)
    return merit, expected + spread


@step
def _linearise(state: State, x: Array, weight: float, model: Model) -> float:
    tilt, response = state.numbers[_TILT], state.response
    stiffness = state.numbers[_STIFFNESS] = tilt * (tilt * state.numbers[_VARIANCE] + weight)
    _set_slopes(state, state.exposure, tilt, model)
    for j in range(x.size):
        share = response[j] / stiffness
        model.pull[j] = tilt * share
        for k in range(x.size):
            model.hessian[j, k] = tilt * (state.covariance[j, k] - share * response[k])
        model.hessian[j, j] = max(model.hessian[j, j], 0.0)
    return weight * tilt


@step
def _best_response(state: State, model: Model) -> float:
    linear_minimiser(model, state.response)
    value = 0.0
    for j in range(state.response.size):
        value += model.slopes[j, 0] * state.response[j]
    return value


@step
def _lower_bound(state: State, move: Array, radius: float, model: Model) -> float:
    """A normal law whose mean is moved by rootᵀ shock has the divergence ‖shock‖² / 2."""
    tilt, exposure, shock = state.numbers[_TILT], state.exposure, state.shock
    _multiply(state.root, move, shock)
    along = square = 0.0
    for row in range(shock.size):
        along += exposure[row] * shock[row]
    kept = 1.0 - tilt * tilt * along / state.numbers[_STIFFNESS]
    for row in range(shock.size):
        shock[row] = tilt * (kept * exposure[row] + shock[row])
        square += shock[row] * shock[row]
    _set_slopes(state, shock, min(math.sqrt(2.0 * radius / square), 1.0), model)
    return _best_response(state, model)


_minimise = minimiser(_settle, _linearise, _lower_bound)


@entry(reads(1), reads(2), reads(1), reads(1), REAL, writes(2))
def solve_gaussian(
    mean: Array, covariance: Array, radii: Array, caps: Array, tol: float, table: Array
) -> None:
    watch = new_watch()
    size, root = mean.size, _root(covariance, watch)
    rank = root.shape[0]
    state = State(
        mean, covariance, root, np.zeros(rank), np.zeros(rank), np.empty(size), np.zeros(4)
    )
    model = new_model(capped_knots(caps), True)
    calmest = math.inf
    for j in range(size):
        typical = abs(mean[j]) + math.sqrt(max(covariance[j, j], 0.0))
        if typical > 0.0:
            calmest = min(calmest, typical)
    least_size = SIZE_SHARE * calmest if calmest < math.inf else 0.0
    allowance = rounding_allowance(size)
    tol = max(tol - allowance, allowance)
    x = np.empty(size)
    for index in range(radii.size):
        if interrupted(watch, 256 + 4 * size * size):
            break
        radius, out = radii[index], table[index]
        state.numbers[_EVALUATIONS] = 0
        _set_slopes(state, state.exposure, 0.0, model)
        bound = _best_response(state, model)
        if index == 0 or radius == 0.0:
            linear_minimiser(model, x)
        if radius > 0.0:
            bound = _minimise(state, model, x, radius, bound, least_size, tol, watch)
        value = _settle(state, x, radius, 1.0)[1]
        out[VALUE], out[SIZE] = value, max(abs(value), least_size)
        out[GAP] = max(value - bound, 0.0) + allowance * out[SIZE]
        out[PASSES] = state.numbers[_EVALUATIONS]
        for j in range(size):
            out[DECISION + j] = x[j]
        gamma = math.sqrt(state.numbers[_VARIANCE] / (2.0 * radius)) if radius > 0.0 else math.inf
        out[DECISION + size] = gamma
    raise_if_interrupted(watch)


@entry(reads(2), reads(1))
def deviation_of(covariance: Array, x: Array) -> float:
    """√(xᵀ Σ x) as the solver sees it. Taken directly, it has only half its digits near zero."""
    watch = new_watch()
    root = _root(covariance, watch)
    deviation = math.sqrt(_multiply(root, x, np.empty(root.shape[0])))
    raise_if_interrupted(watch)
    return deviation
