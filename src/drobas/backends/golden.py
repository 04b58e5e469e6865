"""The adapter for golden-section search, which needs only the cost's values."""

import math

import numpy as np

from drobas.arrays import DECISION, GAP, PASSES, SIZE, VALUE, Array
from drobas.backends.base import Backend, Batch, new_table
from drobas.backends.newton import solve_single_item
from drobas.errors import InputError
from drobas.kernels.golden import MAX_STEPS, risk_of_losses
from drobas.kernels.section import GOLDEN, Probe, Section, inside_bound, narrowed, next_position
from drobas.problems import ConvexCost, Newsvendor, Problem

# An optimum of zero has no relative accuracy. The search goes on until the gap is this small a
# part of the cost at its first probes.
_SMALLEST_SIZE = 1e-18


class _CostSearch:
    """The search over x for a cost written in Python; the search over gamma stays compiled."""

    def __init__(self, problem: ConvexCost, batch: Batch, tol: float, out: Array) -> None:
        self.problem, self.batch, self.tol, self.out = problem, batch, tol, out
        self.gammas = np.zeros(batch.gamma_count)
        self.allowance = 0.0
        out[VALUE], out[PASSES] = math.inf, 0

    def probe(self, x: float, reach: float) -> Probe:
        samples, weights, radii, _ = self.batch
        losses = self.problem.cost(x, samples[0])
        low, high, passes, self.allowance = risk_of_losses(
            losses, weights, radii[0, 0], reach, self.tol, self.gammas
        )
        self.out[PASSES] += math.ceil(passes)
        if high < self.out[VALUE]:
            self.out[VALUE], self.out[DECISION], self.out[DECISION + 1 :] = high, x, self.gammas
            # Gains and losses may cancel in the value, but not in its rounding error.
            typical = np.average(np.abs(losses), weights=weights if weights.size else None)
            self.out[SIZE] = max(abs(high), 1e-3 * typical)
        return Probe(x, low, high)

    def run(self) -> None:
        lower, upper, out = self.problem.lower, self.problem.upper, self.out
        left, middle, right = (
            self.probe(x, 1.0) for x in (lower, lower + GOLDEN * (upper - lower), upper)
        )
        section = Section(left, middle, right, math.inf)
        first_size = max(abs(probe.high) for probe in (left, middle, right))
        bound = -math.inf
        for _ in range(MAX_STEPS):
            _require_convex(section, (self.tol + 1e-9) * first_size)
            bound = max(bound, min(section.outside, inside_bound(section)))
            out[SIZE] = max(out[SIZE], _SMALLEST_SIZE * first_size)
            out[GAP] = max(out[VALUE] - bound, 0.0) + self.allowance * abs(out[VALUE])
            x = next_position(section)
            if out[GAP] <= self.tol * out[SIZE] or x == section.middle.at:
                break
            reach = 4 * (section.right.at - section.left.at) / (upper - lower)
            section = narrowed(section, self.probe(x, reach))


def _require_convex(section: Section, slack: float) -> None:
    left, middle, right, _ = section
    if left.at < right.at:
        share = (middle.at - left.at) / (right.at - left.at)
        if middle.low > left.high + share * (right.high - left.high) + slack:
            raise InputError(
                f"The cost is not convex in x: at {middle.at:g} it lies above its chord from "
                f"{left.at:g} to {right.at:g}. Narrow the bounds to where it is convex."
            )


def _solve(problem: Problem, batch: Batch, tol: float) -> Array:
    if problem.dimension is None and isinstance(problem, Newsvendor):
        return solve_single_item("golden", problem, batch, tol)
    if not isinstance(problem, ConvexCost):
        raise InputError(
            f"The golden backend searches over one number, and this {type(problem).__name__} "
            'decides a vector. Use backend="newton" or "auto".'
        )
    table = new_table(problem, batch.radii, batch.gamma_count)
    for case, index in np.ndindex(batch.radii.shape):
        _CostSearch(problem, batch.single(case, index), tol, table[case, index]).run()
    return table


BACKENDS = (Backend("golden", _solve),)
