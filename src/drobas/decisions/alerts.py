"""Warnings that stay few, however many items or windows there are."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from drobas.errors import DrobasWarning, option
from drobas.reading.wording import counted, listed

MOST_SHOWN = 5
_LEAST_OBSERVATIONS = 3


def warn(message: str) -> None:
    warnings.warn(message, DrobasWarning, stacklevel=3)


def warn_of_first(messages: Sequence[str], advice: str = "") -> None:
    for message in messages[:MOST_SHOWN]:
        warn(message)
    if (rest := len(messages) - MOST_SHOWN) > 0:
        warn(f"Held back {counted(rest, 'more warning')} of this kind. {advice}".strip())


@contextmanager
def few_warnings() -> Iterator[None]:
    """Pass on only the first few different warnings of a loop of solves."""
    with _held_warnings() as messages:
        yield
    warn_of_first(messages)


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Pass warnings on when leaving, and put them in the yielded list for a page to repeat."""
    with _held_warnings() as messages:
        yield messages
    for message in messages:
        warn(message)


@contextmanager
def _held_warnings() -> Iterator[list[str]]:
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", DrobasWarning)
        yield messages
    messages.extend(dict.fromkeys(str(warning.message) for warning in caught))


def warn_of_short_histories(counts: Mapping[str, int]) -> None:
    """`counts` has the number of observations of each item that has an order."""
    if short := {name: count for name, count in counts.items() if count < _LEAST_OBSERVATIONS}:
        warn(
            f"There are too few observations of {listed(short, most=MOST_SHOWN)}. An order from "
            f"only {min(short.values())} rests on the prior, and can lie far from any sale. "
            f"Add data, or cap the order with {option('upper')}."
        )
