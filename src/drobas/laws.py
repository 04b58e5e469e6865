"""Solving around a law that is known, with no posterior."""

import warnings
from functools import partial

import numpy as np

from drobas import api, inputs
from drobas.backends import choose_backend
from drobas.backends.base import Batch, LawBatch
from drobas.checks import as_number
from drobas.errors import DrobasWarning, InputError, option
from drobas.methods import DEFAULT_SAMPLES, METHODS
from drobas.models.known_law import KnownLaw, Laws
from drobas.problems import Problem
from drobas.problems.base import SeveralItems, SingleItem, Weights
from drobas.route import DEFAULT_TOL, Samples, is_exact, pose
from drobas.solution import Solution

# Its ball lies around the nominal law, and its radius is ε where nothing is left to learn.
_METHOD = METHODS["dro-bas"]


def solve_law(
    problem: Problem,
    law: Laws,
    radius: float,
    *,
    samples: Samples = "auto",
    seed: api.Seed = 0,
    backend: str = "auto",
    tol: float = DEFAULT_TOL,
) -> Solution:
    """Minimise the worst-case expected cost over a KL ball around a known law.

    That is the x that minimises

        sup { E_Q cost(x, ξ) : KL(Q ‖ law) <= radius }

    No samples are needed for one item under `norm`, `expon` or `poisson`, for a portfolio under
    normal returns, or for any problem under a discrete law with at most 100,000 outcomes.

    Args:
        problem: As in `solve`.
        law: A frozen scipy.stats law. For a vector it is a joint law, such as
            `multivariate_normal`, or a list with a law for each independent entry. A dict of
            laws is matched to the problem's labels.
        radius: The ball's radius, from 0.
        samples: N, "exact", or "auto": exact where that is possible, else 900. The gap certifies
            the problem on these samples, not the sampling error.
        seed: Seeds the sampling.
        backend: As in `solve`.
        tol: The gap to reach, relative to the size of the objective.

    Returns:
        The decision, its worst-case expected cost and the gap that proves it. A `DrobasWarning`
        says if the law is known to have a tail so heavy that the true worst case is infinite.

    Raises:
        InputError: If `law` is not a valid law or does not fit the problem, "exact" is asked for
            where there is no closed form, or another argument is invalid.
        SolverError: If a conic or registered backend gives no answer.
        BackendUnavailableError: If the backend is not installed or has no licence.

    Examples:
        >>> from scipy import stats
        >>> from drobas import Newsvendor, solve_law
        >>> round(solve_law(Newsvendor(3, 8), stats.norm(25, 10), radius=0.1).x, 3)
        32.645
        >>> solve_law(Newsvendor(1, 4), stats.poisson(6), radius=0).x
        8.0
    """
    radius, tol = as_number(radius, "radius", 0.0), api._tolerance(tol)
    known = KnownLaw(law)
    _require_matching(problem, known)
    batch = _ball(problem, known, radius, samples, seed, backend)
    if radius > 0 and (name := known.heavy_tail(partial(_grows_in_tail, problem, known))):
        warnings.warn(
            f"The {name} law has no moment generating function, so the true worst case of a cost "
            "that grows in its tail is infinite, and the sampled value grows with N. Compare "
            "results only at the same N, or use a law with a lighter tail.",
            DrobasWarning,
            stacklevel=2,
        )
    return api._solution(problem, batch, backend, tol)


def _require_matching(problem: Problem, known: KnownLaw) -> None:
    inputs.require_problem(problem)
    if problem.sample_dimension != known.dimension:
        wanted, given = map(inputs.described, (problem.sample_dimension, known.dimension))
        raise InputError(
            f"This {type(problem).__name__} needs a law of {wanted}, and law describes {given}. "
            "For a vector, pass a joint law or a list with one law for each entry."
        )


def _ball(
    problem: Problem, known: KnownLaw, radius: float, samples: Samples, seed: api.Seed, backend: str
) -> Batch | LawBatch:
    positions = problem._positions_in(known.labels, "the laws")
    wish = samples if isinstance(samples, str) else None
    if wish in ("auto", "exact") and (outcomes := known.outcomes()):
        values, masses = outcomes
        values, masses = values[masses > 0], masses[masses > 0]
        rows = inputs.sample_rows(problem, values if positions is None else values[:, positions])
        return Batch(rows, inputs.row_weights(masses, 1, len(masses)), np.array([[radius]]), False)
    if wish == "exact" and not is_exact(problem, known, _METHOD, "auto", backend):
        raise InputError(
            f"{option('samples', 'exact')} needs a closed form, and the "
            f"{choose_backend(backend, problem).name} backend has none for this law and this "
            f"{type(problem).__name__}. Give a sample count, such as {DEFAULT_SAMPLES}."
        )
    generators = map(inputs.generator, [seed])
    return pose(problem, [known], np.array([radius]), _METHOD, samples, generators, backend)


def _grows_in_tail(problem: Problem, known: KnownLaw, column: int, is_upper: bool) -> bool:
    """Whether the cost may grow without limit in this tail of one column of the law."""
    positions = problem._positions_in(known.labels, "the laws")
    form, entry = problem._kernel_form, positions.index(column) if positions else column
    if isinstance(form, SingleItem):
        return (form.backorder if is_upper else form.holding) > 0
    if isinstance(form, SeveralItems):
        holding, backorder = form.terms[:2, entry]
        return bool((backorder if is_upper else holding) > 0)
    if isinstance(form, Weights):
        return bool(form.floors[entry] < 0 if is_upper else form.caps[entry] > 0)
    return True
