"""Golden-section search over gamma, nested in golden-section search over x. No derivatives."""

import math

import numpy as np

from drobas.arrays import DECISION, GAP, PASSES, SIZE, VALUE, Array
from drobas.kernels.dual import NEGLIGIBLE_RADIUS, group_span, rounding_allowance
from drobas.kernels.interrupt import interrupted, new_watch, raise_if_interrupted
from drobas.kernels.jit import FLAG, INDEX, REAL, entry, reads, step, writes
from drobas.kernels.rows import (
    FACTS,
    IDENTITY,
    ROW_WORK,
    SUMMARY_PASSES,
    Loss,
    Rows,
    order_range,
    summarise,
    sweep,
)
from drobas.kernels.section import GOLDEN, Probe, Section, inside_bound, narrowed, next_position
from drobas.kernels.team import lead

# Enough for a bracket to shrink by 1e-60, far past what doubles resolve.
MAX_STEPS = 300
# Very uneven weights can put gamma 150 decades below the end of its bracket.
_MAX_GAMMA_STEPS = 1000
# The part of the tolerance that the search over gamma may use; chords amplify it about fourfold.
INNER_SHARE = 0.1


@step
def _dual(rows: Rows, first: int, last: int, loss: Loss, radius: float, gamma: float) -> Probe:
    value = 0.0
    for row in range(first, last):
        if interrupted(rows.watch, ROW_WORK + rows.samples.shape[1]):
            break
        sums = sweep(rows, row, loss, 1.0 / gamma)
        value += sums.shift + gamma * sums.log_total
    value = value / (last - first) + gamma * radius
    return Probe(gamma, value, value)


@step
def _search_gamma(
    rows: Rows,
    first: int,
    last: int,
    loss: Loss,
    radius: float,
    guess: float,
    reach: float,
    tol: float,
) -> tuple[Probe, int]:
    """The best gamma with bounds on the risk, and the sweeps used.

    The search first tries a bracket within the relative distance `reach` of `guess`.
    """
    span, widest = group_span(rows.facts, first, last, loss)
    at_zero = Probe(0.0, span.top, span.top)
    if radius >= span.rarity:
        return Probe(0.0 if radius > 0.0 else math.inf, span.top, span.top), 0
    # Hoeffding's lemma: past this gamma the tilted law is inside the ball, so the dual rises.
    largest = widest / math.sqrt(8.0 * radius)
    sweeps = 0
    if radius < NEGLIGIBLE_RADIUS:
        mean = _dual(rows, first, last, loss, 0.0, min(1e20 * widest, 1e308)).low
        most_added = widest * math.sqrt(0.5 * radius)
        if most_added <= tol * abs(mean):
            return Probe(largest, mean, mean + most_added), 1
        sweeps += 1

    is_bracketed = False
    left = middle = right = at_zero
    if guess > 0.0 and reach < 1.0:
        middle = _dual(rows, first, last, loss, radius, guess)
        sweeps += 1
        while reach < 1.0 and not is_bracketed:
            left = _dual(rows, first, last, loss, radius, guess * (1.0 - GOLDEN * reach))
            right = _dual(rows, first, last, loss, radius, guess * (1.0 + (1.0 - GOLDEN) * reach))
            sweeps += 2
            # The margin keeps rounding noise from passing for a bracket.
            is_bracketed = middle.high + 1e-14 * abs(middle.high) < min(left.low, right.low)
            reach *= 8.0
    if not is_bracketed:
        left = at_zero
        middle = _dual(rows, first, last, loss, radius, GOLDEN * largest)
        right = _dual(rows, first, last, loss, radius, largest)
        sweeps += 2
    section = Section(left, middle, right, math.inf)
    best, bound = at_zero, span.bottom
    for _ in range(_MAX_GAMMA_STEPS):
        if interrupted(rows.watch, 0):
            break
        for probe in (section.left, section.middle, section.right):
            if probe.high < best.high:
                best = probe
        bound = max(bound, min(section.outside, inside_bound(section)))
        gamma = next_position(section)
        if not best.high - bound > tol * abs(best.high) or gamma == section.middle.at:
            break
        section = narrowed(section, _dual(rows, first, last, loss, radius, gamma))
        sweeps += 1
    return Probe(best.at, min(bound, best.high), best.high), sweeps


@step
def _risk(
    rows: Rows, loss: Loss, radius: float, reach: float, tol: float, gammas: Array
) -> tuple[Probe, float]:
    """Bounds on the objective at x and the passes used. `gammas` is the start, and is updated."""
    count = gammas.shape[0]
    size = rows.facts.shape[0] // count
    # A narrower bracket than this would already meet the tolerance.
    reach = max(reach, 4.0 * math.sqrt(tol))
    low = high = passes = 0.0
    for group in range(count):
        if interrupted(rows.watch, ROW_WORK * size):
            break
        first, guess = group * size, gammas[group]
        found, sweeps = _search_gamma(rows, first, first + size, loss, radius, guess, reach, tol)
        gammas[group] = found.at
        low, high, passes = low + found.low, high + found.high, passes + sweeps
    return Probe(loss.x, low / count, high / count), passes / count


@entry(reads(2), reads(2), REAL, REAL, REAL, writes(1))
def risk_of_losses(
    losses: Array, weights: Array, radius: float, reach: float, tol: float, gammas: Array
) -> tuple[float, float, float, float]:
    """For a search over x run from Python: lower and upper bound, passes, rounding allowance."""
    watch = new_watch()
    rows = Rows(losses, weights, np.empty((losses.shape[0], FACTS)), watch)
    summarise(rows)
    allowance = rounding_allowance(losses.size)
    probe, passes = _risk(rows, IDENTITY, radius, reach, max(INNER_SHARE * tol, allowance), gammas)
    raise_if_interrupted(watch)
    return probe.low, probe.high, passes + SUMMARY_PASSES, allowance


@step
def _search_order(
    rows: Rows,
    costs: Loss,
    low: float,
    high: float,
    radius: float,
    tol: float,
    gammas: Array,
    out: Array,
) -> None:
    _, holding, backorder = costs
    allowance = rounding_allowance(rows.samples.size)
    tol = max(tol - allowance, 10.0 * allowance)
    unknown = Probe(low, 0.0, math.inf)
    section = Section(unknown, unknown, unknown, math.inf)
    best, bound, passes, reach = math.inf, 0.0, 0.0, 1.0
    for index in range(MAX_STEPS):
        x = (low, high, low + GOLDEN * (high - low))[index] if index < 3 else next_position(section)
        if index >= 3 and x == section.middle.at:
            break
        loss = Loss(x, holding, backorder)
        probe, used = _risk(rows, loss, radius, reach, INNER_SHARE * tol, gammas)
        if interrupted(rows.watch, 0):
            break
        passes += used
        if not probe.high >= best:
            best, out[DECISION] = probe.high, x
            for group in range(gammas.shape[0]):
                out[DECISION + 1 + group] = gammas[group]
        if index == 0:
            section = Section(probe, probe, probe, math.inf)
        elif index == 1:
            section = Section(section.left, section.left, probe, math.inf)
        elif index == 2:
            section = Section(section.left, probe, section.right, math.inf)
        else:
            section = narrowed(section, probe)
        left, middle, right, outside = section
        width = right.at - left.at if index else high - low
        # One way the objective falls no faster than the smaller cost. Unlike the chords, that
        # still certifies a kink between neighbouring doubles.
        gentle = min(left.low, middle.low, right.low) - min(holding, backorder) * width
        if index >= 2 or low == high:
            bound = max(bound, min(outside, max(inside_bound(section), gentle)))
            reach = 4.0 * width / (high - low)
        if not best - bound > tol * best:
            break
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
    """Solve each of J sample sets (J, K, M) at its radii (J, R)."""
    facts = np.empty((samples.shape[1], FACTS))
    gammas = np.empty(1 if shared else samples.shape[1])
    costs = Loss(0.0, holding, backorder)
    watch = new_watch()
    lead(watch, team)
    for case in range(samples.shape[0]):
        if interrupted(watch, 0):
            break
        rows = Rows(samples[case], weights, facts, watch)
        summarise(rows)
        low, high = order_range(facts, holding, backorder, lower, upper)
        for index in range(radii.shape[1]):
            if interrupted(watch, 0):
                break
            out = table[case, index]
            _search_order(rows, costs, low, high, radii[case, index], tol, gammas, out)
            out[PASSES] += SUMMARY_PASSES * (index == 0)
    raise_if_interrupted(watch)
