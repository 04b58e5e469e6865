"""Whole columns read as numbers, as dates or as the names of items.

What one cell leaves open, such as the decimal mark, is settled here by the other cells.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from drobas.errors import InputError, option
from drobas.reading.cells import (
    MISSING,
    as_label,
    parse_date,
    parse_number,
    says_total,
    without_time,
)
from drobas.reading.table import Table
from drobas.reading.wording import counted, listed, quoted

KEY_SEPARATOR = " / "
_BLANK = "(blank)"

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30")
# The years 1954 to 2064. Smaller numbers are more likely to count periods.
_SERIAL_NUMBERS = (20_000, 60_000)


def read_numbers(
    table: Table, columns: Sequence[int], decimal: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The columns' values, NaN where missing or bad, and a mask of the bad cells."""
    cells, indices = table.distinct(columns)
    decimal = decimal or _detect_decimal(table, [cell for cell in cells if isinstance(cell, str)])
    parsed = np.array([parse_number(cell, decimal) for cell in cells], dtype=object)
    bad = np.equal(parsed, np.array(None))
    return parsed.astype(np.float64)[indices], bad[indices]


def _detect_decimal(table: Table, texts: list[str]) -> str:
    proofs = _decimal_proofs(texts)
    if len(proofs) == 2:
        point, comma = (_locate(table, proofs[mark]) for mark in ("point", "comma"))
        raise InputError(
            f"The numbers mix decimal marks. {point}. {comma}. "
            f"Correct one, or pass {option('decimal', 'point')} or {option('decimal', 'comma')}."
        )
    decimal = next(iter(proofs), None) or _settle_doubtful_decimal(table, texts)
    if decimal == "comma":
        table.notes.append("Numbers have a decimal comma.")
    return decimal


def _decimal_proofs(texts: list[str]) -> dict[str, str]:
    """For each decimal mark, a cell that is a number under it alone."""
    proofs = {}
    for decimal, rival, mark, separator in (
        ("point", "comma", ".", ","),
        ("comma", "point", ",", "."),
    ):
        for text in texts:
            if (
                (mark in text or text.count(separator) > 1)
                and parse_number(text, decimal) is not None
                and parse_number(text, rival) is None
            ):
                proofs[decimal] = text
                break
    return proofs


def _settle_doubtful_decimal(table: Table, texts: list[str]) -> str:
    """The decimal mark where every number with a mark reads both ways, as 1,234 does."""
    numbers = [
        text
        for text in texts
        if text.casefold() not in MISSING and parse_number(text, "point") is not None
    ]
    doubtful = [
        text for text in numbers if ("," in text or "." in text) and re.search(r"[.,]\d{3}", text)
    ]
    if not doubtful:
        return "point"
    has_commas = any("," in text for text in doubtful)
    if not has_commas and table.delimiter == ",":
        return "point"
    samples = [cell for column in table.columns for cell in table.sample(column)]
    elsewhere = _decimal_proofs([cell for cell in samples if isinstance(cell, str)])
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    if not has_commas and table.delimiter != ";" and len(doubtful) == len(numbers):
        table.notes.append(
            f"The point in {quoted(doubtful[0])} is taken as a decimal point; "
            f"pass {option('decimal', 'comma')} if it separates thousands."
        )
        return "point"
    as_point, as_comma = (parse_number(doubtful[0], mark) for mark in ("point", "comma"))
    raise InputError(
        f"{_locate(table, doubtful[0])}, which may be {as_point:g} or {as_comma:g}. Pass "
        f"{option('decimal', 'point')} for the first "
        f"or {option('decimal', 'comma')} for the second."
    )


def _locate(table: Table, text: str) -> str:
    row, column = np.argwhere((table.pool == text)[table.codes].T)[0]
    return table.describe_cell(column, row)


def read_dates(
    table: Table, column: int, order: str | None
) -> tuple[Table, np.ndarray, np.ndarray]:
    """The table without subtotal rows, its days in order, and each row's index into those."""
    days, rows = _parse_dates(table, column, order)
    undated = np.flatnonzero(rows < 0).tolist()
    if not undated:
        return table, days, rows
    for row in undated:
        if not len(days) or not any(map(says_total, table.row(row))):
            raise InputError(
                f"{table.describe_cell(column, row)}, where a date such as 2024-12-31 is needed. "
                f"Correct or remove the row, or pass {option('date')} or {option('date_order')} "
                "if the dates were misread."
            )
    table.notes.append(
        f"Skipped {counted(len(undated), 'row')} of totals, "
        f"from row {table.row_numbers[undated[0]]} on."
    )
    return table.take_rows(rows >= 0), days, rows[rows >= 0]


def _parse_dates(table: Table, column: int, order: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The column's different times in order, and each row's index into them, or -1 for none.

    The times are datetime64[D], or int64 where the column merely numbers the periods.
    """
    cells, (rows,) = table.distinct([column])
    days = np.array([without_time(as_label(cell)) for cell in cells], dtype=object)
    merged, texts = pd.factorize(days)
    rows = merged.astype(np.int32)[rows]
    numbers = pd.to_numeric(texts, errors="coerce").astype(np.float64)
    numbered = np.abs(numbers) < 1e15
    if 2 * numbered.sum() > np.count_nonzero(texts):
        times, known = _dates_from_numbers(np.where(numbered, numbers, np.nan), table.notes)
    else:
        order = order or _detect_date_order(table, column, texts, rows)
        times = np.array([parse_date(text, order) for text in texts], dtype="datetime64[D]")
        known = ~np.isnat(times)
    calendar = np.unique(times[known])
    return calendar, np.where(known, np.searchsorted(calendar, times), -1).astype(np.int32)[rows]


def _detect_date_order(table: Table, column: int, texts: np.ndarray, rows: np.ndarray) -> str:
    proofs: dict[str, int] = {}
    doubtful = []
    for at, text in enumerate(texts):
        day_first, month_first = parse_date(text, "day-first"), parse_date(text, "month-first")
        if day_first and month_first:
            if day_first != month_first:
                doubtful.append(at)
        elif day_first or month_first:
            proofs.setdefault("day-first" if day_first else "month-first", at)

    def describe(at: int) -> str:
        return table.describe_cell(column, int(np.argmax(rows == at)))

    if len(proofs) == 2:
        raise InputError(
            f"The dates mix day-first and month-first. {describe(proofs['day-first'])}. "
            f"{describe(proofs['month-first'])}. Write them all one way, best as 2024-12-31."
        )
    # No country writes the month first with dots.
    if not proofs and any("." not in texts[at] for at in doubtful):
        raise InputError(
            f"{describe(doubtful[0])}, and no date shows whether the day or the month comes "
            f"first. Pass {option('date_order', 'day-first')} "
            f"or {option('date_order', 'month-first')}."
        )
    order = next(iter(proofs), "day-first")
    if proofs or doubtful:
        table.notes.append(f"Dates are {order}.")
    return order


def _dates_from_numbers(numbers: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Times written as 20241231, as spreadsheet serial numbers or as period numbers."""
    known = ~np.isnan(numbers)
    whole = np.floor(np.nan_to_num(numbers)).astype(np.int64)
    least, most = whole[known].min(), whole[known].max()
    if least >= 1900_00_00 and most < 2100_00_00:
        days = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
        return days.to_numpy().astype("datetime64[D]"), ~days.isna()
    if least >= _SERIAL_NUMBERS[0] and most < _SERIAL_NUMBERS[1]:
        notes.append("Dates are spreadsheet serial numbers, counted from 1900.")
        return _SPREADSHEET_EPOCH + whole, known
    if least >= 1e9:
        # Seconds since 1970 would each pass for a period of their own.
        return whole, np.zeros_like(known)
    return whole, whole == numbers


def read_items(table: Table, columns: list[int]) -> tuple[dict[str, list[str]], np.ndarray]:
    """Each key column's label for every item, and each row's item.

    Items are sorted, so that the order of the rows does not change the result.
    """
    keys: dict[str, np.ndarray] = {}
    items = np.zeros(len(table), dtype=np.int64)
    for column in columns:
        labels, ranks = _sorted_labels(table, column)
        items, pairs = pd.factorize(items * len(labels) + ranks, sort=True)
        earlier, own = np.divmod(pairs, len(labels))
        keys = {name: known[earlier] for name, known in keys.items()}
        keys[table.names[column]] = labels[own]
    return {name: labels.tolist() for name, labels in keys.items()}, items.astype(np.int32)


def _sorted_labels(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    labels, rows = table.labels(column)
    if (blank := labels == "").any():
        where = table.describe_cell(column, int(np.argmax(blank[rows])))
        table.notes.append(f"{where}. Such rows count under {quoted(_BLANK)}.")
        labels = np.where(blank, _BLANK, labels)
    folded = pd.Index([label.casefold() for label in labels], dtype=object)
    if folded.has_duplicates:
        twins = labels[folded == folded[folded.duplicated()][0]]
        table.notes.append(f"Names that differ in letter case stay apart, as {listed(twins)} do.")
    sort_keys = [_natural_order(label) for label in labels]
    order = sorted(range(len(labels)), key=sort_keys.__getitem__)
    return labels[order], np.argsort(order).astype(np.int32)[rows]


def _natural_order(label: str) -> tuple[str, str]:
    """A sort key under which store 2 comes before store 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label.casefold()), label
