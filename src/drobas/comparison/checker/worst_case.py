"""The worst-case law of given losses, by a search on the tilt."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import rel_entr

from drobas.arrays import Array

# A tilt of e^±45 times the losses' spread gives the maximum, or the mean, to the last digit.
_LOG_TILT_LIMIT = 45.0
# Enough to close in on neighbouring floats.
_TILT_HALVINGS = 56


def worst_case_mean(
    losses: Array, radii: Array, weights: Array, shared: bool = False
) -> tuple[Array, Array]:
    """The values (n,) and worst-case weights (n, K, M) for losses (n, K, M) and radii (n,).

    This bisects on the tilt, which is slow, plain and accurate. A value is the mean over the K
    rows. Each row of `weights` sums to 1. The weights returned lie inside the ball.
    """
    live = weights > 0
    top = np.where(live, losses, -np.inf).max(axis=2, keepdims=True)
    drops = np.where(live, losses - top, 0.0)
    spread = -drops.min(axis=(1, 2) if shared else 2, keepdims=True)
    scaled = drops / np.where(spread > 0, spread, 1.0)
    log_tilt, step = np.full(spread.shape, -_LOG_TILT_LIMIT), _LOG_TILT_LIMIT
    for _ in range(_TILT_HALVINGS):
        divergence = _tilted(np.exp(log_tilt + step) * scaled, weights)[1]
        if shared:
            divergence = divergence.mean(axis=1, keepdims=True)
        log_tilt += step * (divergence <= radii[:, None, None])
        step /= 2
    worst = _tilted(np.exp(log_tilt) * scaled, weights)[0]
    return (worst * losses).sum(axis=2).mean(axis=1), worst


def _tilted(exponents: Array, weights: Array) -> tuple[Array, Array]:
    """Weights in proportion to `weights` × exp(exponents), and their divergence from `weights`."""
    masses = weights * np.exp(exponents)
    total = masses.sum(axis=2, keepdims=True)
    # At a tiny radius the total is nearly 1, and its logarithm would be all rounding error.
    below_one = (weights * np.expm1(exponents)).sum(axis=2, keepdims=True)
    log_total = np.where(total > 0.5, np.log1p(np.maximum(below_one, -0.75)), np.log(total))
    worst = masses / total
    return worst, (worst * exponents).sum(axis=2, keepdims=True) - log_total


def worst_case_law(losses: Array, radius: float) -> tuple[Array, float]:
    """For one long row of equal weights, the worst-case law and its tilt 1/γ.

    Brent's method needs a fifth of the passes of bisection. The tilt is infinite where γ = 0.
    """
    even, spread = np.full((1, losses.size), 1 / losses.size), np.ptp(losses)
    if radius == 0 or spread == 0:
        return even[0], 0.0
    drops = (losses - losses.max())[None, None] / spread

    def excess(log_tilt: float) -> float:
        divergence = _tilted(math.exp(log_tilt) * drops, even)[1].item()
        return math.log(max(divergence, 1e-300) / radius)

    # By Hoeffding's lemma the divergence is at most an eighth of the tilt's square.
    low = math.log(radius) / 2
    for high in (low + 5, low + 10, _LOG_TILT_LIMIT):
        if excess(high) > 0:
            tilt = math.exp(brentq(excess, low, high, xtol=1e-14)) if excess(low) < 0 else 0.0
            return _tilted(tilt * drops, even)[0][0, 0], tilt / spread
        low = high
    is_top = drops[0, 0] == 0
    return is_top / is_top.sum(), math.inf


def moved_into_ball(law: Array, radius: float) -> Array:
    """The divergence is convex, so mixing with equal weights shrinks it in proportion."""
    divergence = rel_entr(law, 1 / law.size).sum()
    kept = radius / divergence if divergence > radius else 1.0
    return kept * law + (1 - kept) / law.size
