"""Turning the x of an outside solver, conic or a user's, into a certified answer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from drobas.arrays import DECISION, GAP, PASSES, VALUE, Array
from drobas.backends import choose_backend
from drobas.backends.base import Backend, Batch
from drobas.backends.newton import NEWTON, kernels
from drobas.errors import SolverError
from drobas.models.base import GaussianLaw
from drobas.problems import Problem

Decider = Callable[[Problem, Batch, float], Any]
# The lower bound is ours, and must not use up the outside solver's tolerance.
_BOUND_SHARE = 0.01


def _feasible(problem: Problem, x: Any, name: str) -> Array:
    size = problem.dimension or 1
    try:
        decision = np.asarray(x, dtype=float).reshape(size)
    except (TypeError, ValueError):
        decision = np.array([math.nan])
    if not np.isfinite(decision).all():
        raise SolverError(f"{name} must return {size} finite number(s) as x, and returned {x!r}.")
    return problem._nearest_feasible(decision)


def _replace_answer(row: Array, x: Array, value: float, gammas: Any) -> None:
    """Put another x in a table row, keeping the row's lower bound."""
    row[GAP] = max(value - (row[VALUE] - row[GAP]), 0.0)
    row[VALUE], row[PASSES] = value, 0
    row[DECISION : DECISION + x.size], row[DECISION + x.size :] = x, gammas


def score_sampled(name: str, problem: Problem, batch: Batch, claimed: Any, row: Array) -> None:
    """Overwrite `row`, our own answer to a single problem, with the outside solver's."""
    x = _feasible(problem, claimed, name)
    losses = problem.cost(x if problem.dimension else x[0], batch.samples[0])
    gammas = np.empty(batch.gamma_count)
    value = kernels("risk").worst_case_risk(
        losses, batch.weights, batch.radii[0, 0], gammas, np.empty(losses.shape)
    )
    _replace_answer(row, x, value, gammas)


def score_gaussian(
    name: str, problem: Problem, law: GaussianLaw, radius: float, claimed: Any, row: Array
) -> None:
    x = _feasible(problem, claimed, name)
    deviation = kernels("vector.gaussian").deviation_of(law.covariance, x)
    multiple = math.sqrt(2 * radius)
    gamma = deviation / multiple if radius else math.inf
    _replace_answer(row, x, multiple * deviation - float(law.mean @ x), gamma)


def outside_backend(name: str, decide: Decider) -> Backend:
    """A backend whose x comes from `decide`, which gets one sample set at one radius."""

    def solve(problem: Problem, batch: Batch, tol: float) -> Array:
        places = list(np.ndindex(batch.radii.shape))
        decisions = [decide(problem, batch.single(*place), tol) for place in places]
        table = choose_backend("auto", problem).solve(problem, batch, _BOUND_SHARE * tol)
        for place, x in zip(places, decisions, strict=True):
            score_sampled(name, problem, batch.single(*place), x, table[place])
        return table

    return Backend(name, solve, decide=decide)


def solve_gaussian_outside(
    name: str,
    decide: Callable[[float], Any],
    problem: Problem,
    law: GaussianLaw,
    radii: Array,
    tol: float,
) -> Array:
    decisions = [decide(radius) for radius in radii]
    assert NEWTON.solve_exact is not None
    table = NEWTON.solve_exact(problem, law, radii, _BOUND_SHARE * tol)
    for radius, x, row in zip(radii, decisions, table, strict=True):
        score_gaussian(name, problem, law, radius, x, row)
    return table
