"""Choosing the columns that hold demand, items and dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from drobas.errors import InputError, option
from drobas.reading.kinds import Kind, commonest_kind, kind_of
from drobas.reading.options import Layout
from drobas.reading.roles import Role, choose_date, columns_by_role, words_of
from drobas.reading.table import Table
from drobas.reading.wording import counted, listed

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


@dataclass(frozen=True)
class Selection:
    quantities: list[int]
    keys: list[int]
    date: int | None


def select_columns(table: Table, layout: Layout) -> Selection:
    """The columns that `layout` names, with the rest inferred where one choice is plain."""
    quantities = _find_all(table, layout.column, "column")
    one_item = _as_list(layout.by) == ["none"] and "none" not in table.names
    keys = [] if one_item else _find_all(table, layout.by, "by")
    roles = columns_by_role(table)
    date = choose_date(table, _without(roles[Role.DATE], quantities + keys), layout.date)
    named = quantities + keys + ([] if date is None else [date])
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
    selection = Selection(quantities, keys, date)
    _note(table, selection)
    return selection


def _as_list(names: str | Sequence[str] | None) -> list[str]:
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [str(names)]


def _find_all(table: Table, names: str | Sequence[str] | None, option_name: str) -> list[int]:
    return [table.find(name, option_name) for name in _as_list(names)]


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
        all(commonest_kind(table.sample(column)) is Kind.NUMBER for column in keys)
        and not any(_QUANTITY_NAME.fullmatch(words_of(table.names[column])) for column in values)
        and (date is None or not _repeats(table, [date]))
    ):
        raise InputError(
            f"It is unclear whether {table.list_names(keys)} holds item codes or demand. Pass "
            f"{option('column')} with each of {table.list_names(table.columns)} that holds demand."
        )


def _infer_quantities(
    table: Table, free: dict[Role, list[int]], keys: list[int], date: int | None
) -> list[int]:
    covariates = [
        column
        for column in free[Role.VALUE]
        if _COVARIATE_NAME.fullmatch(words_of(table.names[column]))
    ]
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
    words = {column: words_of(table.names[column]) for column in values + free[Role.EMPTY]}
    named = [column for column in values if _QUANTITY_NAME.fullmatch(words[column])]
    priced = any(_MONEY_NAME.fullmatch(words[column]) for column in values)
    lines = bool(keys) or (date is not None and _repeats(table, [date]))
    # On order lines without a key, another column of numbers may be the item's code.
    codes = [
        column for column in _without(values, named) if not _MONEY_NAME.fullmatch(words[column])
    ]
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
    items = sorted(words)
    totals = [column for column in items if words[column] in ("total", "grand total", "sum")]
    return _without(items, totals) if len(items) - len(totals) > 1 else items


def _note(table: Table, selection: Selection) -> None:
    quantities, keys = selection.quantities, selection.keys
    if len(quantities) > 1:
        text = f"Each of {counted(len(quantities), 'column')} is an item"
    else:
        text = f"Demand is column {table.list_names(quantities)}"
    if keys:
        text += f", by {table.list_names(keys)}"
    if selection.date is None:
        table.notes.append(f"{text}. With no dates, the rows are taken as oldest first.")
        used = quantities + keys
    else:
        table.notes.append(f"{text}, dated by {table.list_names([selection.date])}.")
        used = [*quantities, *keys, selection.date]
    if unused := _without(table.columns, used):
        table.notes.append(f"Columns not used: {table.list_names(unused)}.")
