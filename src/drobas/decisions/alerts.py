"""Warnings that stay few, however many items or windows there are."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from drobas.errors import DrobasWarning
from drobas.reading.wording import counted

MOST_SHOWN = 5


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
