"""What each column is for, judged by its content and its name, and which columns to read."""

import re
from collections import defaultdict
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
import pandas as pd

from drobas.errors import InputError, option
from drobas.reading.cells import Cell, Kind, as_label, commonest_kind, kind_of
from drobas.reading.columns import read_numbers
from drobas.reading.options import Layout
from drobas.reading.table import Table
from drobas.reading.wording import counted, listed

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
_QUANTITY_NAME = re.compile(
    r"(?:(?:order|sales|daily|weekly|total|unit) )?"
    r"(?:demand|quantity|qty|units|sales|sold|menge|anzahl|absatz|quantité|cantidad)"
    r"(?: (?:sold|ordered|units|qty))?"
)
# What forecasters keep beside demand: flags, the calendar and the weather.
_COVARIATE_NAME = re.compile(
    r"(?:is|has) .+|.+ (?:flag|indicator|dummy)|(?:(?:public|school|state|bank) )?holiday"
    r"|promo|promotion|discount|weekend|open|closed"
    r"|(?:(?:min|max|mean|avg) )?(?:temp|temperature|temperatur)(?: [cf])?"
    r"|wind(?: ?speed)?|clouds?(?: cover)?|rain(?:fall)?|precipitation|sunshine|humidity"
)
_MONEY_NAME = re.compile(r"(?:.* )?(?:price|cost|revenue|preis|umsatz|prix)")
_TOTAL_NAME = re.compile(r"total|grand total|sum")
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


def _named(table: Table, columns: Sequence[int], pattern: re.Pattern[str]) -> list[int]:
    return [column for column in columns if pattern.fullmatch(words_of(table.names[column]))]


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
    (numbers,), _ = read_numbers(table.take_rows(slice(1000)), [0], "point")
    return bool(numbers[0] in (0, 1) and (numbers == numbers[0] + np.arange(len(numbers))).all())


def select_columns(
    table: Table, layout: Layout
) -> tuple[list[int], list[int], int | None, list[int]]:
    """The columns of quantities, of item keys and of dates: as in `layout`, or else inferred."""
    quantities = [table.find(name, "column") for name in _as_list(layout.column)]
    one_item = _as_list(layout.by) == ["none"] and "none" not in table.names
    keys = [] if one_item else [table.find(name, "by") for name in _as_list(layout.by)]
    roles = columns_by_role(table)
    features = [table.find(name, "feature") for name in _as_list(layout.features)]
    date = choose_date(table, _without(roles[Role.DATE], quantities + keys), layout.date)
    named = features + quantities + keys + ([] if date is None else [date])
    if len(set(named)) < len(named):
        raise InputError(
            f"{option('column')}, {option('by')} and {option('date')} name one column twice. "
            "Give each its own."
        )
    free = {role: _without(roles[role], named) for role in Role}
    if not keys and not one_item:
        keys = free[Role.ITEM] or _infer_keys(table, free[Role.LABEL], date)
        if keys and not quantities:
            _refuse_doubtful_keys(table, keys, free[Role.VALUE], date)
    quantities = quantities or _infer_quantities(table, free, keys, date)
    if keys and len(quantities) > 1:
        raise InputError(
            f"Items named by {table.list_names(keys)} need one quantity column. "
            f"Pass {option('column')} with one name, "
            f"or {option('by', 'none')} for one item per column."
        )
    table.notes.append(_describe_selection(table, quantities, keys, date))
    table.note_unused([*features, *quantities, *keys, date])
    return quantities, keys, date, features


def _as_list(names: str | Sequence[str] | None) -> list[str]:
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [str(names)]


def _without(columns: Sequence[int], taken: Sequence[int]) -> list[int]:
    excluded = set(taken)
    return [column for column in columns if column not in excluded]


def _repeats(table: Table, columns: list[int]) -> bool:
    """Whether two rows agree in all of the columns."""
    rows = pd.DataFrame({column: table.labels(column)[1] for column in columns})
    return bool(rows.duplicated().any())


def _infer_keys(table: Table, labels: list[int], date: int | None) -> list[int]:
    """The column that names items, where none has a name such as "sku"."""
    if not labels or (date is not None and not _repeats(table, [date])):
        return []
    candidates = [column for column in labels if 1 < len(table.labels(column)[0]) < len(table)]
    if not candidates:
        return []
    if len(candidates) == 1 and date is not None and not _repeats(table, [date, *candidates]):
        return candidates
    raise InputError(
        f"It is unclear whether {table.list_names(candidates)} names the items. "
        f"Pass {option('by')} with each column that does, "
        f"or {option('by', 'none')} to take all rows together. "
        f"The columns are {table.list_names(table.columns)}."
    )


def _refuse_doubtful_keys(
    table: Table, keys: list[int], values: list[int], date: int | None
) -> None:
    """In "date,shop,online", the numbers under "shop" are demand and not the codes of shops."""
    if (
        all(table.kind(column) is Kind.NUMBER for column in keys)
        and not _named(table, values, _QUANTITY_NAME)
        and (date is None or not _repeats(table, [date]))
    ):
        raise InputError(
            f"It is unclear whether {table.list_names(keys)} holds item codes or demand. Pass "
            f"{option('column')} with each of {table.list_names(table.columns)} that holds demand."
        )


def _infer_quantities(
    table: Table, free: dict[Role, list[int]], keys: list[int], date: int | None
) -> list[int]:
    covariates = _named(table, free[Role.VALUE], _COVARIATE_NAME)
    values = _without(free[Role.VALUE], covariates)
    if covariates:
        finding = f"Judged by name, no demand is in {table.list_names(covariates)}"
        if not values:
            raise InputError(
                f"{finding}, and no other column could hold it. Check the file, or pass "
                f"{option('column')} with each column that is demand."
            )
        table.notes.append(f"{finding}. To choose the columns, pass {option('column')} with each.")
    if not values:
        example = table.describe_cell(table.columns[-1], 0)
        raise InputError(
            f"No column holds plain numbers that could be demand. {example}. "
            f"Pass {option('column')} with one of {table.list_names(table.columns)}, "
            f"or {option('delimiter')} or {option('header_row')} if the file was misread."
        )
    if sum(kind_of(table.names[column]) is Kind.DATE for column in values[:3]) > 1:
        raise InputError(
            f"The dates run across the columns: {listed(table.names, most=4)}. "
            "Transpose the table, so that each row is a date and each column an item."
        )
    named = _named(table, values, _QUANTITY_NAME)
    priced = _named(table, values, _MONEY_NAME)
    lines = bool(keys) or (date is not None and _repeats(table, [date]))
    # On order lines without a key, another column of numbers may be the item's code.
    codes = _without(values, named + priced)
    if len(named) == 1 and (keys or not lines or not codes):
        return named
    if lines and len(values) == 1 and not priced:
        return values
    if lines or named or priced:
        raise InputError(
            f"It is unclear which of {table.list_names(values)} is demand. Pass {option('column')} "
            f"with it, and {option('by')} with any column that names the items. "
            f"The columns are {table.list_names(table.columns)}."
        )
    # Empty columns stay, so that the result reports those items as unusable.
    items = sorted(values + free[Role.EMPTY])
    totals = _named(table, items, _TOTAL_NAME)
    return _without(items, totals) if len(items) - len(totals) > 1 else items


def _describe_selection(
    table: Table, quantities: list[int], keys: list[int], date: int | None
) -> str:
    if len(quantities) > 1:
        text = f"Each of {counted(len(quantities), 'column')} is an item"
    else:
        text = f"Demand is column {table.list_names(quantities)}"
    if keys:
        text += f", by {table.list_names(keys)}"
    if date is None:
        return f"{text}. With no dates, the rows are taken as oldest first."
    return f"{text}, dated by {table.list_names([date])}."
