"""The worst-case mean in a KL ball, by bisection on the tilt. Slow, plain and accurate."""

import numpy as np

from drobas.arrays import Array

# A tilt of e^±45 times the losses' spread gives the maximum, or the mean, to the last digit.
_LOG_TILT_LIMIT = 45.0
_HALVINGS = 56


def worst_case_mean(
    losses: Array, radii: Array, weights: Array, shared: bool = False
) -> tuple[Array, Array]:
    """The values (n,) and worst-case weights (n, K, M) for losses (n, K, M) and radii (n,).

    A value is the mean over the K rows. Each row of `weights` sums to 1. The weights returned lie
    inside the ball.
    """
    live = weights > 0
    top = np.where(live, losses, -np.inf).max(axis=2, keepdims=True)
    drops = np.where(live, losses - top, 0.0)
    spread = -drops.min(axis=(1, 2) if shared else 2, keepdims=True)
    scaled = drops / np.where(spread > 0, spread, 1.0)
    log_tilt, step = np.full(spread.shape, -_LOG_TILT_LIMIT), _LOG_TILT_LIMIT
    for _ in range(_HALVINGS):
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
