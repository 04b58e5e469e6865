"""The arguments of a user's `function(x, samples)`, whether it is written in NumPy or in CVXPY."""

from collections.abc import Iterator
from contextlib import contextmanager

from drobas.arrays import Array, Numbers
from drobas.checks import as_array, as_number, is_count
from drobas.errors import InputError
from drobas.problems.base import Problem


def require_sample_dimension(width: object) -> None:
    if not (width is None or is_count(width)):
        raise InputError(
            "sample_dimension must be the length of one sample, or None if each is a number, "
            f"not {width!r}."
        )


def flat_samples(samples: Numbers, width: int | None) -> tuple[Array, tuple[int, ...]]:
    """The samples as a read-only (N,) or (N, width), and the shape that their losses take."""
    array = as_array(samples, "samples")
    if width is not None and array.shape[-1] != width:
        raise InputError(f"samples must have a last axis of {width}, not shape {array.shape}.")
    flat = array.reshape(-1) if width is None else array.reshape(-1, width)
    flat.flags.writeable = False
    return flat, array.shape if width is None else array.shape[:-1]


def checked_decision(x: Numbers, dimension: int | None) -> float | Array:
    """A float, or an array that the user's function is free to change."""
    if dimension is None:
        return as_number(x, "x")
    array = as_array(x, "x")
    if array.shape != (dimension,):
        raise InputError(f"x must have shape ({dimension},), not {array.shape}.")
    return array.copy()


@contextmanager
def sample_shape_noted(problem: Problem) -> Iterator[None]:
    """Add the likeliest cause to an error in the user's function."""
    try:
        yield
    except (ValueError, IndexError) as error:
        if problem.sample_dimension is None:
            error.add_note(
                "The function was given samples of shape (N,). If each sample is a vector of p "
                f"numbers, give {type(problem).__name__} sample_dimension=p."
            )
        raise
