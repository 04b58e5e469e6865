import numpy as np
import pytest
from scipy.signal import lfilter

from drobas.reporting.bootstrap import BlockBootstrap


def test_statistics_are_those_of_the_resampled_rows():
    rng = np.random.default_rng(0)
    periods, values = rng.integers(0, 100, 5000) * 3, rng.exponential(size=5000)
    bootstrap = BlockBootstrap(periods, seed=0)
    assert bootstrap.blocks.tolist() == (periods // 30).tolist()
    means, deviations = bootstrap.means(values), bootstrap.deviations(values)
    quantiles = bootstrap.high_quantiles(values, 0.99)
    for at, counts in enumerate(bootstrap.weights[:20].astype(int)):
        rows = np.repeat(values, counts[bootstrap.blocks])
        assert (means[at], deviations[at]) == pytest.approx((rows.mean(), rows.std()))
        assert np.quantile(rows, 0.9895) <= quantiles[at] <= np.quantile(rows, 0.9905)


def test_intervals_cover_the_mean_of_items_that_move_together_in_time():
    """Intervals that took these 1,200 rows as independent would cover about 43% of the time."""
    rng, covered = np.random.default_rng(0), 0
    bootstrap = BlockBootstrap(np.tile(np.arange(400), 3), seed=0)
    for _ in range(400):
        series = np.tile(lfilter([1], [1, -0.6], rng.standard_normal(400)), 3)
        interval = bootstrap.with_interval("mean", bootstrap.means(series))
        covered += interval["mean_low"] < 0 < interval["mean_high"]
    assert 0.9 < covered / 400 < 0.98
