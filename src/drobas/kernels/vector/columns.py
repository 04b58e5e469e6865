"""The samples, one entry of x at a time, and the passes that both sampled costs make over them."""

import math
from typing import NamedTuple

from drobas.arrays import Array, Indices
from drobas.kernels.interrupt import interrupted
from drobas.kernels.jit import inlined, step
from drobas.kernels.lanes import WIDTH, Lanes, larger, spread, square_root, total, where_below
from drobas.kernels.vector.bare import lanes_at, lanes_down, prefetch, put, round_up
from drobas.kernels.vector.memory import Memory, new_matrix, new_vector
from drobas.kernels.vector.model import Model
from drobas.kernels.vector.tilts import DIVERGENCE, SLIP, STIFFNESS, TILT, Law, group_size

# Samples are taken this many at a time, so that they stay in the cache.
TILE, _COPIED = 256, 64
# A pass over many columns at once asks for their samples this far ahead.
AHEAD = 64
# Lanes with less of their row's mass than this add nothing to the Hessian.
_NEGLIGIBLE_MASS = 1e-20


class Columns(NamedTuple):
    values: Array  # (d, samples), laid out as the law's arrays are
    kinks: Array  # each item's holding plus backorder cost; empty for a portfolio
    means: Array  # (rows, members): the slopes' means under the tilted law
    couplings: Array  # (groups, members): their covariances with z
    design: Array  # (members, TILE): a part of a factor of the Hessian
    predicted: Array  # the masses that a move predicts


@step
def new_columns(memory: Memory, law: Law, size: int, kinks: Array) -> Columns:
    # Rows that are an odd number of cache lines apart do not evict one another.
    return Columns(
        new_matrix(memory, size, round_up(law.weights.size, 8) | 8),
        kinks,
        new_matrix(memory, law.rows.shape[0], size + 2),
        new_matrix(memory, law.groups.shape[0], size + 2),
        new_matrix(memory, size + 2, TILE + 8),
        new_vector(memory, law.weights.size),
    )


@step
def copy_columns(samples: Array, entries: Indices, count: int, law: Law, values: Array) -> None:
    """Fill `values` for the first `count` of these entries, from samples of shape (K, M, d)."""
    length = samples.shape[1]
    whole = length - length % WIDTH
    for row in range(samples.shape[0]):
        first, own = row * law.length, samples[row]
        for start in range(0, whole, _COPIED):
            if interrupted(law.watch, _COPIED * count):
                return
            for slot in range(count):
                j = entries[slot]
                for column in range(start, min(start + _COPIED, whole), WIDTH):
                    prefetch(values, (j, first + column + _COPIED))
                    put(values, (j, first + column), lanes_down(own, (column, j)))
        for slot in range(count):
            j = entries[slot]
            for column in range(whole, law.length):
                values[j, first + column] = own[column if column < length else 0, j]
    law.passes[0] += count / samples.shape[2]


@inlined
def _slopes(columns: Columns, x: Array, j: int, start: int) -> Lanes:
    """The slopes of the losses in x[j], up to a constant, with their signs reversed."""
    values = lanes_at(columns.values, (j, start))
    return where_below(x[j], values, columns.kinks[j]) if columns.kinks.size else values


@step
def _fill_moments(columns: Columns, law: Law, members: Indices, count: int, x: Array) -> None:
    """Three members at a time, so that their sums do not wait for one another."""
    size, rows, groups = group_size(law), law.rows.shape[0], law.groups.shape[0]
    for slot in range(0, count, 3):
        if interrupted(law.watch, 3 * law.masses.size):
            break
        a, b, c = (
            members[slot],
            members[min(slot + 1, count - 1)],
            members[min(slot + 2, count - 1)],
        )
        for group in range(groups):
            with_a = with_b = with_c = spread(0.0)
            for row in range(group * size, (group + 1) * size):
                of_a = of_b = of_c = spread(0.0)
                for start in range(row * law.length, (row + 1) * law.length, WIDTH):
                    mass = lanes_at(law.masses, start)
                    moment = mass * lanes_at(law.exponents, start)
                    slopes = _slopes(columns, x, a, start)
                    of_a, with_a = of_a + mass * slopes, with_a + moment * slopes
                    slopes = _slopes(columns, x, b, start)
                    of_b, with_b = of_b + mass * slopes, with_b + moment * slopes
                    slopes = _slopes(columns, x, c, start)
                    of_c, with_c = of_c + mass * slopes, with_c + moment * slopes
                _put_totals(columns.means, row, slot, rows, of_a, of_b, of_c)
            _put_totals(columns.couplings, group, slot, groups, with_a, with_b, with_c)


@inlined
def _put_totals(
    array: Array, row: int, first: int, scale: int, a: Lanes, b: Lanes, c: Lanes
) -> None:
    array[row, first] = -scale * total(a)
    array[row, first + 1] = -scale * total(b)
    array[row, first + 2] = -scale * total(c)


@inlined
def _add_totals(hessian: Array, row: int, first: int, a: Lanes, b: Lanes, c: Lanes) -> None:
    hessian[row, first] += total(a)
    hessian[row, first + 1] += total(b)
    hessian[row, first + 2] += total(c)


@step
def _add_products(design: Array, count: int, length: int, hessian: Array) -> None:
    """Add design designᵀ to the lower triangle, in blocks of 3 × 3 that stay in registers."""
    for j in range(0, count, 3):
        for k in range(0, j + 1, 3):
            aa = ab = ac = ba = bb = bc = ca = cb = cc = spread(0.0)
            for start in range(0, length, WIDTH):
                a = lanes_at(design, (k, start))
                b = lanes_at(design, (k + 1, start))
                c = lanes_at(design, (k + 2, start))
                row = lanes_at(design, (j, start))
                aa, ab, ac = aa + row * a, ab + row * b, ac + row * c
                row = lanes_at(design, (j + 1, start))
                ba, bb, bc = ba + row * a, bb + row * b, bc + row * c
                row = lanes_at(design, (j + 2, start))
                ca, cb, cc = ca + row * a, cb + row * b, cc + row * c
            _add_totals(hessian, j, k, aa, ab, ac)
            _add_totals(hessian, j + 1, k, ba, bb, bc)
            _add_totals(hessian, j + 2, k, ca, cb, cc)


@step
def _fill_hessian(columns: Columns, law: Law, model: Model, x: Array, weight: float) -> None:
    """The tilt times the covariance of the slopes, less what the tilt gives back by following x.

    That part is coupling couplingᵀ / stiffness. It is taken off a factor of the covariance, which
    cannot make the Hessian indefinite.
    """
    design, hessian, count, size = columns.design, model.hessian, model.size[0], group_size(law)
    for j in range((count + 2) // 3 * 3):
        for k in range(j // 3 * 3 + 3):
            hessian[j, k] = 0.0
        for column in range(TILE if j >= count else 0):
            design[j, column] = 0.0
    filled, negligible = 0, _NEGLIGIBLE_MASS / law.rows.shape[0]
    for row in range(law.rows.shape[0]):
        group = row // size
        tilt, stiffness = law.groups[group, TILT], law.groups[group, STIFFNESS]
        removed = 1.0 / (stiffness * (1.0 + math.sqrt(weight * tilt / stiffness)))
        for start in range(row * law.length, (row + 1) * law.length if tilt > 0.0 else 0, WIDTH):
            mass = lanes_at(law.masses, start)
            if not total(mass) > negligible:
                continue
            scale, lean = square_root(mass * tilt), lanes_at(law.exponents, start) * removed
            for slot in range(count):
                j = model.members[slot]
                prefetch(columns.values, (j, start + AHEAD))
                centred = _slopes(columns, x, j, start) + columns.means[row, slot]
                put(
                    design,
                    (slot, filled),
                    scale * (centred + lean * columns.couplings[group, slot]),
                )
            filled += WIDTH
            if filled == TILE:
                if interrupted(law.watch, TILE * count * (1 + count // 8)):
                    return
                _add_products(design, count, filled, hessian)
                filled = 0
    _add_products(design, count, filled, hessian)
    for j in range(count):
        for k in range(j):
            hessian[k, j] = hessian[j, k]


@step
def fill_quadratic(columns: Columns, law: Law, model: Model, x: Array, weight: float) -> None:
    """Fill the model's Hessian, drift and pull, from a law that is normalised."""
    count, groups = model.size[0], law.groups
    _fill_moments(columns, law, model.members, count, x)
    _fill_hessian(columns, law, model, x, weight)
    for slot in range(count):
        drift = pull = 0.0
        for group in range(groups.shape[0]):
            drift += columns.couplings[group, slot] * groups[group, SLIP]
            pull += columns.couplings[group, slot] * groups[group, TILT] / groups[group, STIFFNESS]
        model.drift[slot], model.pull[slot] = drift / groups.shape[0], pull / groups.shape[0]
    law.passes[0] += 2.0


@step
def _along(array: Array, row: int, move: Array, count: int) -> float:
    product = 0.0
    for slot in range(count):
        product += array[row, slot] * move[slot]
    return product


@step
def _predict_row(
    columns: Columns, law: Law, model: Model, x: Array, row: int, tilt: float, lean: float
) -> float:
    """Move a row's masses to first order, and return a bound on their divergence: KL <= χ²."""
    count, first, last = model.size[0], row * law.length, (row + 1) * law.length
    mean = _along(columns.means, row, model.move, count)
    gains = moments = squares = spread(0.0)
    for start in range(first, last, WIDTH):
        rise = spread(-mean)
        for slot in range(count):
            if model.move[slot] != 0.0:
                j = model.members[slot]
                prefetch(columns.values, (j, start + AHEAD))
                rise = rise - _slopes(columns, x, j, start) * model.move[slot]
        mass, centred = lanes_at(law.masses, start), lanes_at(law.exponents, start)
        change = where_below(0.0, mass, larger(rise * tilt + centred * lean, -1.0))
        put(columns.predicted, start, mass * (change + 1.0))
        gains += mass * change
        moments += mass * change * centred
        squares += mass * change * change
    rows = law.rows.shape[0]
    gain = rows * total(gains)
    scale = 1.0 / (1.0 + gain)
    for start in range(first, last, WIDTH):
        put(columns.predicted, start, lanes_at(columns.predicted, start) * scale)
    if not gain > -0.5:  # Rounding would leave too little of the law.
        return math.nan
    chi_squared = (rows * total(squares) - gain * gain) * scale * scale
    return float(law.rows[row, DIVERGENCE] + rows * total(moments) * scale + chi_squared)


@step
def predict_law(columns: Columns, law: Law, model: Model, x: Array, radius: float) -> float:
    """Fill `predicted` with a law in the ball, and return its expected loss at x.

    The law that Newton's step predicts balances the slopes even where rounding keeps x off.
    """
    size, groups, expected = group_size(law), law.groups, spread(0.0)
    for group in range(groups.shape[0]):
        tilt, divergence = groups[group, TILT], 0.0
        coupling = _along(columns.couplings, group, model.move, model.size[0])
        lean = groups[group, SLIP] - tilt * coupling / groups[group, STIFFNESS]
        for row in range(group * size, (group + 1) * size):
            if interrupted(law.watch, law.length * model.size[0]):
                return math.nan
            divergence += _predict_row(columns, law, model, x, row, tilt, lean) / size
        # Mixing with the nominal law brings it into the ball.
        kept = 1.0 if divergence <= radius else radius / divergence
        nominal = (1.0 - kept) / law.rows.shape[0]
        for start in range(group * size * law.length, (group + 1) * size * law.length, WIDTH):
            mass = (
                lanes_at(columns.predicted, start) * kept + lanes_at(law.weights, start) * nominal
            )
            put(columns.predicted, start, mass)
            expected += mass * lanes_at(law.losses, start)
    law.passes[0] += 2.0
    return float(total(expected))
