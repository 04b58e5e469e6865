"""What a finished run of the paper's study shows, and the verdicts on the paper's claims."""

import math
from typing import NamedTuple

import numpy as np

from drobas.arrays import Array
from drobas.study.folder import Folder
from drobas.study.grid import EXACT, OBSERVED
from drobas.study.paper import published
from drobas.study.paper.dominance import (
    Comparison,
    Estimate,
    compare_curves,
    estimate,
    resampled_points,
)
from drobas.study.summary import cells_of

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"
CONFIDENCE = 0.95
# What "roughly the same front" is taken to mean: a lead of either curve within this share.
SAME_FRONT_WITHIN = 0.01
# A bootstrap over fewer seeds is too sure of itself to judge by.
LEAST_SEEDS = 30


class Pairing(NamedTuple):
    """A DRO-BAS curve against a rival, under one law."""

    law: str
    samples: str
    rival: str
    rival_samples: str


class Findings(NamedTuple):
    seeds: int
    # These three are for the first law, the only one for which the paper gives them.
    epsilon_min: float
    epsilon_star_mean: Estimate
    epsilon_star_deviation: Estimate
    comparisons: dict[Pairing, Comparison]


def examine(folder: Folder) -> Findings:
    study = folder.study
    cells = cells_of(study).groupby(["method", "samples"]).indices
    rng = np.random.default_rng(study.seed)
    comparisons = {}
    for index, setting in enumerate(study.settings):
        means, variances = (_column(folder, index, name) for name in ("cost_mean", "cost_variance"))
        points = resampled_points(means, variances, rng)
        for pairing in _pairings(setting.law):
            ours = points.take(cells["dro-bas", pairing.samples])
            rival = points.take(cells[pairing.rival, pairing.rival_samples])
            comparisons[pairing] = compare_curves(ours, rival)
    smallest, stars = (_column(folder, 0, name, 1) for name in ("epsilon_min", "epsilon_star"))
    moments = resampled_points(stars, np.zeros_like(stars), rng).take(0)
    deviations = np.sqrt(np.maximum(moments.variance, 0))
    return Findings(
        study.seeds,
        float(smallest.mean()),
        estimate(moments.mean),
        estimate(deviations),
        comparisons,
    )


def _column(folder: Folder, setting: int, name: str, cells: int | None = None) -> Array:
    """Shape (seeds, cells)."""
    parts = [folder.read(chunk, [name])[name][:, :cells].copy() for chunk in folder.chunks(setting)]
    return np.concatenate(parts)


def _pairings(law: str) -> list[Pairing]:
    counts, rivals = published.SAMPLE_COUNTS, ("dro-bas", "bdro", "dro-bas-pp", "bayes")
    return [
        *(Pairing(law, count, "bdro", count) for count in counts),
        *(Pairing(law, EXACT, rival, count) for rival in rivals for count in counts),
        Pairing(law, EXACT, "empirical", OBSERVED),
    ]


def _decide(is_confirmed: bool, is_refuted: bool, seeds: int) -> str:
    if seeds < LEAST_SEEDS:
        return UNDECIDED
    return HOLDS if is_confirmed else FAILS if is_refuted else UNDECIDED


def on_dominance(found: Comparison, seeds: int) -> str:
    # Between close curves, noise alone lets some point or other escape in most resamples.
    is_refuted = 1 - found.least_dominated >= CONFIDENCE
    return _decide(found.all_dominated >= CONFIDENCE, is_refuted, seeds)


def on_front(claim: str, found: Comparison, seeds: int) -> str:
    _, low, high = found.lead
    if claim == published.SAME_FRONT:
        near = SAME_FRONT_WITHIN
        return _decide(-near <= low and high <= near, low > near or high < -near, seeds)
    if claim == published.SMALL_ADVANTAGE:
        return _decide(low > 0, high < 0, seeds)
    return on_dominance(found, seeds)


def on_constant(printed: float, found: float) -> str:
    return HOLDS if abs(found - printed) <= published.ROUNDING else FAILS


def on_average(printed: float, found: Estimate, seeds: int) -> str:
    """The paper's figure has the noise of its own 200 seeds, which widens the interval."""
    reach = (found.high - found.low) / 2 * math.sqrt(1 + seeds / published.SEEDS)
    agrees = abs(found.value - printed) <= reach + published.ROUNDING
    return _decide(agrees, not agrees, seeds)
