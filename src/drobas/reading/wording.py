"""Phrases shared by notes and error messages."""

from collections.abc import Iterable, Sequence

from drobas.errors import option


def quoted(text: object) -> str:
    """A user's text, shortened, with control characters made visible."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[object], most: int = 12) -> str:
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def either(name: str, values: Sequence[object], most: int = 6) -> str:
    """An option with each of the values that the user may choose from."""
    rest = " or another such" if len(values) > most else ""
    return " or ".join(option(name, value) for value in values[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
