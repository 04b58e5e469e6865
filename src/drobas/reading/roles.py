"""What each column is for, judged by its content and its name."""

import re
from collections import defaultdict
from enum import Enum, auto

import numpy as np

from drobas.errors import InputError, option
from drobas.reading.kinds import Kind, commonest_kind
from drobas.reading.numerals import parse_number
from drobas.reading.table import Cell, Table, as_label

_ID = r"(?:id|no|nr|nbr|num|number|nummer|code|key)"
_ITEM_NAME = re.compile(
    r"(?:item|sku|product|produkt|produit|producto|article|artikel|material|part|stock(?= ?code)"
    r"|ean|upc|gtin|store|shop|branch|filiale|outlet|site|location|warehouse|unique(?= id))"
    rf"(?: ?(?:{_ID}|name))?"
)
_DATE_NAME = re.compile(r"(?:.* )?(?:date|datum|fecha|datetime|timestamp)(?: key| id)?")
_INDEX_NAME = re.compile(r"index|idx|unnamed \d+")
# Columns that count rows, documents or time, and so never name an item.
_COUNTER_NAME = re.compile(
    r"row|line|obs|year|quarter|month|week|weekday|day|day of week|dow"
    rf"|hour|time|period|jahr|monat|woche|tag|(?:invoice|receipt|transaction)(?: ?{_ID})?"
    rf"|(?:order|row|line|week|day|period) ?{_ID}"
)
_ID_NAME = re.compile(rf"(?:.* )?{_ID}|zip|postcode|customer")
# A first column that counts up for this many rows is an index whatever its name.
_LEAST_COUNTING_ROWS = 6


class Role(Enum):
    DATE = auto()
    ITEM = auto()
    """Named as items are: sku, product, store."""
    LABEL = auto()
    """Other text or codes, which may name items."""
    COUNTER = auto()
    VALUE = auto()
    EMPTY = auto()


def words_of(name: str) -> str:
    """A column name as lower-case words: "OrderID" and "order_id" are both "order id"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).casefold()


def columns_by_role(table: Table) -> dict[Role, list[int]]:
    roles: dict[Role, list[int]] = defaultdict(list)
    for column in table.columns:
        roles[_role(table, column)].append(column)
    return roles


def choose_date(table: Table, candidates: list[int], name: str | None) -> int | None:
    if name is not None:
        return table.find(name, "date")
    if len(candidates) > 1:
        plain = [column for column in candidates if words_of(table.names[column]) == "date"]
        if len(plain) != 1:
            raise InputError(
                f"Several columns hold dates: {table.list_names(candidates)}. "
                f"Pass {option('date')} with the one to use."
            )
        return plain[0]
    return candidates[0] if candidates else None


def _role(table: Table, column: int) -> Role:
    sample = table.sample(column)
    kind = commonest_kind(sample)
    name = table.names[column]
    words = words_of(name)
    if sample and _ITEM_NAME.fullmatch(words) and not _has_fractions(sample):
        return Role.ITEM
    if kind is Kind.EMPTY:
        return Role.EMPTY
    if kind is Kind.DATE or _DATE_NAME.fullmatch(words):
        return Role.DATE
    # Fractions rule out a code, which keeps assets with tickers such as KEY or DAY.
    if kind is Kind.NUMBER and _has_fractions(sample):
        return Role.VALUE
    if _INDEX_NAME.fullmatch(words):
        return Role.LABEL if kind is Kind.TEXT else Role.COUNTER
    if _COUNTER_NAME.fullmatch(words) or name == "#":
        return Role.COUNTER
    if kind is Kind.TEXT or _ID_NAME.fullmatch(words):
        return Role.LABEL
    return Role.COUNTER if column == 0 and _first_column_counts_rows(table) else Role.VALUE


def _has_fractions(sample: list[Cell]) -> bool:
    return any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*%?", as_label(cell)) for cell in sample)


def _first_column_counts_rows(table: Table) -> bool:
    if len(table.columns) == 1 or len(table) < _LEAST_COUNTING_ROWS:
        return False
    cells = table.pool[table.codes[0, :1000]]
    numbers = np.array([parse_number(cell, "point") for cell in cells], dtype=float)
    return bool(numbers[0] in (0, 1) and (numbers == numbers[0] + np.arange(len(cells))).all())
