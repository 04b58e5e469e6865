"""A matrix of returns or prices: one column per asset, one row per period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drobas.errors import InputError, option
from drobas.reading.columns import read_dates, read_numbers
from drobas.reading.load import Source, load_table
from drobas.reading.options import Layout, ReadOptions
from drobas.reading.roles import Role, choose_date, columns_by_role
from drobas.reading.table import Table
from drobas.reading.wording import counted, quoted


@dataclass(frozen=True, eq=False)
class AssetMatrix:
    assets: Sequence[str]
    values: np.ndarray
    """Finite float64 of shape (periods, assets), oldest first."""
    dates: np.ndarray | None
    """Each row's datetime64[D], or its int64 where the date column numbers the periods."""
    notes: Sequence[str]
    warnings: Sequence[str] = ()


def read_assets(
    source: Source, layout: Layout | None = None, options: ReadOptions | None = None
) -> AssetMatrix:
    """Read every column of numbers as an asset. `date` names the date column where it is unclear.

    Nothing is filled in: a row in which any asset lacks a value is left out, with a note.
    """
    layout, options = layout or Layout(), options or ReadOptions()
    table = load_table(source, options)
    roles = columns_by_role(table)
    date_column = choose_date(table, roles[Role.DATE], layout.date)
    columns = [column for column in roles[Role.VALUE] if column != date_column]
    if not columns:
        raise InputError(
            f"None of {table.list_names(table.columns)} holds returns or prices. "
            "Give each asset a column of numbers, "
            f"or pass {option('delimiter')} or {option('header_row')} if the file was misread."
        )
    table.note_unused([*columns, date_column])
    dates = None
    if date_column is not None:
        table, dates = _sort_by_date(table, date_column, options.date_order)
    values, bad = read_numbers(table, columns, options.decimal)
    if len(found := np.argwhere(bad | np.isinf(values))):
        at, row = found[0]
        raise InputError(table.describe_bad_number(columns[at], row))
    complete = _complete_rows(table, columns, np.isnan(values))
    size = f"{counted(len(columns), 'asset')} over {counted(complete.sum(), 'period')}"
    if dates is None:
        table.notes.append(f"{size}. With no dates, the rows are taken as oldest first.")
    else:
        dates = dates[complete]
        table.notes.append(f"{size} from {dates[0]} to {dates[-1]}.")
    return AssetMatrix(
        assets=[table.names[column] for column in columns],
        values=np.ascontiguousarray(values.T[complete]),
        dates=dates,
        notes=tuple(table.notes),
    )


def _sort_by_date(table: Table, column: int, order: str | None) -> tuple[Table, np.ndarray]:
    table, days, rows = read_dates(table, column, order)
    by_date = np.argsort(rows, kind="stable")
    table = table.take_rows(by_date)
    if len(repeats := np.flatnonzero(np.diff(rows[by_date]) == 0)):
        first, second = table.row_numbers[repeats[0] : repeats[0] + 2]
        raise InputError(
            f"Rows {first} and {second} are both dated {days[rows[by_date[repeats[0]]]]}. "
            "Give one row per date and one column per asset."
        )
    return table, days


def _complete_rows(table: Table, columns: list[int], missing: np.ndarray) -> np.ndarray:
    complete = missing.sum(axis=0) == 0
    if complete.all():
        return complete
    gaps = missing.sum(axis=1)
    worst = f"{quoted(table.names[columns[gaps.argmax()]])} lacks the most ({gaps.max():,})"
    if not complete.any():
        raise InputError(f"No row has a value for every asset; {worst}. Remove sparse columns.")
    table.notes.append(
        f"Left out {counted((~complete).sum(), 'row')} in which an asset has no value; {worst}."
    )
    return complete
