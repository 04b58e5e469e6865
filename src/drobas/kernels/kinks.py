"""The Newton step in x: the root of a slope that grows linearly and jumps at known kinks."""

import math

from drobas.arrays import Array
from drobas.kernels.jit import step
from drobas.kernels.rows import Loss, Rows, weight_of
from drobas.kernels.ties import MOST_ON_GREATEST, MOST_ON_LEAST, TIE_X


@step
def gather_kinks(rows: Rows, ties: Array, near: Array, loss: Loss, end: float, kinks: Array) -> int:
    """List the kinks after x up to `end` as (position, jump of the slope); return their number."""
    samples = rows.samples
    count, length = samples.shape
    low, high = min(loss.x, end), max(loss.x, end)
    width = (loss.holding + loss.backorder) / count
    found = 0
    for row in range(count):
        tie = ties[row, TIE_X]
        if low <= tie <= high and tie != loss.x:
            kinks[found, 0] = tie
            kinks[found, 1] = width * (ties[row, MOST_ON_LEAST] + ties[row, MOST_ON_GREATEST] - 1.0)
            found += 1
        if near[row] == 0.0:
            continue
        jump = width * near[row]
        for column in range(length):
            sample = samples[row, column]
            # One rarely taken branch: the two comparisons apart would each be a coin toss.
            if max(low - sample, sample - high) <= 0.0 and sample != loss.x:
                kinks[found, 0] = sample
                kinks[found, 1] = jump * weight_of(rows, row, column)
                found += 1
    return found


@step
def slope_root(kinks: Array, count: int, x: float, slope: float, curvature: float) -> float:
    """Where the slope, going downhill from x, reaches zero. Quickselect reorders `kinks`."""
    direction = 1.0 if slope < 0.0 else -1.0
    deficit = abs(slope)
    first, last = 0, count
    passed, stop = x, direction * math.inf
    while first < last:
        a, b, c = kinks[first, 0], kinks[(first + last) // 2, 0], kinks[last - 1, 0]
        pivot = max(min(a, b), min(max(a, b), c))
        nearer, crossed, at_pivot = first, 0.0, 0.0
        for index in range(first, last):
            position, jump = kinks[index, 0], kinks[index, 1]
            is_nearer = direction * position < direction * pivot
            kinks[index, 0], kinks[index, 1] = kinks[nearer, 0], kinks[nearer, 1]
            kinks[nearer, 0], kinks[nearer, 1] = position, jump
            nearer += is_nearer
            crossed += jump * is_nearer
            at_pivot += jump * (position == pivot)
        left_over = deficit - crossed - curvature * abs(pivot - x)
        if left_over <= 0.0:
            last, stop = nearer, pivot
        elif left_over <= at_pivot:
            return pivot
        else:
            passed, deficit = pivot, deficit - crossed - at_pivot
            first = kept = nearer
            for index in range(first, last):
                position, jump = kinks[index, 0], kinks[index, 1]
                kinks[kept, 0], kinks[kept, 1] = position, jump
                kept += position != pivot
            last = kept
    smooth = x + direction * deficit / curvature if deficit > 0.0 else passed
    return min(smooth, stop) if direction > 0.0 else max(smooth, stop)
