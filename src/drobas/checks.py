"""Turning a caller's numbers into floats, with errors that name the cause."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any, TypeGuard

import numpy as np

from drobas.arrays import Array, Numbers
from drobas.errors import InputError

# Products and squares of numbers up to this size stay finite.
LARGEST = 1e100


def as_array(values: Numbers, name: str) -> Array:
    """A C-ordered float array with an axis or more. Never write to it: it may be the caller's."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"got {array.dtype.name}")
        if array is not values and _is_masked(values, array.ndim):
            raise TypeError("some entries are masked")
        return np.ascontiguousarray(array, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} must be real numbers in a regular array ({error}). "
            "Convert text to numbers and drop missing entries first."
        ) from None


def _is_masked(values: object, axes: int) -> bool:
    if axes > 1 and isinstance(values, list | tuple):
        return any(_is_masked(row, axes - 1) for row in values)
    return np.ma.is_masked(values)


def first_where(mask: Any) -> Any:
    """The index of the first true entry: an int for one axis, else a tuple."""
    index = tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))
    return index[0] if len(index) == 1 else index


def require_finite(array: Array, name: str) -> None:
    if array.size == 0:
        raise InputError(f"{name} is empty: there is no data. Pass at least one value.")
    if not np.abs(array).max() <= LARGEST:
        index = first_where(~(np.abs(array) <= LARGEST))
        value = array[index]
        if math.isfinite(value):
            raise InputError(
                f"{name} holds {value:g} at index {index}, beyond ±{LARGEST:g}. Use a larger unit."
            )
        kind = "NaN" if math.isnan(value) else f"an infinite value ({value})"
        raise InputError(f"{name} holds {kind} at index {index}. Drop or replace it.")


def require_non_negative(array: Array, name: str, remedy: str) -> None:
    if array.min() < 0:
        index = first_where(array < 0)
        raise InputError(
            f"{name} holds the negative value {array[index]:g} at index {index}. {remedy}"
        )


def as_finite_array(values: Numbers, name: str) -> Array:
    array = as_array(values, name)
    require_finite(array, name)
    return array


def as_number(value: Any, name: str, least: float = -LARGEST, most: float = LARGEST) -> float:
    """A float in [least, most]."""
    if type(value) is not float:
        if isinstance(value, np.ndarray | np.floating) and value.ndim == 0:
            # In single precision, the limits below would overflow.
            value = value.item()
        if type(value) is not int and not isinstance(value, numbers.Real):
            raise InputError(f"{name} must be one real number, not {type(value).__name__}.")
    if not least <= value <= most:
        if value < least and least > -LARGEST:
            raise InputError(f"{name} must be at least {least:g}, not {value}.")
        if value > most and most < LARGEST:
            raise InputError(f"{name} must be at most {most:g}, not {value}.")
        raise InputError(f"{name} must be a finite number within ±{LARGEST:g}, not {value}.")
    return float(value)


def as_positive(value: Any, name: str) -> float:
    number = as_number(value, name)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def is_count(value: object) -> TypeGuard[int]:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0


def unknown_name(kind: str, name: Any, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}.")
