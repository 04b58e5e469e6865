"""Demand histories: one series per item, oldest first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from drobas.errors import InputError, option
from drobas.reading.columns import KEY_SEPARATOR, read_dates, read_items, read_numbers
from drobas.reading.features import align_features, read_features
from drobas.reading.load import Source, load_table
from drobas.reading.options import Layout, ReadOptions
from drobas.reading.roles import select_columns
from drobas.reading.source import MAX_OBSERVATIONS, check_size
from drobas.reading.table import Table
from drobas.reading.wording import counted

# A month that lacks only a holiday or two at the file's edge still counts as whole.
_LEAST_COVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Histories:
    """All items' observations in one flat array: item i has values[offsets[i]:offsets[i + 1]].

    Value k is dated `calendar[periods[k]]`, and `period` says how long a period is, whether the
    file's dates ran down its rows or across its columns. The calendar lacks the closed periods.

    Each name in `Layout.features` is a column of `features`, whose rows match `values`. A feature
    is the mean over the item's lines in the period, with yes and true as 1, and no and false as 0.
    In a wide file all items share it. Where an item has no line, it has the value on which all of
    the period's lines agree, and otherwise NaN. Final rows whose demand is empty are not
    observations: the first period among them gives `next_date` and `next_features`.
    """

    items: Sequence[str]
    """Names as written. Those from several key columns are joined by " / "."""
    values: np.ndarray
    """Finite float64, oldest first within each item. Missing observations are left out."""
    offsets: np.ndarray
    periods: np.ndarray
    """For each value, its index into `calendar`."""
    calendar: np.ndarray
    """Each period's first day as datetime64[D] or, without dates, its number as int64."""
    keys: Mapping[str, Sequence[str]]
    """For each key column of a long table, every item's label in it."""
    unusable: Mapping[int, str]
    """The cause, for each item that has no values."""
    notes: Sequence[str]
    warnings: Sequence[str]
    """What may make a result wrong, such as a column of numbers that was left out on a guess."""
    period: str | None
    """One of "day", "week" or "month". None without dates, or for steps such as quarters."""
    features: np.ndarray
    """Of shape (values, features), with NaN where the file gives none."""
    next_features: np.ndarray
    """Of shape (items, features), with NaN where the file gives none."""
    next_date: np.datetime64 | None
    """The first day of the period of `next_features`, if the file has and dates that period."""

    def __len__(self) -> int:
        return len(self.items)

    def __repr__(self) -> str:
        return f"Histories({counted(len(self), 'item')}, {counted(len(self.values), 'value')})"

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    def series(self, item: int) -> np.ndarray:
        return self.values[self.offsets[item] : self.offsets[item + 1]]


class _Series(NamedTuple):
    values: np.ndarray
    periods: np.ndarray
    offsets: np.ndarray

    def keep(self, mask: np.ndarray) -> "_Series":
        if mask.all():
            return self
        dropped_before = np.searchsorted(np.flatnonzero(~mask), self.offsets)
        return _Series(self.values[mask], self.periods[mask], self.offsets - dropped_before)


def read_histories(
    source: Source, layout: Layout | None = None, options: ReadOptions | None = None
) -> Histories:
    """Read demand from a bare column, from one column per item, or from a long table.

    Dated lines are summed per period, so returns are netted. A trading day with no line for an
    item counts as zero from the item's first line on. A period with an empty cell is left out.
    An item with a bad cell or no values is listed in `unusable`; if all are, InputError is raised.
    """
    layout, options = layout or Layout(), options or ReadOptions()
    table = load_table(source, options)
    quantities, key_columns, date, feature_columns = select_columns(table, layout)
    if date is not None:
        table, days, row_days = read_dates(table, date, options.date_order)
    elif layout.period is not None:
        raise InputError(
            f"{option('period', layout.period)} needs dates. "
            f"Pass {option('date')} with one of {table.list_names(table.columns)}."
        )

    # From here on, wide and long tables alike are a grid of values with an item for each.
    values, bad = read_numbers(table, quantities, options.decimal)
    if key_columns:
        keys, row_items = read_items(table, key_columns)
        names = [KEY_SEPARATOR.join(labels) for labels in zip(*keys.values(), strict=True)]
        items = row_items[np.newaxis]
    else:
        keys, names = {}, [table.names[column] for column in quantities]
        items = np.broadcast_to(np.arange(len(names), dtype=np.int32)[:, np.newaxis], values.shape)
    bad |= np.isinf(values)
    unusable = _describe_bad_cells(table, quantities, items, bad)
    _note_missing(table, quantities, np.isnan(values) & ~bad)
    trading_rows = (bad | ~np.isnan(values)).any(axis=0)
    if not trading_rows.any():
        raise InputError(
            f"There are no values in {table.list_names(quantities)}. "
            f"Pass {option('column')} with a column that holds demand."
        )
    if unusable:
        values[np.isin(items, list(unusable))] = np.nan

    if date is None:
        series = _in_row_order(values.ravel(), items.ravel(), len(names))
        calendar = np.arange(1, series.periods.max() + 2, dtype=np.int64)
        row_periods = pd.Series(items[0]).groupby(items[0]).cumcount().to_numpy()
        is_next = ~trading_rows & ~pd.Series(items[0]).duplicated(keep="last").to_numpy()
        next_date = None
    else:
        trading = np.zeros(len(days), dtype=bool)
        trading[row_days[trading_rows]] = True
        calendar, day_periods = _group_days(days, trading, layout.period, table.notes)
        unit = layout.period or ("date" if calendar.dtype.kind == "M" else "period")
        table.notes.append(f"{counted(len(calendar), unit)} from {calendar[0]} to {calendar[-1]}.")
        periods = np.broadcast_to(day_periods[row_days], values.shape)
        series = _sum_per_period(values, items, periods, len(names), len(calendar), table.notes)
        starts = _bounds(days, layout.period)[0] if layout.period in ("week", "month") else days
        ahead = starts[(days > days[trading][-1]) & (starts > calendar[-1])]
        next_date = ahead[0] if len(ahead) and days.dtype.kind == "M" else None
        row_periods, is_next = periods[0], np.isin(starts, ahead[:1])[row_days]
    series = series.keep(np.isfinite(series.values))
    if layout.window is not None:
        series = _latest(series, layout.window)
        table.notes.append(f"Kept each item's latest {counted(layout.window, 'observation')}.")

    for item in np.flatnonzero(np.diff(series.offsets) == 0).tolist():
        unusable.setdefault(item, "No period has a complete value. Fill in the empty cells.")
    if len(unusable) == len(names):
        raise InputError(next(iter(unusable.values())))
    features, next_features = align_features(
        read_features(table, feature_columns, options.decimal),
        items[0] if key_columns else None,
        row_periods,
        is_next,
        series.offsets,
        series.periods,
    )
    return Histories(
        items=names,
        values=series.values,
        offsets=series.offsets,
        periods=series.periods,
        calendar=calendar,
        keys=keys,
        unusable=unusable,
        notes=tuple(table.notes),
        warnings=(),
        period=layout.period if layout.period in ("week", "month") else _period_of(calendar),
        features=features,
        next_features=next_features,
        next_date=next_date,
    )


def _describe_bad_cells(
    table: Table, columns: list[int], items: np.ndarray, bad: np.ndarray
) -> dict[int, str]:
    """Each affected item's first bad cell."""
    at, rows = np.nonzero(bad)
    affected, firsts = np.unique(items[at, rows], return_index=True)
    return {
        item: table.describe_bad_number(columns[at[first]], rows[first])
        for item, first in zip(affected.tolist(), firsts, strict=True)
    }


def _note_missing(table: Table, columns: list[int], missing: np.ndarray) -> None:
    if count := int(missing.sum()):
        at, row = divmod(int(missing.argmax()), missing.shape[1])
        table.notes.append(
            f"{table.describe_cell(columns[at], row)}. A cell with no value is missing, not zero, "
            f"and its period is left out for that item ({counted(count, 'cell')} in all)."
        )


def _offsets(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def _places_within_items(offsets: np.ndarray) -> np.ndarray:
    return (np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))).astype(np.int32)


def _in_row_order(values: np.ndarray, items: np.ndarray, item_count: int) -> _Series:
    offsets = _offsets(np.bincount(items, minlength=item_count))
    return _Series(values[np.argsort(items, kind="stable")], _places_within_items(offsets), offsets)


def _sum_per_period(
    values: np.ndarray,
    items: np.ndarray,
    periods: np.ndarray,
    item_count: int,
    period_count: int,
    notes: list[str],
) -> _Series:
    """One slot for each item and period from the item's first on. A NaN spoils its slot."""
    inside = periods >= 0
    values, items, periods = values[inside], items[inside], periods[inside]
    first = np.full(item_count, period_count, dtype=np.int32)
    known = ~np.isnan(values)
    np.minimum.at(first, items[known], periods[known])
    offsets = _offsets(period_count - first)
    check_size(offsets[-1], MAX_OBSERVATIONS, "observations, zeros included")

    started = periods >= first[items]
    slots = ((offsets[:-1] - first)[items] + periods)[started]
    sums = np.bincount(slots, weights=values[started], minlength=offsets[-1])
    lined = int(np.count_nonzero(np.bincount(slots)))
    if lined < len(slots):
        notes.append(f"Summed {len(slots):,} quantities into {counted(lined, 'observation')}.")
    if lined < len(sums):
        notes.append(
            f"Counted {counted(len(sums) - lined, 'zero')} where an item has no line in a trading "
            "period after its first."
        )
    slot_periods = _places_within_items(offsets) + np.repeat(first, np.diff(offsets))
    return _Series(sums, slot_periods, offsets)


def _latest(series: _Series, window: int) -> _Series:
    ends = np.repeat(series.offsets[1:], np.diff(series.offsets))
    return series.keep(ends - np.arange(len(ends)) <= window)


def _group_days(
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


def _period_of(calendar: np.ndarray) -> str | None:
    if calendar.dtype.kind != "M":
        return None
    steps = np.diff(calendar).astype(int)
    if len(steps) and np.mean(steps % 7 == 0) >= 0.8 and np.median(steps) == 7:
        return "week"
    if len(steps) and steps.min() >= 25:
        return "month" if steps.min() <= 35 else None
    return "day"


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
