"""Turning the x of an outside solver, conic or a user's, into a certified answer."""

import math

import numpy as np

from drobas import kernels
from drobas.arrays import DECISION, GAP, PASSES, VALUE, Array
from drobas.backends.base import Backend, Batch, entry_at
from drobas.checks import LARGEST, as_array, require_finite
from drobas.errors import InputError, SolverError
from drobas.kernels.threads import raise_if_stopped
from drobas.models.base import GaussianLaw
from drobas.problems import Problem

# The lower bound is ours, and must not use up the outside solver's tolerance.
BOUND_SHARE = 0.01


def checked_losses(problem: Problem, x: float | Array, batch: Batch) -> Array:
    """The (K, M) losses on the batch's first sample set. They may be too large, but not NaN."""
    raise_if_stopped()
    samples, name = batch.samples[0].view(), f"The cost at x = {x:g}" if np.ndim(x) == 0 else "cost"
    samples.flags.writeable = False
    losses = as_array(problem.cost(x, samples), name)
    if losses.shape != samples.shape[:2]:
        raise InputError(
            f"{type(problem).__name__}.cost must return one loss for each sample: an array of "
            f"shape {samples.shape[:2]} for samples of shape {samples.shape}, not {losses.shape}."
        )
    if batch.weights.size:
        losses = np.where(batch.weights > 0, losses, losses.flat[batch.weights.argmax()])
    if not losses.min() >= -LARGEST:
        require_finite(np.minimum(losses, LARGEST).ravel(), name)
    return losses


def solve_and_score(
    outside: Backend, prover: Backend, problem: Problem, batch: Batch, tol: float
) -> Array:
    """The table of the decisions of `outside`, with the lower bounds of `prover`."""
    assert outside.decide is not None
    entries = {place: batch.part(*entry_at(*place)) for place in np.ndindex(batch.radii.shape)}
    decisions = {}
    for place, entry in entries.items():
        raise_if_stopped()
        decisions[place] = outside.decide(problem, entry, tol)
    table = prover.solve(problem, batch, BOUND_SHARE * tol)
    for place, entry in entries.items():
        score_sampled(outside.name, problem, entry, decisions[place], table[place])
    return table


def score_sampled(
    name: str, problem: Problem, batch: Batch, claimed: object, row: Array
) -> tuple[Array, Array]:
    """Put the claimed x in `row`, which keeps its lower bound. Return x's losses and worst case."""
    x = _feasible(problem, claimed, name)
    losses = checked_losses(problem, x if problem.dimension else float(x[0]), batch)
    if losses.max() > LARGEST:
        raise SolverError(f"{name} returned an x whose cost is infinite. Narrow the bounds.")
    gammas, worst = np.empty(batch.gamma_count), np.empty(losses.shape)
    value = kernels.risk.worst_case_risk(losses, batch.weights, batch.radii[0, 0], gammas, worst)
    _replace_answer(row, x, value, gammas)
    return losses, worst


def score_gaussian(
    name: str, problem: Problem, law: GaussianLaw, radius: float, claimed: object, row: Array
) -> None:
    x = _feasible(problem, claimed, name)
    deviation = kernels.vector.gaussian.deviation_of(law.covariance, x)
    multiple = math.sqrt(2 * radius)
    gamma = deviation / multiple if radius else math.inf
    # The loss is affine in the returns, so its mean is the loss at their mean.
    _replace_answer(row, x, multiple * deviation + float(problem.cost(x, law.mean)), gamma)


def _feasible(problem: Problem, x: object, name: str) -> Array:
    size = problem.dimension or 1
    try:
        decision = np.asarray(x, dtype=float).reshape(size)
    except (TypeError, ValueError):
        decision = np.array([math.nan])
    if not np.isfinite(decision).all():
        raise SolverError(f"{name} must return {size} finite number(s) as x, and returned {x!r}.")
    return np.asarray(problem.nearest_feasible(decision), dtype=float).reshape(size)


def _replace_answer(row: Array, x: Array, value: float, gammas: float | Array) -> None:
    row[GAP] = max(value - (row[VALUE] - row[GAP]), 0.0)
    row[VALUE], row[PASSES] = value, 0
    row[DECISION : DECISION + x.size], row[DECISION + x.size :] = x, gammas
