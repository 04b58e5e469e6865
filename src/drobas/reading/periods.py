"""From days to periods: those that are whole, those cut short, and those with no line."""

import numpy as np
import pandas as pd

from drobas.errors import InputError, option
from drobas.reading.cells import CLOCK
from drobas.reading.source import MAX_OBSERVATIONS, check_size
from drobas.reading.table import Table
from drobas.reading.wording import counted

# A month that lacks only a holiday or two at the file's edge still counts as whole.
_LEAST_COVERAGE = 0.9
# Holidays close up to this share of the days on which a business usually trades.
_MOST_HOLIDAYS = 0.05
_LENGTHS = {"day": 1, "week": 7, "month": 365.25 / 12}
_DAYS_COMPARED = 14


def period_of(days: np.ndarray) -> str | None:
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


def period_starts(days: np.ndarray, period: str | None) -> np.ndarray:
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


def partial_periods(days: np.ndarray, period: str | None) -> np.ndarray:
    """The starts of the first and last period, if the dates begin or end well inside them."""
    starts, partial = period_starts(days, period), []
    # With one date a period, the rows are already totals of whole periods.
    if len(np.unique(starts)) < len(days):
        for start in (starts[0], starts[-1]):
            span = start + np.arange(31)
            span = span[period_starts(span, period) == start]
            open_days = span[np.isin(_weekdays(span), _weekdays(days))]
            if np.mean((open_days >= days[0]) & (open_days <= days[-1])) < _LEAST_COVERAGE:
                partial.append(start)
    return np.unique(np.array(partial, dtype=days.dtype))


def is_partial_day(table: Table, clock: int, distances: np.ndarray, is_last: bool) -> bool:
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


def absent_periods(starts: np.ndarray, period: str | None) -> np.ndarray:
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


def report_absent(table: Table, calendar: np.ndarray, absent: np.ndarray, period: str) -> None:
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
