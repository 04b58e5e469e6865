"""Worst-case risk of given losses, and the weights that attain it."""

import math

import numpy as np

from drobas.arrays import Array
from drobas.kernels.dual import NEGLIGIBLE_RADIUS, group_span, interior_risk, nominal_risk
from drobas.kernels.jit import REAL, entry, reads, step, writes
from drobas.kernels.rows import (
    FACTS,
    GREATEST,
    IDENTITY,
    Rows,
    exponent,
    summarise,
    sweep,
    weight_of,
)


@step
def _fill_tilted(rows: Rows, row: int, tilt: float, lean: float, worst: Array) -> None:
    sums = sweep(rows, row, IDENTITY, tilt)
    mass = sums.below + sums.at + sums.above
    for column in range(worst.shape[1]):
        z = exponent(rows.samples[row, column], sums.shift, tilt)
        leaning = max(1.0 + lean * (z - sums.z_total / mass), 0.0)
        worst[row, column] = weight_of(rows, row, column) * math.exp(z) / mass * leaning


@step
def _fill_top(rows: Rows, row: int, worst: Array) -> None:
    mass = 0.0
    for column in range(worst.shape[1]):
        is_top = rows.samples[row, column] == rows.facts[row, GREATEST]
        worst[row, column] = weight_of(rows, row, column) * is_top
        mass += worst[row, column]
    for column in range(worst.shape[1]):
        worst[row, column] /= mass


@entry(reads(2), reads(2), REAL, writes(1), writes(2))
def worst_case_risk(
    losses: Array, weights: Array, radius: float, gammas: Array, worst: Array
) -> float:
    """The mean risk of the rows. Fills `gammas` (1 entry if shared, else K) and `worst` (K, M)."""
    rows = Rows(losses, weights, np.empty((losses.shape[0], FACTS)))
    summarise(rows)
    near = np.empty(losses.shape[0])
    size = losses.shape[0] // gammas.size
    value = 0.0
    for group in range(gammas.size):
        first, last = group * size, (group + 1) * size
        span, widest = group_span(rows.facts, first, last, IDENTITY)
        if radius < NEGLIGIBLE_RADIUS:
            risk = nominal_risk(rows, first, last, IDENTITY, radius, widest, near)
        elif radius < span.rarity:
            risk = interior_risk(rows, first, last, IDENTITY, radius, 0.0, 0.0, 4e-15, near)
        else:
            value += span.top
            gammas[group] = 0.0
            for row in range(first, last):
                _fill_top(rows, row, worst)
            continue
        value += risk.upper
        gammas[group] = risk.gamma
        for row in range(first, last):
            _fill_tilted(rows, row, risk.tilt, risk.lean, worst)
    return value / gammas.size
