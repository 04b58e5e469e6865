"""Dates as people write them. The time of day and the time zone are dropped."""

import re
from datetime import date

import numpy as np
import pandas as pd

from drobas.errors import InputError, option
from drobas.reading.table import Table, as_label

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for length in (3, 4, len(name))
}
_TIME = re.compile(r"(?:T|,? )\d\d?:\d\d.*")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_YEAR, _NAME, _DAY = (
    r"(?P<y>\d{4}|\d\d)",
    r"(?P<m>[a-z]{3,9})\.?",
    r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?",
)
_UNAMBIGUOUS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<y>(?:19|20)\d\d)[-/](?P<m>\d\d?)",
        r"(?P<m>\d\d?)[-/](?P<y>(?:19|20)\d\d)",
        r"(?P<y>\d{4})-?w(?P<week>\d\d)",
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"{_NAME}[-/ ](?P<y>\d{{4}})",
    )
]
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30")
# The years 1954 to 2064. Smaller numbers are more likely to count periods.
_SERIAL_NUMBERS = (20_000, 60_000)


def is_date(text: str) -> bool:
    day = _TIME.sub("", text)
    return bool(_parse(day, "day-first") or _parse(day, "month-first"))


def read_dates(table: Table, column: int, order: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The column's different times in order, and each row's index into them, or -1 for none.

    The times are datetime64[D], or int64 where the column merely numbers the periods.
    """
    cells, (rows,) = table.distinct([column])
    days = np.array([_TIME.sub("", as_label(cell)) for cell in cells], dtype=object)
    merged, texts = pd.factorize(days)
    rows = merged.astype(np.int32)[rows]
    numbers = pd.to_numeric(texts, errors="coerce").astype(np.float64)
    numbered = np.abs(numbers) < 1e15
    if 2 * numbered.sum() > np.count_nonzero(texts):
        times, known = _from_numbers(np.where(numbered, numbers, np.nan), table.notes)
    else:
        order = order or _detect_order(table, column, texts, rows)
        times = np.array([_parse(text, order) for text in texts], dtype="datetime64[D]")
        known = ~np.isnat(times)
    calendar = np.unique(times[known])
    return calendar, np.where(known, np.searchsorted(calendar, times), -1).astype(np.int32)[rows]


def _parse(text: str, order: str) -> date | None:
    text = _WEEKDAY.sub("", text.strip().casefold())
    try:
        if found := _YEAR_LAST.fullmatch(text):
            day, month = found.group(1, 3) if order == "day-first" else found.group(3, 1)
            return date(_year(found[4]), int(month), int(day))
        for pattern in _UNAMBIGUOUS:
            if found := pattern.fullmatch(text):
                parts = found.groupdict()
                if "week" in parts:
                    return date.fromisocalendar(int(parts["y"]), int(parts["week"]), 1)
                month_number = _MONTHS.get(parts["m"]) or int(parts["m"])
                return date(_year(parts["y"]), month_number, int(parts.get("d", 1)))
    except ValueError:
        return None
    return None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)


def _detect_order(table: Table, column: int, texts: np.ndarray, rows: np.ndarray) -> str:
    proofs: dict[str, int] = {}
    doubtful = []
    for at, text in enumerate(texts):
        day_first, month_first = _parse(text, "day-first"), _parse(text, "month-first")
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


def _from_numbers(numbers: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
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
