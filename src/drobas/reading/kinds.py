"""What a cell or a column holds, judged by its content."""

import re
from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache

from drobas.reading.dates import is_date
from drobas.reading.numerals import MISSING, parse_number
from drobas.reading.table import Cell

_TOTAL = re.compile(
    r"\b(?:(?:sub)?total[es]?|totaal|sum|summe|somme|suma|gesamt\w*|insgesamt)\b", re.IGNORECASE
)


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    TEXT = auto()


@lru_cache(maxsize=2**14)
def kind_of(cell: Cell) -> Kind:
    if not isinstance(cell, str):
        return Kind.NUMBER
    if cell.casefold() in MISSING:
        return Kind.EMPTY
    if parse_number(cell, "point") is not None or parse_number(cell, "comma") is not None:
        return Kind.NUMBER
    return Kind.DATE if is_date(cell) else Kind.TEXT


def commonest_kind(cells: Iterable[Cell]) -> Kind:
    """The kind of most filled cells, so that a few bad ones do not hide a column of numbers."""
    counts = Counter(map(kind_of, cells))
    kind = max((Kind.DATE, Kind.NUMBER, Kind.TEXT), key=lambda kind: counts[kind])
    return kind if counts[kind] else Kind.EMPTY


def says_total(cell: Cell) -> bool:
    # A formula such as =SUM(A1) is somebody's item name, not a label.
    return isinstance(cell, str) and not cell.startswith("=") and bool(_TOTAL.search(cell))
