"""Placing rows in time: on days, then in weeks or months."""

import numpy as np

from drobas.errors import InputError, option
from drobas.reading.dates import read_dates
from drobas.reading.kinds import says_total
from drobas.reading.table import Table
from drobas.reading.wording import counted

# A month that lacks only a holiday or two at the file's edge still counts as whole.
_LEAST_COVERAGE = 0.9


def date_rows(table: Table, column: int, order: str | None) -> tuple[Table, np.ndarray, np.ndarray]:
    """The table without subtotal rows, its days in order, and each row's index into those."""
    days, rows = read_dates(table, column, order)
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


def group_days(
    days: np.ndarray, trading: np.ndarray, period: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The first day of each period, and each day's index into those, or -1 to leave it out."""
    starts, kept = days, trading
    if period in ("week", "month"):
        if days.dtype.kind != "M":
            raise InputError(
                f"{option('period', period)} needs calendar dates, and the date column holds plain "
                f"numbers. Leave it out, or pass {option('date')} with another column."
            )
        starts, ends = _bounds(days, period)
        partial = _partial_periods(days[trading], starts[trading], ends[trading])
        kept = trading & ~np.isin(starts, partial)
        if not kept.any():
            raise InputError(
                f"The dates cover no whole {period}. Pass {option('period')} with a shorter one."
            )
        notes.extend(
            f"Left out the {period} of {start}, which the dates cover only in part."
            for start in partial
        )
    calendar = np.unique(starts[kept])
    return calendar, np.where(kept, np.searchsorted(calendar, starts), -1).astype(np.int32)


def _weekdays(days: np.ndarray) -> np.ndarray:
    """0 for Monday. Day 0 of datetime64 is a Thursday."""
    return (days.astype(np.int64) + 3) % 7


def _bounds(days: np.ndarray, period: str) -> tuple[np.ndarray, np.ndarray]:
    """For each day, the first day of its period and of the next."""
    if period == "week":
        mondays = days - _weekdays(days)
        return mondays, mondays + 7
    months = days.astype("datetime64[M]")
    return months.astype(days.dtype), (months + 1).astype(days.dtype)


def _partial_periods(days: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The starts of the first and last period, if the dates begin or end well inside them."""
    partial = []
    # With one date a period, the rows are already totals of whole periods.
    if len(np.unique(starts)) < len(days):
        for edge in (0, -1):
            span = np.arange(starts[edge], ends[edge])
            open_days = span[np.isin(_weekdays(span), _weekdays(days))]
            if np.mean((open_days >= days[0]) & (open_days <= days[-1])) < _LEAST_COVERAGE:
                partial.append(starts[edge])
    return np.unique(np.array(partial, dtype=days.dtype))
