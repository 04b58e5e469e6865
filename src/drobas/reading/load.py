"""From a path, standard input or a DataFrame to a table of named columns and rows of data."""

import os
from collections import Counter
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from drobas.errors import InputError, option
from drobas.reading.cells import as_label
from drobas.reading.delimited import read_delimited
from drobas.reading.options import ReadOptions
from drobas.reading.source import read_bytes
from drobas.reading.table import Table
from drobas.reading.trimming import drop_footer, split_header
from drobas.reading.wording import counted, quoted
from drobas.reading.workbook import ZIP_SIGNATURE, read_workbook

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series


def load_table(source: Source, options: ReadOptions) -> Table:
    if isinstance(source, pd.Series):
        source = source.to_frame("demand" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        origin, form = "a DataFrame", ""
        table = _drop_blank_rows(_read_frame(source), origin)
    elif isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        origin = "standard input" if path == "-" else repr(path)
        table, description = _read_file(path, options)
        form = f" ({description})"
        table = split_header(_drop_blank_rows(table, origin), options.header_row)
    else:
        raise InputError(
            f"Cannot read a table from a {type(source).__name__}. "
            "Pass a path, a pandas DataFrame or a Series."
        )
    if not len(table):
        raise InputError(
            f"There are no rows of data in {origin}, only {table.list_names(table.columns)}. "
            f"Check the export, or pass {option('header_row', 0)} if that row is data."
        )
    table = _name_every_column(drop_footer(table))
    table.notes.insert(0, f"Read {counted(len(table), 'row')} from {origin}{form}.")
    return table


def _read_file(path: str, options: ReadOptions) -> tuple[Table, str]:
    content = read_bytes(path)
    if content.startswith(ZIP_SIGNATURE):
        return read_workbook(content, options.sheet)
    if options.sheet is not None:
        raise InputError(
            f"{option('sheet')} needs an XLSX workbook, and the input is text. Leave it out."
        )
    return read_delimited(content, options)


def _read_frame(frame: pd.DataFrame) -> Table:
    """The frame's columns, after those levels of its index that say more than a row's place."""
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    columns = [
        ("index" if level.name is None else level.name, level)
        for level in levels
        if (level.name is not None or index.nlevels > 1 or level.dtype.kind not in "iu")
        and (level.name is None or level.name not in frame.columns)
    ]
    columns += frame.items()
    codes = np.empty((len(columns), len(frame)), dtype=np.int32)
    pools = [np.empty(0, dtype=object)]
    pooled = 0
    for at, (_, values) in enumerate(columns):
        column_codes, pool = pd.factorize(values)
        codes[at] = np.where(column_codes < 0, -1, column_codes + pooled)
        pools.append(_as_objects(pool))
        pooled += len(pool)
    table = Table.from_codes(np.concatenate(pools), codes)
    return replace(table, names=[_column_name(name) for name, _ in columns])


def _as_objects(values: pd.Index) -> np.ndarray:
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if isinstance(values, pd.DatetimeIndex):
        # Local time as text, made in bulk: a Timestamp for each order line is slow.
        local = values.tz_localize(None).to_numpy()
        return np.datetime_as_string(local, unit="auto").astype(object)
    return values.to_numpy(dtype=object)


def _column_name(label: object) -> str:
    return " / ".join(map(str, label)) if isinstance(label, tuple) else str(label).strip()


def _drop_blank_rows(table: Table, origin: str) -> Table:
    filled = np.asarray(table.codes.any(axis=0))
    if not filled.any():
        raise InputError(f"There is no data in {origin}: it is empty. Check the export.")
    if filled.all():
        return table
    table.notes.append(f"Skipped {counted(len(table) - filled.sum(), 'blank row')}.")
    return table.take_rows(filled)


def _name_every_column(table: Table) -> Table:
    """Drop columns with neither name nor content, and give the others different names."""
    kept = [at for at in table.columns if table.names[at] or table.codes[at].any()]
    names = []
    seen: Counter[str] = Counter()
    for column in kept:
        name = as_label(table.names[column]) or f"unnamed {column + 1}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if repeated := [name for name, count in seen.items() if count > 1]:
        table.notes.append(
            f"Columns that share a name are numbered, as in {quoted(repeated[0] + ' (2)')}."
        )
    codes = table.codes if len(kept) == len(table.codes) else table.codes[kept]
    return replace(table, codes=codes, names=names)
