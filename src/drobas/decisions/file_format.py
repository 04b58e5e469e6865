"""The keywords that say how a file is written."""

from collections.abc import Mapping
from typing import Any, TypedDict

from drobas.checks import unknown_name
from drobas.reading import ReadOptions


class FileFormat(TypedDict, total=False):
    """How a file is written. Whatever is left out is detected."""

    sheet: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_order: str | None
    header_row: int | None


class DemandFormat(FileFormat, total=False):
    """How a demand file is written and, with the prefix `costs_`, its cost file."""

    costs_sheet: str | None
    costs_encoding: str | None
    costs_delimiter: str | None
    costs_decimal: str | None
    costs_header_row: int | None


def require_known(keywords: Mapping[str, object], known: type) -> None:
    for name in keywords:
        if name not in known.__annotations__:
            raise unknown_name("file option", name, known.__annotations__)


def read_options(keywords: Mapping[str, Any], prefix: str = "") -> ReadOptions:
    return ReadOptions(**{name: keywords.get(prefix + name) for name in FileFormat.__annotations__})
