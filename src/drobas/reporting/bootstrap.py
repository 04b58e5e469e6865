"""Intervals for statistics of a time series, by resampling whole stretches of time."""

import math

import numpy as np
from scipy.special import ndtr, stdtrit

from drobas.arrays import Array

LEVEL = 0.95
LEAST_BLOCKS = 5
_RESAMPLES = 2000


class BlockBootstrap:
    """T periods are cut into √T consecutive blocks, which are drawn with replacement.

    All rows of a period share its block, so items that move together stay together. Blocks do
    not overlap, so a resample's statistic follows from each block's sums.
    """

    def __init__(self, periods: np.ndarray, seed: int) -> None:
        """`periods` has a whole number for each row, which rises with time."""
        is_used = np.bincount(periods) > 0
        self.period_count = int(is_used.sum())
        self.count = math.isqrt(self.period_count)
        self.blocks = ((np.cumsum(is_used) - 1) * self.count // self.period_count)[periods]
        draws = np.random.default_rng(seed).multinomial(
            self.count, np.full(self.count, 1 / self.count), _RESAMPLES
        )
        # How often each block counts: once in row 0, which is the data, and then in each resample.
        self.weights = np.vstack([np.ones(self.count), draws])
        self.sizes = self.weights @ np.bincount(self.blocks)

    def means(self, values: Array) -> Array:
        """The mean of the data, followed by that of each resample."""
        return self.weights @ np.bincount(self.blocks, values) / self.sizes

    def deviations(self, values: Array) -> Array:
        centred = values - values.mean()
        variances = self.means(centred * centred) - self.means(centred) ** 2
        return np.sqrt(np.maximum(variances, 0))

    def high_quantiles(self, values: Array, probability: float) -> Array:
        """For a probability of 0.99 or so. A resample's is rounded to one of 1,000 levels."""
        kept = min(len(values), max(len(values) // 20, 2000))
        ordered = np.sort(values)
        levels = np.unique(ordered[-np.geomspace(1, kept, 1000).round().astype(int)])
        top = np.flatnonzero(values > levels[0])
        cells = self.blocks[top] * len(levels) + np.searchsorted(levels, values[top])
        at_level = np.bincount(cells, minlength=self.count * len(levels)).reshape(self.count, -1)
        above = self.weights @ (at_level.sum(axis=1, keepdims=True) - at_level.cumsum(axis=1))
        quantiles = levels[np.argmax(above <= (1 - probability) * self.sizes[:, None], axis=1)]
        quantiles[0] = np.quantile(ordered, probability, overwrite_input=True)
        return quantiles

    def with_interval(self, name: str, statistics: Array) -> dict[str, float]:
        """The columns name, name_low and name_high. With too few blocks, the last two are NaN."""
        low = high = math.nan
        resampled = statistics[1:][np.isfinite(statistics[1:])]
        if self.count >= LEAST_BLOCKS and len(resampled):
            # Plain percentiles are too narrow with few blocks, so widen them to Student's t.
            freedom = self.count - 1
            tail = ndtr(math.sqrt(self.count / freedom) * stdtrit(freedom, (1 - LEVEL) / 2))
            low, high = np.quantile(resampled, [tail, 1 - tail]).tolist()
        return {name: float(statistics[0]), f"{name}_low": low, f"{name}_high": high}
