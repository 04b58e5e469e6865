"""Scores any solver's x. It uses NumPy and SciPy alone, and none of the solvers' code."""

from typing import NamedTuple

import numpy as np

from drobas.arrays import Array
from drobas.comparison.cases import Case
from drobas.comparison.checker.single_item import SingleItem
from drobas.comparison.checker.vector import vector_objective


class Scores(NamedTuple):
    """One entry for each decision."""

    # The larger of the relative excess over `reference` and the relative constraint violation.
    error: Array
    # The optimum of a single-item problem; a proven lower bound on that of a vector problem.
    reference: Array
    # The most by which `reference` may lie below the optimum, relative as `error` is.
    reference_gap: Array


def score(case: Case, radii: Array, decisions: Array) -> Scores:
    """The scores of `decisions`, of shape (n, d), each for its entry of `radii`."""
    distinct, which = np.unique(radii, return_inverse=True)
    if case.problem.dimension is None:
        item = SingleItem(case)
        feasible = np.clip(decisions, item.lower, item.upper)
        values = item.evaluate(feasible[:, 0], radii)[0]
        lower = upper = item.minimise(distinct)[1]
        unit, cost_unit = item.unit, item.cost_unit
    else:
        objective = vector_objective(case)
        feasible = np.array([objective.project(x) for x in decisions])
        values = np.array([objective.evaluate(*at)[0] for at in zip(feasible, radii, strict=True)])
        best = [np.where(radii == radius, values, np.inf).argmin() for radius in distinct]
        lower, upper = np.transpose([objective.enclose(feasible[at], radii[at]) for at in best])
        unit, cost_unit = objective.unit, objective.cost_unit
    # An optimum of zero has no relative accuracy, so the size of the data stands in for it.
    size = np.where(np.abs(upper) > 1e-12 * cost_unit, np.abs(upper), cost_unit or 1.0)[which]
    excess = (values - lower[which]) / size
    violation = np.abs(decisions - feasible).max(axis=1) / (unit or 1.0)
    gap = np.maximum(upper - lower, 0.0)[which] / size
    return Scores(np.maximum(excess, violation), lower[which], gap)
