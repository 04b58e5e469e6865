"""The scalar newsvendor by safeguarded Newton steps in x and gamma together."""

import math
from typing import NamedTuple

import numpy as np

from drobas.arrays import DECISION, GAP, PASSES, SIZE, VALUE, Array
from drobas.kernels.dual import (
    NEGLIGIBLE_RADIUS,
    group_span,
    interior_risk,
    is_within,
    nominal_risk,
    rounding_allowance,
)
from drobas.kernels.interrupt import interrupted, new_watch, raise_if_interrupted
from drobas.kernels.jit import FLAG, INDEX, REAL, entry, inlined, reads, step, writes
from drobas.kernels.kinks import gather_kinks, slope_root
from drobas.kernels.rows import (
    DEVIATION,
    FACTS,
    GREATEST_RARITY,
    MEAN,
    ROW_WORK,
    SUMMARY_PASSES,
    Loss,
    Rows,
    order_range,
    summarise,
)
from drobas.kernels.team import lead
from drobas.kernels.ties import TIE_COLUMNS, find_ties, is_tied, tie_point, top_cut

_MAX_STEPS = 200
# Columns of Work.groups.
_GAMMA, _NEXT_GAMMA, _DRIFT = range(3)


class Work(NamedTuple):
    """Scratch space. `groups` has one row for each gamma."""

    groups: Array
    ties: Array
    near: Array
    kinks: Array


class Point(NamedTuple):
    """The objective at one x; the fields are those of `dual.Risk`."""

    upper: float
    level: float
    slope_left: float
    slope_right: float
    curvature: float
    passes: float


class Cut(NamedTuple):
    """A line below the objective."""

    x: float
    level: float
    slope: float


@step
def _evaluate(
    rows: Rows, work: Work, loss: Loss, radius: float, allowed_gap: float, tol: float
) -> Point:
    facts, groups, ties, near = rows.facts, work.groups, work.ties, work.near
    count = groups.shape[0]
    size = facts.shape[0] // count
    upper = level = left = right = curvature = passes = 0.0
    for group in range(count):
        if interrupted(rows.watch, ROW_WORK * size):
            break
        first, last = group * size, (group + 1) * size
        span, widest = group_span(facts, first, last, loss)
        is_nominal = radius < NEGLIGIBLE_RADIUS
        if is_nominal:
            risk = nominal_risk(rows, first, last, loss, radius, widest, near)
        if is_nominal and is_within(risk, tol):
            pass
        elif radius < span.rarity and not (size == 1 and is_tied(facts, ties, first, loss, tol)):
            guess = groups[group, _NEXT_GAMMA]
            risk = interior_risk(rows, first, last, loss, radius, guess, allowed_gap, tol, near)
        else:
            upper += span.top
            for row in range(first, last):
                cut = top_cut(facts, ties, row, loss, tol)
                level += cut[0] / size
                left += cut[1] / size
                right += cut[2] / size
                near[row] = 0.0
            groups[group, _GAMMA] = groups[group, _NEXT_GAMMA] = groups[group, _DRIFT] = 0.0
            continue
        upper += risk.upper
        level += risk.level
        left += risk.slope_left
        right += risk.slope_right
        curvature += risk.curvature
        passes += risk.sweeps
        groups[group, _GAMMA] = risk.gamma
        groups[group, _NEXT_GAMMA] = risk.next_gamma
        groups[group, _DRIFT] = risk.drift
    each = 1.0 / count
    return Point(
        upper * each, level * each, left * each, right * each, curvature * each, passes * each
    )


@inlined
def _lowest_of_cuts(falling: Cut, rising: Cut, low: float, high: float) -> tuple[float, float]:
    """Position and height of the lowest point above both cuts. A slope of 0 marks no cut."""
    at_high = falling.level + falling.slope * (high - falling.x)
    at_low = rising.level + rising.slope * (low - rising.x)
    if rising.slope == 0.0:
        return high, at_high
    if falling.slope == 0.0:
        return low, at_low
    # Offsets, not positions: data far from zero must not cost digits here.
    apart, bend = rising.x - falling.x, rising.slope - falling.slope
    offset = (falling.level - rising.level + rising.slope * apart) / bend
    on_falling, on_rising = rising.slope / bend, -falling.slope / bend
    height = on_falling * (falling.level + falling.slope * apart) + on_rising * rising.level
    return min(max(falling.x + offset, low), high), max(height, at_low, at_high)


@inlined
def _cut_limit(cut: Cut, best: float, bound: float) -> float:
    """How far uphill of a cut the optimum can lie: an inexact cut does not quite exclude it."""
    if cut.slope == 0.0:
        return bound
    limit = cut.x + max(best - cut.level, 0.0) / cut.slope
    return max(limit, bound) if cut.slope < 0.0 else min(limit, bound)


@step
def _first_guess(facts: Array, holding: float, backorder: float, radius: float) -> float:
    """Scarf's order, moved towards the minimax order as the radius grows."""
    skew = 0.5 * (backorder - holding) / max(math.sqrt(holding * backorder), 1e-300)
    guess = 0.0
    for row in range(facts.shape[0]):
        scarf = facts[row, MEAN] + min(max(skew, -3.0), 3.0) * facts[row, DEVIATION]
        pull = min(math.sqrt(radius / (facts[row, GREATEST_RARITY] + 1e-9)), 1.0)
        guess += scarf + pull * (tie_point(facts, row, holding, backorder) - scarf)
    return guess / facts.shape[0]


@step
def _minimise(
    rows: Rows,
    work: Work,
    start: Loss,
    low: float,
    high: float,
    radius: float,
    tol: float,
    out: Array,
) -> None:
    x, holding, backorder = start
    groups = work.groups
    allowance = rounding_allowance(rows.samples.size)
    tol = max(tol - allowance, 4.0 * allowance)
    falling = rising = Cut(x, 0.0, 0.0)
    best, bound, passes = math.inf, 0.0, 0.0
    gap_before = move_before = math.inf
    setbacks = 0
    for _ in range(_MAX_STEPS):
        loss = Loss(x, holding, backorder)
        point = _evaluate(rows, work, loss, radius, 0.05 * (best - bound), 0.2 * tol)
        if interrupted(rows.watch, 0):
            break
        passes += point.passes
        if not point.upper > best:
            best, out[DECISION] = point.upper, x
            for group in range(groups.shape[0]):
                out[DECISION + 1 + group] = groups[group, _GAMMA]
        slope = min(point.slope_right, 0.0) + max(point.slope_left, 0.0)
        # A cut from a costly x carries that x's rounding error all the way to the optimum.
        cut = Cut(x, point.level * (1.0 - allowance), slope)
        if slope < 0.0:
            falling = cut
        elif slope > 0.0:
            rising = cut
        lowest, height = _lowest_of_cuts(falling, rising, low, high)
        bound = max(bound, height if slope != 0.0 else point.level)
        if not best - bound > tol * best:
            break
        left, right = _cut_limit(falling, best, low), _cut_limit(rising, best, high)
        end = right if slope < 0.0 else left
        if slope == 0.0 or x == end:
            continue  # x is right; only gamma needs more work.

        reach = min(abs(slope) / point.curvature, abs(end - x))
        count = gather_kinks(
            rows, work.ties, work.near, loss, x - math.copysign(reach, slope), work.kinks
        )
        passes += 1.0 if point.passes else 0.0
        target = min(max(slope_root(work.kinks, count, x, slope, point.curvature), low), high)
        slow = best - bound > 0.5 * gap_before and abs(target - x) > 0.5 * move_before
        opposite = rising if slope < 0.0 else falling
        if opposite.slope != 0.0 and (slow or not left < target < right):
            # The cuts' crossing finds a kink at once; bisection bounds the number of steps.
            setbacks += 1
            target = lowest if setbacks % 3 else 0.5 * (left + right)
        if target == x:
            target = np.nextafter(x, end)
        gap_before, move_before = best - bound, abs(target - x)
        for group in range(groups.shape[0]):
            # Near a tie gamma is proportional to the distance from it, on either side.
            groups[group, _NEXT_GAMMA] *= min(abs(1.0 + groups[group, _DRIFT] * (target - x)), 1e3)
        x = target
    out[VALUE] = out[SIZE] = best
    out[GAP] = max(best - bound, 0.0) + allowance * best
    out[PASSES] = math.ceil(passes)


@entry(reads(3), reads(2), reads(2), REAL, REAL, REAL, REAL, FLAG, REAL, writes(3), INDEX)
def solve_newsvendor(
    samples: Array,
    weights: Array,
    radii: Array,
    holding: float,
    backorder: float,
    lower: float,
    upper: float,
    shared: bool,
    tol: float,
    table: Array,
    team: int,
) -> None:
    """Solve each of J sample sets (J, K, M) along its radii (J, R), warm-starting along them."""
    _, count, length = samples.shape
    facts = np.empty((count, FACTS))
    work = Work(
        np.empty((1 if shared else count, 3)),
        np.empty((count, TIE_COLUMNS)),
        np.empty(count),
        np.empty((count * (length + 1), 2)),
    )
    watch = new_watch()
    lead(watch, team)
    for case in range(samples.shape[0]):
        if interrupted(watch, 0):
            break
        rows = Rows(samples[case], weights, facts, watch)
        summarise(rows)
        low, high = order_range(facts, holding, backorder, lower, upper)
        x = previous = 0.0
        for index in range(radii.shape[1]):
            if interrupted(watch, 0):
                break
            radius, out = radii[case, index], table[case, index]
            is_warm = previous > 0.0 and 0.1 * previous < radius < 10.0 * previous
            for group in range(work.groups.shape[0]):
                guess = work.groups[group, _NEXT_GAMMA] * math.sqrt(previous / radius)
                work.groups[group, _NEXT_GAMMA] = guess if is_warm else 0.0
            if not is_warm:
                x = min(max(_first_guess(facts, holding, backorder, radius), low), high)
            find_ties(rows, holding, backorder, radius, shared and count > 1, work.ties)
            _minimise(rows, work, Loss(x, holding, backorder), low, high, radius, tol, out)
            out[PASSES] += SUMMARY_PASSES * (index == 0)
            x, previous = out[DECISION], radius
    raise_if_interrupted(watch)
