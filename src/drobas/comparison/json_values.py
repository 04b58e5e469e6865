"""Checking the values of a user's JSON file, with errors that say where and what is wrong."""

import json
import math
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from drobas.arrays import Array
from drobas.checks import LARGEST, unknown_name
from drobas.errors import InputError
from drobas.reading.wording import quoted
from drobas.reporting.text import printable

_LONGEST_NAME = 200


@contextmanager
def about(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def as_object(
    given: Any, name: str, needed: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{name} must be a JSON object, in braces.")
    for key in given:
        if key not in (*needed, *optional):
            raise unknown_name("key", key[:_LONGEST_NAME], sorted({*needed, *optional}))
    for key in needed:
        if key not in given:
            raise InputError(f"{name} lacks the key {key!r}. Add it.")
    return given


def as_list(given: Any, key: str, limit: int) -> list[Any]:
    if not (isinstance(given, list) and given):
        raise InputError(f"{key!r} must be a list of at least one, in square brackets.")
    require_within(len(given), limit, key)
    return given


def as_numbers(given: Any, key: str, size: int, null: float = math.nan) -> Array:
    """One number for all entries, or one for each. JSON's null means `null`, unless that is NaN."""
    values = [
        null if each is None else each for each in (given if isinstance(given, list) else [given])
    ]
    are_numbers = all(
        type(each) in (int, float) and (abs(each) <= LARGEST or each == null) for each in values
    )
    if not are_numbers or len(values) not in (1, size):
        several = f" or a list of {size}" if size > 1 else ""
        raise InputError(
            f"{key!r} must be a finite number{several}, not {quoted(json.dumps(given))}."
        )
    return np.ones(size) * np.array(values, dtype=float)


def as_count(given: Any, key: str) -> int:
    """Some languages write every number with a decimal point."""
    if not (type(given) in (int, float) and 1 <= given <= LARGEST and given % 1 == 0):
        raise InputError(f"{key!r} must be a whole number from 1, not {quoted(json.dumps(given))}.")
    return int(given)


def as_name(given: Any, key: str) -> str:
    if not (isinstance(given, str) and 0 < len(given.strip()) <= _LONGEST_NAME):
        raise InputError(f"{key!r} must be a text of 1 to {_LONGEST_NAME} characters.")
    return printable(given.strip())


def as_choice(given: Any, key: str, known: Collection[str]) -> str:
    if (name := as_name(given, key)) not in known:
        raise unknown_name(key, name, known)
    return name


def require_distinct(names: Iterable[Hashable], remedy: str) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{quoted(name)} occurs {count} times. {remedy}")


def require_within(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(f"It is over the limit of {limit:,} {unit}. Make it smaller.")
