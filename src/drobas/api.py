"""The public functions. Input is checked once, here."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from drobas import inputs
from drobas.arrays import DECISION, GAP, NO_WEIGHTS, PASSES, SIZE, VALUE, Array, Numbers
from drobas.backends import add_backend, choose_backend
from drobas.backends.base import Batch, is_certified
from drobas.backends.dispatch import solve_exact, solve_sampled
from drobas.backends.newton import kernels
from drobas.backends.outside import outside_backend
from drobas.checks import as_number
from drobas.errors import DrobasWarning, InputError
from drobas.methods import DEFAULT_SAMPLES, Method, get_method
from drobas.models import Model
from drobas.models.base import ExactLaw
from drobas.problems import Problem
from drobas.solution import INACCURATE, OPTIMAL, Solution, SolutionPath, WorstCase

DEFAULT_TOL = 1e-9
Samples = int | tuple[int, int] | str
Seed = int | np.random.Generator


def solve(
    problem: Problem,
    posterior: Model,
    epsilon: float,
    *,
    method: str = "dro-bas",
    samples: Samples = "auto",
    seed: Seed = 0,
    backend: str = "auto",
    tol: float = DEFAULT_TOL,
) -> Solution:
    """The decision with the least worst-case expected cost, given a posterior.

    Args:
        problem: A `Newsvendor`, `Portfolio` or `ConvexCost`.
        posterior: What a model's `update` returned.
        epsilon: The size of the ambiguity set; `posterior.epsilon_for(0.9)` is a principled one.
        method: "dro-bas", "bdro", "dro-bas-bound", "dro-bas-pp", "bayes" or "empirical".
        samples: N, a pair (K, M), "exact", or "auto": exact where the backend has a closed form,
            else 900. The gap certifies the problem on these samples, not the sampling error.
        seed: Seeds the sampling.
        backend: "auto", "newton", "golden", "clarabel", "ecos", "scs" or "mosek".
        tol: The gap to reach, relative to the size of the objective.
    """
    epsilons, tol = np.array([as_number(epsilon, "epsilon", 0.0)]), _tolerance(tol)
    _, table, name = _posterior_table(
        problem, posterior, epsilons, method, samples, seed, backend, tol
    )
    return _solution(problem, table[0], name, tol)


def solve_epsilons(
    problem: Problem,
    posterior: Model,
    epsilons: Numbers,
    *,
    method: str = "dro-bas",
    samples: Samples = "auto",
    seed: Seed = 0,
    backend: str = "auto",
    tol: float = DEFAULT_TOL,
) -> SolutionPath:
    """`solve` for many ε on one draw of samples."""
    epsilons, tol = inputs.radius_list(epsilons, "epsilons"), _tolerance(tol)
    found = _posterior_table(problem, posterior, epsilons, method, samples, seed, backend, tol)
    return _path(problem, *found, tol)


def solve_samples(
    problem: Problem,
    samples: Numbers,
    radius: float,
    *,
    weights: Numbers | None = None,
    shared_gamma: bool = False,
    backend: str = "auto",
    tol: float = DEFAULT_TOL,
) -> Solution:
    """Minimise the worst-case expected cost over a KL ball around the given samples.

    Args:
        samples: Shape (N,) for one ball, or (K, M) for the mean over K balls, which is BDRO if
            row k is drawn given the k-th posterior draw. Vector problems add a last axis d.
        radius: The ball's radius, from 0.
        weights: One for each sample; each row is scaled to sum to 1.
        shared_gamma: One dual variable for all rows, which is the DRO-BAS upper bound.

    The other arguments are as in `solve`.
    """
    radii, tol = np.empty((1, 1)), _tolerance(tol)
    radii[0, 0] = as_number(radius, "radius", 0.0)
    batch = _batch(problem, samples, radii, weights, shared_gamma)
    table, name = solve_sampled(problem, batch, backend, tol)
    return _solution(problem, table[0, 0], name, tol)


def solve_path(
    problem: Problem,
    samples: Numbers,
    radii: Numbers,
    *,
    weights: Numbers | None = None,
    shared_gamma: bool = False,
    backend: str = "auto",
    tol: float = DEFAULT_TOL,
) -> SolutionPath:
    """`solve_samples` for many radii. Each starts from the one before, so sorted is fastest."""
    radii, tol = inputs.radius_list(radii, "radii"), _tolerance(tol)
    batch = _batch(problem, samples, radii[None], weights, shared_gamma)
    table, name = solve_sampled(problem, batch, backend, tol)
    return _path(problem, radii.copy(), table[0], name, tol)


def worst_case(losses: Numbers, radius: float, *, weights: Numbers | None = None) -> WorstCase:
    """The largest mean of `losses` over all reweightings within a KL divergence of `radius`.

    At radius = -ln(1 - β) this is the entropic value at risk at level β.
    """
    array = inputs.finite_values(losses, "losses")
    if array.ndim != 1:
        raise InputError(f"losses must be a flat list of numbers, not of shape {array.shape}.")
    radius = as_number(radius, "radius", 0.0)
    gamma, worst = np.empty(1), np.empty((1, array.size))
    shares = inputs.row_weights(weights, 1, array.size)
    value = kernels("risk").worst_case_risk(array[None], shares, radius, gamma, worst)
    return WorstCase(value, gamma.item(), worst[0])


def register_backend(name: str, function: Callable[..., Any]) -> None:
    """Make a solver of your own usable as `backend=name`, and in `drobas compare`.

    It is called as `function(problem, samples, radius, weights=, shared_gamma=, tol=)` and returns
    x. `samples` has shape (K, M), with a last axis d for a vector problem; `weights` is None or
    (K, M) with rows summing to 1. drobas works out the value and the gap of that x.
    """
    if not (isinstance(name, str) and name and callable(function)):
        raise InputError("register_backend takes a name and a function, in that order.")

    def decide(problem: Problem, batch: Batch, tol: float) -> Any:
        weights = batch.weights.copy() if batch.weights.size else None
        samples, radius = batch.samples[0].copy(), float(batch.radii[0, 0])
        return function(
            problem, samples, radius, weights=weights, shared_gamma=batch.shared, tol=tol
        )

    add_backend(outside_backend(name, decide))


def exact_law_for(
    problem: Problem, posterior: Model, method: Method, samples: Any, backend: str
) -> ExactLaw | None:
    """The law to solve under without sampling, or None if `samples` calls for samples."""
    if not (isinstance(samples, str) and samples in ("auto", "exact") and method.uses_samples):
        return None
    law = method.exact_law(posterior)
    if law is not None and choose_backend(backend, problem).is_exact_for(problem):
        return law
    if samples == "auto":
        return None
    if law is None:
        lacking = f"{method.name} with {type(posterior).__name__}"
    elif choose_backend("auto", problem).is_exact_for(problem):
        lacking = f"this problem in the {backend} backend (newton has one)"
    else:
        lacking = f"this {'multi-item ' * bool(problem.dimension)}{type(problem).__name__}"
    raise InputError(
        f'samples="exact" needs a closed form, and there is no closed form for {lacking}. '
        f"Give a sample count, such as {DEFAULT_SAMPLES}."
    )


def _tolerance(tol: float) -> float:
    return as_number(tol, "tol", 1e-300, 1.0)


def _batch(
    problem: Problem, samples: Numbers, radii: Array, weights: Numbers | None, shared: bool
) -> Batch:
    rows = inputs.sample_rows(problem, samples)
    shares = NO_WEIGHTS if weights is None else inputs.row_weights(weights, *rows.shape[1:3])
    return Batch(rows, shares, radii, bool(shared))


def _posterior_table(
    problem: Problem,
    posterior: Model,
    epsilons: Array,
    method_name: str,
    samples: Any,
    seed: Seed,
    backend: str,
    tol: float,
) -> tuple[Array, Array, str]:
    """The radii, their table and the backend's name."""
    inputs.require_matching(problem, posterior)
    method = get_method(method_name)
    radii = method.radii(posterior, epsilons)
    if min(radii.tolist()) < 0:
        raise InputError(
            f"epsilon = {epsilons.min():.10g} is below epsilon_min = "
            f"{method.smallest_epsilon(posterior):.10g}, so the ambiguity set of {method.name} is "
            f"empty. Use at least that; posterior.epsilon_for(0.9) is "
            f"{posterior.epsilon_for(0.9):.4g}."
        )
    if (law := exact_law_for(problem, posterior, method, samples, backend)) is not None:
        return radii, *solve_exact(problem, law, radii, backend, tol)
    is_unset = isinstance(samples, str) and samples in ("auto", "exact")
    shape = method.shape(DEFAULT_SAMPLES if is_unset else samples, problem.dimension)
    if (warning := method.heavy_tail_warning(posterior)) and radii.any():
        warnings.warn(warning, DrobasWarning, stacklevel=3)
    drawn = method.draw(posterior, inputs.generator(seed), *shape)
    rows = inputs.finite_values(drawn, "The draw from this very diffuse posterior")
    batch = Batch(rows[None], NO_WEIGHTS, radii[None], method.shared_gamma)
    table, name = solve_sampled(problem, batch, backend, tol)
    return radii, table[0], name


def _warn_inaccurate(backend: str, gap: float, size: float, tol: float) -> None:
    warnings.warn(
        f"{backend} missed tol = {tol:g}: its answer is proven to within {gap:.2g} on an objective "
        f"of size {size:.3g}. Raise tol if that is enough.",
        DrobasWarning,
        stacklevel=4,
    )


def _solution(problem: Problem, row: Array, backend: str, tol: float) -> Solution:
    value, gap, size, passes, x, gamma = row[: DECISION + 2].tolist()
    first_gamma = DECISION + (problem.dimension or 1)
    if problem.dimension:
        x, gamma = row[DECISION:first_gamma], float(row[first_gamma])
    if row.size > first_gamma + 1:
        gamma = row[first_gamma:]
    if gap <= tol * size:
        return Solution(x, value, gamma, gap, OPTIMAL, backend, int(passes))
    _warn_inaccurate(backend, gap, size, tol)
    return Solution(x, value, gamma, gap, INACCURATE, backend, int(passes))


def _path(problem: Problem, radii: Array, table: Array, backend: str, tol: float) -> SolutionPath:
    first_gamma = DECISION + (problem.dimension or 1)
    certified = is_certified(table, tol)
    status = OPTIMAL if all(certified.tolist()) else INACCURATE
    if status == INACCURATE:
        missed = table[certified.argmin()]
        _warn_inaccurate(backend, missed[GAP], missed[SIZE], tol)
    return SolutionPath(
        radii,
        table[:, DECISION:first_gamma] if problem.dimension else table[:, DECISION],
        table[:, VALUE],
        table[:, first_gamma:] if table.shape[1] > first_gamma + 1 else table[:, first_gamma],
        table[:, GAP],
        certified,
        status,
        backend,
        table[:, PASSES].astype(int),
    )
