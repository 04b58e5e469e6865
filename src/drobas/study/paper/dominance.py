"""Comparing two mean-variance curves, with a paired bootstrap over seeds.

Seeds are independent, so they are resampled one by one, not in blocks as a time series is.
"""

from typing import Any, NamedTuple

import numpy as np

from drobas.arrays import Array

RESAMPLES = 2000
# Resampling weights are made this many at a time, whatever the number of seeds.
_WEIGHTS_AT_ONCE = 2**21


class Points(NamedTuple):
    """Out-of-sample means and variances. The last axis runs over cells; NaN marks one unsolved."""

    mean: Array
    variance: Array

    def take(self, cells: Any) -> "Points":
        return Points(self.mean[..., cells], self.variance[..., cells])


class Estimate(NamedTuple):
    """A measured value with its 95% interval."""

    value: float
    low: float
    high: float


class Comparison(NamedTuple):
    """How one curve fares against a rival's points."""

    points: int
    dominated: Estimate
    # The share of resamples in which every point is dominated.
    all_dominated: float
    # The same share for the one point that is dominated least often.
    least_dominated: float
    lead: Estimate


def resampled_points(means: Array, variances: Array, rng: np.random.Generator) -> Points:
    """From each seed's (row's) test mean and variance in each cell (column).

    Row 0 of the result is what was measured, and the others are resamples of the seeds. All cells
    share each resample, which pairs the comparisons.
    """
    seeds = len(means)
    solved = ~np.isnan(means)
    centre = np.nansum(means, axis=0) / np.maximum(solved.sum(axis=0), 1)
    offsets = np.nan_to_num(means - centre, copy=False)
    terms = (solved.astype(float), offsets, offsets**2, np.nan_to_num(variances))
    sums = [[term.sum(axis=0, keepdims=True) for term in terms]]
    stride = max(1, _WEIGHTS_AT_ONCE // seeds)
    for first in range(0, RESAMPLES, stride):
        picks = rng.integers(seeds, size=(min(stride, RESAMPLES - first), seeds))
        weights = np.array([np.bincount(row, minlength=seeds) for row in picks], dtype=float)
        sums.append([weights @ term for term in terms])
    count, first_power, second_power, within = np.concatenate(sums, axis=1)
    count[count < 2] = np.nan
    between = (second_power - first_power**2 / count) / (count - 1)
    return Points(centre + first_power / count, within / count + between)


def compare_curves(ours: Points, rival: Points) -> Comparison:
    """Both are from `resampled_points`, with their cells in the order of ε."""
    ours, rival = (curve.take(~np.isnan(curve.mean[0])) for curve in (ours, rival))
    points = rival.mean.shape[-1]
    if not (points and ours.mean.size):
        unknown = Estimate(np.nan, np.nan, np.nan)
        return Comparison(points, unknown, np.nan, np.nan, unknown)
    dominated = is_dominated(rival, ours)
    return Comparison(
        points,
        estimate(dominated.sum(axis=-1)),
        float(dominated[1:].all(axis=-1).mean()),
        float(dominated[1:].mean(axis=0).min()),
        estimate(lead(ours, rival)),
    )


def estimate(values: Array) -> Estimate:
    """From the measured value followed by its resamples."""
    resamples = values[1:][~np.isnan(values[1:])]
    if not resamples.size:
        return Estimate(float(values[0]), np.nan, np.nan)
    low, high = np.quantile(resamples, [0.025, 0.975], method="closest_observation")
    return Estimate(float(values[0]), float(low), float(high))


def is_dominated(points: Points, by: Points) -> Any:
    """The paper's sense: some point of `by` has a strictly lower mean and variance."""
    lower_mean = by.mean[..., None, :] < points.mean[..., None]
    return (lower_mean & (by.variance[..., None, :] < points.variance[..., None])).any(axis=-1)


@np.errstate(invalid="ignore", divide="ignore")
def lead(ours: Points, rival: Points) -> Array:
    """The share by which our curve cuts both mean and variance, averaged over the rival's front.

    Our points are joined by lines, so that two grids on one curve give about zero. The rival's
    front leaves out the points that the rival itself dominates, which nobody would choose.
    """
    row, point = np.nonzero(~is_dominated(rival, rival) & ~np.isnan(rival.mean))
    in_mean = 1 - ours.mean[row] / rival.mean[row, point, None]
    in_variance = 1 - ours.variance[row] / rival.variance[row, point, None]
    # Along a line the lesser cut is greatest at an end, or where the two cuts are equal.
    excess = in_mean - in_variance
    crossing = -excess[:, :-1] / np.diff(excess)
    best = np.fmax.reduce(np.minimum(in_mean, in_variance), axis=1)
    at, line = np.nonzero((crossing > 0) & (crossing < 1))
    start, end = in_mean[at, line], in_mean[at, line + 1]
    np.fmax.at(best, at, start + crossing[at, line] * (end - start))
    rows = len(rival.mean)
    return np.bincount(row, best, rows) / np.bincount(row, minlength=rows)
