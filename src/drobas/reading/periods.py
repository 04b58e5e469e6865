"""From days to periods: those that are whole, those cut short, and those with no line."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from drobas.errors import InputError, option
from drobas.reading.cells import CLOCK
from drobas.reading.grid import Grid
from drobas.reading.options import Layout
from drobas.reading.selection import Selection
from drobas.reading.source import MAX_OBSERVATIONS, check_size
from drobas.reading.table import Table
from drobas.reading.wording import counted, either

# A month that lacks only a holiday or two at the file's edge still counts as whole.
_LEAST_COVERAGE = 0.9
# Holidays close up to this share of the days on which a business usually trades.
_MOST_HOLIDAYS = 0.05
_LENGTHS = {"day": 1, "week": 7, "month": 365.25 / 12}
_DAYS_COMPARED = 14


class Periods(NamedTuple):
    calendar: np.ndarray
    period: str | None
    places: np.ndarray
    """For each value of the grid, its index into `calendar`, or -1 to leave it out."""
    is_next: np.ndarray
    """For each value, whether it is in the first period after the last one with demand."""
    next_date: np.datetime64 | None


def choose_periods(grid: Grid, selection: Selection, layout: Layout) -> Periods:
    table, days = grid.table, grid.days
    assert days is not None
    trading = np.zeros(len(days), dtype=bool)
    trading[grid.times[grid.bad | ~np.isnan(grid.values)]] = True
    first, last = np.flatnonzero(trading)[[0, -1]]
    period = _period_of(days[: last + 1])
    if not selection.is_across and period == "day" and (clock := selection.clock()):
        times = grid.times[0]
        for edge, distances in ((first, times - first), (last, last - times)):
            if _is_partial_day(table, clock.at, distances, is_last=edge == last):
                trading[edge] = False
                table.warnings.append(
                    f"Left out {days[edge]}, as its lines cover only a part of the usual hours."
                )
    starts, period = _period_starts(days, layout.period), layout.period or period
    partial = _partial_periods(days[trading], layout.period)
    kept = trading & ~np.isin(starts, partial)
    if not kept.any():
        raise InputError(
            f"The dates cover no whole {period}. Pass {option('period')} with a shorter one."
        )
    table.notes.extend(
        f"Left out the {period} of {start}, which the dates cover only in part."
        for start in partial
    )
    calendar, lined = np.unique(starts[kept]), np.unique(starts[first : last + 1])
    if layout.zero_fill and period is None and days.dtype.kind == "M":
        raise InputError(
            f"{option('zero_fill', True)} cannot tell how long a period is. "
            f"Pass {either('period', ['day', 'week', 'month'])}."
        )
    if (period or layout.zero_fill) and len(absent := _absent_periods(lined, period)):
        if layout.zero_fill:
            calendar = np.union1d(calendar, absent)
        else:
            _report_absent(table, lined, absent, str(period))
    unit = layout.period or ("date" if calendar.dtype.kind == "M" else "period")
    table.notes.append(f"{counted(len(calendar), unit)} from {calendar[0]} to {calendar[-1]}.")
    ahead = starts[(days > days[last]) & (starts > calendar[-1])]
    places = np.where(kept, np.searchsorted(calendar, starts), -1).astype(np.int32)
    next_date = ahead[0] if len(ahead) and days.dtype.kind == "M" else None
    return Periods(
        calendar, period, places[grid.times], np.isin(starts, ahead[:1])[grid.times], next_date
    )


def _period_of(days: np.ndarray) -> str | None:
    """The period that the days are apart, allowing for gaps and for shifts around holidays."""
    if days.dtype.kind != "M":
        return None
    steps = np.diff(days).astype(int)
    for period, slack in (("month", 4), ("week", 0)):
        multiples = np.round(steps / _LENGTHS[period])
        fits = np.abs(steps - multiples * _LENGTHS[period]) <= slack
        if len(steps) and multiples.min() > 0 and fits.mean() >= 0.8:
            return period if multiples.min() == 1 else None
    return "day"


def _period_starts(days: np.ndarray, period: str | None) -> np.ndarray:
    if period not in ("week", "month"):
        return days
    if days.dtype.kind != "M":
        raise InputError(
            f"{option('period', period)} needs calendar dates, and the periods are only "
            f"numbered. Leave it out, or pass {option('date')} with a column of dates."
        )
    if period == "week":
        return days - _weekdays(days)
    return days.astype("datetime64[M]").astype(days.dtype)


def _weekdays(days: np.ndarray) -> np.ndarray:
    """0 for Monday. Day 0 of datetime64 is a Thursday."""
    return (days.astype(np.int64) + 3) % 7


def _partial_periods(days: np.ndarray, period: str | None) -> np.ndarray:
    """The starts of the first and last period, if the dates begin or end well inside them."""
    starts, partial = _period_starts(days, period), []
    # With one date a period, the rows are already totals of whole periods.
    if len(np.unique(starts)) < len(days):
        for start in (starts[0], starts[-1]):
            span = start + np.arange(31)
            span = span[_period_starts(span, period) == start]
            open_days = span[np.isin(_weekdays(span), _weekdays(days))]
            if np.mean((open_days >= days[0]) & (open_days <= days[-1])) < _LEAST_COVERAGE:
                partial.append(start)
    return np.unique(np.array(partial, dtype=days.dtype))


def _is_partial_day(table: Table, clock: int, distances: np.ndarray, is_last: bool) -> bool:
    """Whether the last day's lines end, or the first day's begin, at an hour when no others do.

    `distances` counts for each row the days between it and that day, and is negative to skip it.
    """
    is_near = (distances >= 0) & (distances <= _DAYS_COMPARED)
    labels, rows = table.take_rows(is_near).labels(clock)
    minutes = np.array([_minute(label) for label in labels])[rows] * (1 if is_last else -1)
    lines = pd.DataFrame({"day": distances[is_near], "minute": minutes}).dropna().drop_duplicates()
    own, others = (lines[(lines["day"] == 0) == is_own] for is_own in (True, False))
    usual = others.groupby("day")["minute"].agg(["max", "size"])
    end = own["minute"].max()
    if len(usual) < 2 or not (end < usual["max"].min() and len(own) < usual["size"].median()):
        return False
    later = (others["minute"] > end).sum()
    # A till with a few sales a day can fall quiet early by chance, and a meter cannot.
    is_telling = usual["max"].nunique() == 1 or later >= 5 * len(usual)
    return bool(is_telling and later > (1 - _LEAST_COVERAGE) * len(others))


def _minute(label: str) -> float:
    if found := CLOCK.search(label):
        hour = int(found[1]) % 12 + 12 * (found[3].lower() == "p") if found[3] else int(found[1])
        return 60 * hour + int(found[2])
    # A DataFrame's midnight is written as a bare date.
    return 60 * int(label) if label.isdecimal() else 0


def _absent_periods(starts: np.ndarray, period: str | None) -> np.ndarray:
    """The periods that lie between the given ones."""
    counts = np.round(np.diff(starts).astype(int) / _LENGTHS[period or "day"]).astype(int)
    check_size(counts.sum(), MAX_OBSERVATIONS, "periods")
    absent = [starts[:0]]
    for at in np.flatnonzero(counts > 1):
        steps = np.arange(1, counts[at])
        if period == "month":
            absent.append((starts[at].astype("datetime64[M]") + steps).astype(starts.dtype))
        else:
            absent.append(starts[at] + steps * _LENGTHS[period or "day"])
    return np.concatenate(absent)


def _report_absent(table: Table, calendar: np.ndarray, absent: np.ndarray, period: str) -> None:
    """A warning, or only a note where days off and holidays explain the gaps."""
    unexplained = len(absent)
    if period == "day" and len(calendar) >= len(absent):
        unexplained = np.isin(_weekdays(absent), _weekdays(calendar)).sum()
    is_usual = period == "day" and unexplained <= _MOST_HOLIDAYS * len(calendar)
    (table.notes if is_usual else table.warnings).append(
        f"{len(absent):,} of the {counted(len(calendar) + len(absent), period)} "
        f"{'has' if len(absent) == 1 else 'have'} no line, the first at {absent[0]}. Such a "
        f"{period} is taken as closed; pass {option('zero_fill', True)} to count it as zero demand."
    )
