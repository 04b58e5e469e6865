"""Reading a study file, table by table, so that every error names the key it is about.

The keys of a law, model or problem are the parameters of its class, so there is no fixed schema.
"""

import json
import math
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from drobas.checks import is_count, unknown_name
from drobas.errors import InputError
from drobas.problems.constraints import Constraint
from drobas.reading import to_utf8

Item = TypeVar("Item")
REQUIRED: Any = object()
_EXAMPLES = files("drobas.study") / "examples"
_LARGEST_FILE = 16 * 2**20


def example_names() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in _EXAMPLES.iterdir())


def example_text(name: str) -> str:
    if name not in example_names():
        raise unknown_name("example", name, example_names())
    return (_EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")


def read_document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            content = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}). Check the path.") from None
    if len(content) > _LARGEST_FILE:
        raise InputError("this is too large to be a study file. Pass the TOML file, not data.")
    text, _ = to_utf8(content, None, remedy="Save the study as a UTF-8 text file.")
    return parse_document(text.decode())


def parse_document(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets are nested too deeply. Check the lists.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f" The line reads {text.split(chr(10))[int(place[1]) - 1][:80]!r}." if place else ""
        raise InputError(
            f'this is not valid TOML: {error}.{line} Write text in "straight quotes", numbers as '
            "in 0.5, and lists as in [1, 2]."
        ) from None


def as_key(name: str, value: object) -> str:
    """How messages name an option that a study file sets: `samples = "10x30"`."""
    if isinstance(value, tuple):
        value = "x".join(map(str, value))
    return name if value is None else f"{name} = {json.dumps(value)}"


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put `subject` in front of any InputError."""
    try:
        yield
    except InputError as error:
        if not subject:
            raise
        raise InputError(f"{subject}: {error}") from None


def wrong_type(wanted: str, value: Any) -> InputError:
    found = repr(value) if isinstance(value, str | list | int | float) else type(value).__name__
    found = {"True": "true", "False": "false", "dict": "a table"}.get(found, found)
    is_quoted_number = isinstance(value, str) and value.lstrip("-").replace(".", "", 1).isdigit()
    hint = " Write a number without quotes." if is_quoted_number else ""
    return InputError(f"expected {wanted}, not {found[:60]}.{hint}")


def text(value: Any) -> str:
    if not (isinstance(value, str) and value):
        raise wrong_type("text in quotes", value)
    return value


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise wrong_type("true or false", value)
    return value


def count(value: Any) -> int:
    if not is_count(value):
        raise wrong_type("a positive whole number", value)
    return int(value)


def number(value: Any) -> float:
    # TOML promises integers of 64 bits, and a far longer one would overflow a float.
    is_whole = type(value) is int and value.bit_length() < 64
    if not (is_whole or (type(value) is float and not math.isnan(value))):
        raise wrong_type("a number", value)
    return float(value)


def numbers(value: Any) -> Any:
    """A number, or lists of them, as written."""
    if isinstance(value, list):
        return [numbers(item) for item in value]
    number(value)
    return value


def constraints(value: Any) -> list[Constraint]:
    """One table or several, with the arguments of SciPy's LinearConstraint as their keys."""
    found = []
    # From 0, as the problem counts them when it names those in conflict.
    for at, table in enumerate(value if isinstance(value, list) else [value]):
        with about(f"constraint {at}"):
            section = Section(table)
            section.allow(Constraint._fields)
            if "lb" not in section and "ub" not in section:
                raise InputError("it has neither lb nor ub, so it limits nothing. Add one.")
            lower, upper = (
                section.get("lb", numbers, -math.inf),
                section.get("ub", numbers, math.inf),
            )
            found.append(Constraint(section.get("A", numbers), lower, upper))
    return found


class Section:
    def __init__(self, table: Any, path: str = "") -> None:
        self.table, self.path = table, path
        if not isinstance(table, dict):
            with about(path):
                raise wrong_type("a table of keys", table)

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def path_of(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def allow(self, keys: Iterable[str]) -> None:
        keys = list(keys)
        for key in self.table:
            if key not in keys:
                with about(self.path):
                    raise unknown_name("key", key, keys)

    def get(self, key: str, read: Callable[[Any], Item], default: Any = REQUIRED) -> Item:
        with about(self.path_of(key)):
            if key in self.table:
                return read(self.table[key])
            if default is REQUIRED:
                raise InputError("this key is missing, and it has no default. Add it.")
            return default

    def axis(self, key: str, read: Callable[[Any], Item], default: Any = REQUIRED) -> list[Item]:
        """One axis of the grid: a value, or a list of different ones."""

        def read_all(value: Any) -> list[Item]:
            items = [read(item) for item in (value if isinstance(value, list) else [value])]
            if not items:
                raise InputError("the list is empty. Give at least one value.")
            if len(set(items)) < len(items):
                repeated = next(item for item in items if items.count(item) > 1)
                raise InputError(f"{repeated!r} is listed twice. Remove one.")
            return items

        return self.get(key, read_all, default)

    def child(self, key: str) -> "Section":
        return Section(self.get(key, lambda table: table), self.path_of(key))

    def labelled(self, key: str) -> dict[str, "Section"]:
        """The tables [key.LABEL], by label."""
        tables = self.get(key, lambda tables: tables)
        is_nested = isinstance(tables, dict) and all(isinstance(t, dict) for t in tables.values())
        if not (is_nested and tables):
            raise InputError(
                f"{key}: put each {key}'s keys under a heading [{key}.LABEL], with a label of "
                "your choice."
            )
        return {label: Section(table, f"{key}.{label}") for label, table in tables.items()}

    def listed(self, key: str) -> list["Section"]:
        """The tables [[key]], numbered from 1 in messages."""
        tables, path = self.get(key, lambda tables: tables), self.path_of(key)
        if not (isinstance(tables, list) and tables):
            raise InputError(f"{path}: expected one or more tables, each headed [[{path}]].")
        return [Section(table, f"{path}[{at}]") for at, table in enumerate(tables, 1)]

    def kind(self, known: Iterable[str], noun: str, default: Any, shown: Iterable[str] = ()) -> str:
        """If `known` is too long to print, an error offers the nearest name and those `shown`."""
        kind, known = self.get("kind", text, default), list(known)
        if kind in known:
            return kind
        if shown:
            known = list(dict.fromkeys([*get_close_matches(kind.lower(), known, 1), *shown]))
        # Without the key the label stood in for it, perhaps because the key is misspelt.
        where = f"{self.path}.kind:" if "kind" in self else f"{self.path} has no key kind."
        raise InputError(f"{where} {unknown_name(noun, kind, known)}")
