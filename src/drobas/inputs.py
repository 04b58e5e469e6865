"""The checks that the public functions make of their arguments."""

from typing import Any

import numpy as np

from drobas.arrays import NO_WEIGHTS, Array, Numbers
from drobas.backends.newton import kernels
from drobas.checks import (
    LARGEST,
    as_array,
    as_finite_array,
    first_where,
    require_finite,
    require_non_negative,
)
from drobas.errors import InputError
from drobas.methods import MAX_VALUES, require_within_memory
from drobas.models import Model
from drobas.problems import Problem

# The reciprocal of a smaller share of a row's weight would overflow in a sweep.
_SMALLEST_WEIGHT = 1e-280


def finite_values(values: Numbers, name: str) -> Array:
    # Before the conversion, which would copy a broadcast or memory-mapped array.
    if getattr(values, "size", 0) > MAX_VALUES:
        require_within_memory(values.size)
    array = as_array(values, name)
    if not (array.size and kernels("scan").all_within(array.ravel(), -LARGEST, LARGEST)):
        require_finite(array, name)
    return array


def require_problem(problem: Any) -> None:
    if Problem not in type(problem).__mro__:  # isinstance is slow on an abstract class.
        raise InputError(
            f"problem must be a Newsvendor, Portfolio or ConvexCost, not {type(problem).__name__}."
        )


def sample_rows(problem: Problem, samples: Numbers) -> Array:
    """The samples with shape (1, K, M), and a last axis d for a vector problem."""
    require_problem(problem)
    array = finite_values(samples, "samples")
    if problem.dimension is None:
        if array.ndim > 2:
            raise InputError(
                f"samples must have shape (N,) or (K, M) for this problem, not {array.shape}. "
                "For several items, give Newsvendor an array of costs."
            )
        return array.reshape(1, -1, array.shape[-1])
    width = problem.dimension
    if array.ndim not in (2, 3) or array.shape[-1] != width:
        raise InputError(
            f"samples must have shape (N, {width}) or (K, M, {width}) for this problem, "
            f"not {array.shape}."
        )
    assets, columns = getattr(problem, "assets", None), tuple(getattr(samples, "columns", ()))
    if isinstance(assets, tuple) and columns != assets and set(columns) == set(assets):
        raise InputError(
            "The columns of samples are the assets in another order. "
            "Pass samples[list(problem.assets)]."
        )
    return array.reshape(1, -1, *array.shape[-2:])


def row_weights(weights: Numbers | None, rows: int, length: int) -> Array:
    """Weights of shape (K, M) whose rows sum to 1."""
    if weights is None:
        return NO_WEIGHTS
    array = as_finite_array(weights, "weights")
    if array.shape not in ((length,), (rows, length)):
        wanted = f"({length},)" + (f" or ({rows}, {length})" if rows > 1 else "")
        raise InputError(f"weights must have shape {wanted}, one a sample, not {array.shape}.")
    require_non_negative(array, "weights", "Weights must be at least 0.")
    totals = array.sum(axis=-1, keepdims=True)
    if not totals.all():
        where = f" in row {first_where(totals[:, 0] == 0)}" if array.ndim == 2 else ""
        raise InputError(f"weights are all zero{where}. Give some sample a positive weight.")
    shares = np.divide(array, totals, out=np.empty((rows, length)))
    shares[shares < _SMALLEST_WEIGHT] = 0.0
    return shares


def radius_list(radii: Numbers, name: str) -> Array:
    array = finite_values(radii, name)
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, not of shape {array.shape}.")
    if not kernels("scan").all_within(array, 0.0, LARGEST):
        require_non_negative(array, name, "Each must be at least 0.")
    return array


def require_matching(problem: Problem, posterior: Any) -> None:
    require_problem(problem)
    if Model not in type(posterior).__mro__:
        raise InputError(
            "posterior must be a model, such as NormalGamma().update(data), not "
            f"{type(posterior).__name__}. To solve on samples of your own, use solve_samples."
        )
    posterior._require_proper()
    if problem.dimension != posterior._dimension():
        wanted, given = (
            "one number" if size is None else f"a vector of {size}"
            for size in (problem.dimension, posterior._dimension())
        )
        raise InputError(
            f"This {type(problem).__name__} needs a law of {wanted}, and the "
            f"{type(posterior).__name__} posterior describes {given}. Vector problems take "
            "NormalInverseWishart, with one column for each item or asset."
        )


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number >= 0 or a NumPy Generator, not {seed!r}."
        ) from None
