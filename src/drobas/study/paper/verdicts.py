"""The rules that turn a measurement into a verdict on one of the paper's claims."""

import math

from drobas.study.paper import published
from drobas.study.paper.dominance import Comparison, Estimate

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"
CONFIDENCE = 0.95
# What "roughly the same front" is taken to mean: a lead of either curve within this share.
SAME_FRONT_WITHIN = 0.01
# A bootstrap over fewer seeds is too sure of itself to judge by.
LEAST_SEEDS = 30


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
