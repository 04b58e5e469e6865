"""The multi-item newsvendor and the portfolio on samples."""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from drobas.arrays import DECISION, GAP, PASSES, SIZE, VALUE, Array
from drobas.kernels.dual import NEGLIGIBLE_RADIUS, group_span, rounding_allowance, tilt_group
from drobas.kernels.interrupt import Watch, interrupted, new_watch, raise_if_interrupted
from drobas.kernels.jit import FLAG, INDEX, REAL, allocating, entry, reads, step, writes
from drobas.kernels.risk import fill_worst_case
from drobas.kernels.rows import FACTS, IDENTITY, Rows, exponent, summarise, sweep, weight_of
from drobas.kernels.vector.barrier import SIZE_SHARE, minimiser
from drobas.kernels.vector.costs import (
    Cost,
    calmest_return,
    fill_losses,
    fill_nominal,
    fill_slopes,
    is_portfolio,
    largest_rarity,
    model_of,
    slope_of,
)
from drobas.kernels.vector.pieces import Model, linear_minimiser

# Columns of State.groups. The stiffness is var z + weight × tilt: how hard it is to move ln tilt.
_TILT, _STIFFNESS = range(2)
# A sample with less of its row's mass than this adds nothing to the Hessian.
_NEGLIGIBLE_MASS = 1e-20
# The multiply-adds in one call of BLAS: a fraction of a second.
_BLOCK_PRODUCTS = 2**31


class State(NamedTuple):
    """Arrays with an entry a sample are flat. `masses` sum to 1 over all rows together."""

    cost: Cost
    rows: Rows  # of losses
    losses: Array  # the same memory as rows.samples
    groups: Array
    x: Array  # where the model was last built
    masses: Array
    centred: Array  # z minus its row's tilted mean
    divergences: Array  # of each row
    work: Array
    design: Array  # the Hessian is designᵀ design
    passes: Array  # one number


@step
def _fit_tilt(state: State, group: int, radius: float, weight: float) -> tuple[float, float]:
    """Solve divergence + weight × tilt = radius; return the tilt and the dual's value there."""
    rows = state.rows
    size = rows.facts.shape[0] // state.groups.shape[0]
    first, last = group * size, (group + 1) * size
    widest = group_span(rows.facts, first, last, IDENTITY)[1]
    # At `low` neither term passes half the radius, by Hoeffding's lemma.
    low, high = min(2.0 * math.sqrt(radius) / widest, 0.5 * radius / weight), radius / weight
    tilt = min(max(state.groups[group, _TILT], 1.9 * low), high)
    value, change_before = math.inf, math.inf
    for _ in range(100):
        q = tilt_group(rows, first, last, IDENTITY, tilt, state.work)
        if interrupted(rows.watch, 0):
            break
        state.passes[0] += 1.0 / state.groups.shape[0]
        value = q.log_mean + radius / tilt
        used, stiffness = max(q.divergence, 0.0) + weight * tilt, q.variance + weight * tilt
        low, high = (tilt, high) if used < radius else (low, tilt)
        change = math.log(radius / used) * used / stiffness
        if abs(change) < 1e-7 or high < low * (1.0 + 1e-13):
            better = min(max(tilt * (1.0 + change), low), high)
            # The dual's slope in ln tilt, so that the value belongs to the better tilt.
            value += (q.divergence - radius) / tilt * (better / tilt - 1.0)
            return better, value
        tilt *= math.exp(change)
        if not low < tilt <= high or abs(change) > 0.7 * change_before:
            tilt, change = math.sqrt(low) * math.sqrt(high), math.inf
        change_before = abs(change)
    return tilt, value


@step
def _settle(state: State, x: Array, radius: float, weight: float) -> tuple[float, float]:
    if interrupted(state.rows.watch, state.cost.samples.size):
        return math.nan, math.nan
    fill_losses(state.cost, x, state.losses)
    summarise(state.rows)
    state.passes[0] += 3
    count = state.groups.shape[0]
    merit = upper = 0.0
    for group in range(count):
        if interrupted(state.rows.watch, 0):
            break
        tilt, value = _fit_tilt(state, group, radius, weight)
        state.groups[group, _TILT] = tilt
        merit, upper = merit + value + weight * math.log(tilt), upper + value
    return merit / count, upper / count


@step
def _tilt_row(state: State, row: int, tilt: float) -> float:
    """Fill a row's masses, centred z and divergence, and return the variance of z."""
    rows = state.rows
    count, length = rows.samples.shape
    sums = sweep(rows, row, IDENTITY, tilt)
    total = sums.below + sums.at + sums.above
    z_mean, variance = sums.z_total / total, 0.0
    for column in range(length):
        z = exponent(rows.samples[row, column], sums.shift, tilt)
        mass = weight_of(rows, row, column) * math.exp(z) / total
        state.masses[row * length + column] = mass / count
        state.centred[row * length + column] = z - z_mean
        variance += mass * (z - z_mean) * (z - z_mean)
    state.divergences[row] = z_mean - sums.log_total
    return variance


@allocating
def _fill_gram(design: Array, gram: Array, watch: Watch) -> None:
    """Set gram to designᵀ design, in blocks of rows, because BLAS cannot be interrupted."""
    lines = max(_BLOCK_PRODUCTS // gram.size, 64)
    np.dot(design[:lines].T, design[:lines], gram)
    for start in range(lines, design.shape[0], lines):
        if interrupted(watch, _BLOCK_PRODUCTS):
            break
        block = design[start : start + lines]
        part = block.T @ block
        for j in range(gram.shape[0]):
            for k in range(gram.shape[1]):
                gram[j, k] += part[j, k]


@allocating
def _linearise(state: State, x: Array, weight: float, model: Model) -> float:
    cost, masses, centred, design = state.cost, state.masses, state.centred, state.design
    count, length = state.rows.samples.shape
    size = count // state.groups.shape[0]
    means, coupling = np.empty(x.size), np.empty(x.size)
    for j in range(x.size):
        state.x[j], model.pull[j] = x[j], 0.0
    owners = np.empty(masses.size, np.intp)
    filled, largest_share = 0, 0.0
    for group in range(state.groups.shape[0]):
        if interrupted(state.rows.watch, 4 * size * length * x.size):
            return 0.0
        tilt, variance, group_start = state.groups[group, _TILT], 0.0, filled
        coupling[:] = 0.0  # becomes the covariance of the slopes with z
        for row in range(group * size, (group + 1) * size):
            variance += _tilt_row(state, row, tilt) / size
            means[:] = 0.0
            row_start = filled
            for sample in range(row * length, (row + 1) * length):
                mass = masses[sample] * count
                if mass > _NEGLIGIBLE_MASS:
                    for j in range(x.size):
                        design[filled, j] = slope_of(cost, sample, j, x)
                    for j in range(x.size):
                        means[j] += mass * design[filled, j]
                    owners[filled] = sample
                    filled += 1
            for line in range(row_start, filled):
                moment = masses[owners[line]] * count * centred[owners[line]] / size
                for j in range(x.size):
                    design[line, j] -= means[j]
                    coupling[j] += moment * design[line, j]
        stiffness = state.groups[group, _STIFFNESS] = variance + weight * tilt
        largest_share = max(largest_share, weight * tilt)
        # Letting the tilt follow x takes coupling couplingᵀ / stiffness off the covariance. Done
        # on the factor, that cannot make the Hessian indefinite.
        removed = 1.0 / (stiffness * (1.0 + math.sqrt(weight * tilt / stiffness)))
        for line in range(group_start, filled):
            scale, lean = math.sqrt(tilt * masses[owners[line]]), removed * centred[owners[line]]
            for j in range(x.size):
                design[line, j] = scale * (design[line, j] - lean * coupling[j])
        for j in range(x.size):
            model.pull[j] += coupling[j] * tilt / stiffness / state.groups.shape[0]
    _fill_gram(design[:filled], model.hessian, state.rows.watch)
    fill_slopes(cost, masses, model)
    state.passes[0] += 7
    return largest_share


@allocating
def _best_response(state: State, model: Model, x: Array) -> float:
    """Set x to the best decision under the masses, and return its expected cost."""
    fill_slopes(state.cost, state.masses, model)
    linear_minimiser(model, x)
    fill_losses(state.cost, x, state.work)
    state.passes[0] += 3
    return float(state.masses @ state.work)


@step
def _predict_row(state: State, row: int, tilt: float, lean: float) -> float:
    """Move a row's masses to first order, and return a bound on their divergence."""
    masses, centred, changes = state.masses, state.centred, state.work
    count, length = state.rows.samples.shape
    total = moment = square = 0.0
    for sample in range(row * length, (row + 1) * length):
        mass = masses[sample] * count
        change = max(tilt * changes[sample] + lean * centred[sample], -1.0) if mass > 0.0 else 0.0
        masses[sample] *= 1.0 + change
        total += mass * change
        moment += mass * change * centred[sample]
        square += mass * change * change
    for sample in range(row * length, (row + 1) * length):
        masses[sample] /= 1.0 + total
    chi_squared = (square - total * total) / (1.0 + total) ** 2
    return state.divergences[row] + moment / (1.0 + total) + chi_squared


@allocating
def _lower_bound(state: State, move: Array, radius: float, model: Model) -> float:
    """The law that Newton's step predicts balances the slopes even where rounding keeps x off."""
    masses, changes = state.masses, state.work
    count, length = state.rows.samples.shape
    size = count // state.groups.shape[0]
    for sample in range(masses.size):
        changes[sample] = 0.0
        for j in range(move.size):
            changes[sample] += slope_of(state.cost, sample, j, state.x) * move[j]
    for group in range(state.groups.shape[0]):
        tilt, first, last = state.groups[group, _TILT], group * size, (group + 1) * size
        coupling = divergence = 0.0
        for row in range(first, last):
            mean = 0.0
            for sample in range(row * length, (row + 1) * length):
                mean += masses[sample] * count * changes[sample]
            for sample in range(row * length, (row + 1) * length):
                changes[sample] -= mean
                coupling += masses[sample] * count * changes[sample] * state.centred[sample] / size
        lean = -tilt * coupling / state.groups[group, _STIFFNESS]
        for row in range(first, last):
            divergence += _predict_row(state, row, tilt, lean) / size
        if divergence > radius:  # Mixing with the nominal law brings it into the ball.
            for sample in range(first * length, last * length):
                nominal = weight_of(state.rows, sample // length, sample % length) / count
                masses[sample] = nominal + (masses[sample] - nominal) * (radius / divergence)
    state.passes[0] += 3
    return _best_response(state, model, np.empty(move.size))


_minimise = minimiser(_settle, _linearise, _lower_bound)


@entry(reads(4), reads(2), reads(2), FLAG, reads(2), types.Array(INDEX, 3, "C"), REAL, writes(3))
def solve_sampled(
    samples: Array,
    weights: Array,
    radii: Array,
    shared: bool,
    terms: Array,
    orders: Array,
    tol: float,
    table: Array,
) -> None:
    """Solve each of J sample sets (J, K, M, d) along its radii (J, R). See `costs.Cost`."""
    _, count, length, width = samples.shape
    total = count * length
    losses, worst = np.empty((count, length)), np.empty((count, length))
    gammas, x = np.empty(1 if shared else count), np.empty(width)
    allowance = rounding_allowance(total * width)
    tol = max(tol - allowance, allowance)
    watch = new_watch()
    for case in range(samples.shape[0]):
        if interrupted(watch, 4 * total * width):
            break
        cost = Cost(samples[case].reshape(total, width), terms, orders[case])
        state = State(
            cost,
            Rows(losses, weights, np.empty((count, FACTS)), watch),
            losses.reshape(total),
            np.zeros((gammas.size, 2)),
            np.empty(width),
            np.empty(total),
            np.empty(total),
            np.empty(count),
            np.empty(total),
            np.empty((total, width)),
            np.zeros(1),
        )
        model = model_of(cost)
        fill_nominal(state.rows, state.masses)
        least_size = SIZE_SHARE * calmest_return(cost, state.masses)
        # Past the lightest sample's rarity a larger ball holds nothing new, and it would only
        # stiffen the barrier.
        enough = 0.5 + largest_rarity(state.masses, count)
        neutral = np.empty(width)
        mean = _best_response(state, model, neutral)
        for index in range(radii.shape[1]):
            radius, out, bound = radii[case, index], table[case, index], mean
            if index == 0 or radius < NEGLIGIBLE_RADIUS:
                for j in range(width):
                    x[j] = neutral[j]
            # A newsvendor that costs nothing on average costs nothing on any sample.
            if radius >= NEGLIGIBLE_RADIUS and (least_size if is_portfolio(cost) else mean) > 0.0:
                reach = min(radius, enough)
                bound = _minimise(state, model, x, reach, mean, least_size, tol, watch)
            if interrupted(watch, total * width):
                break
            fill_losses(cost, x, state.losses)
            value = fill_worst_case(state.rows, radius, gammas, worst)
            out[VALUE], out[SIZE] = value, max(abs(value), least_size)
            out[GAP] = max(value - bound, 0.0) + allowance * out[SIZE]
            out[PASSES], state.passes[0] = math.ceil(state.passes[0]), 0.0
            for j in range(width):
                out[DECISION + j] = x[j]
            for group in range(gammas.size):
                out[DECISION + width + group] = gammas[group]
    raise_if_interrupted(watch)
