"""A DataFrame of results as aligned text or JSON. Users' text stays text in both."""

import json
import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from rich.cells import cell_len

from drobas.reporting.text import is_text_column, printable

_MOST_DECIMALS = 9


def as_json(frame: pd.DataFrame) -> str:
    """A list of objects, one to a line, with null for a missing number."""
    columns = [_json_values(column) for _, column in frame.items()]
    encode, names = json.JSONEncoder(allow_nan=False).encode, frame.columns.tolist()
    lines = (encode(dict(zip(names, row, strict=True))) for row in zip(*columns, strict=True))
    return "[\n" + ",\n".join(lines) + "\n]\n"


def _json_values(column: pd.Series) -> list[object]:
    values = column.astype(str) if column.dtype.kind == "M" else column
    return values.astype(object).where(column.notna(), None).tolist()


def as_table(frame: pd.DataFrame) -> str:
    # Rich's own tables take seconds for ten thousand rows, and cut cells to fit the terminal.
    columns = []
    for name, column in frame.items():
        cells = [name, *shown(column)]
        widths = [cell_len(cell) for cell in cells]
        widest = max(widths)
        padded = zip(cells, (" " * (widest - width) for width in widths), strict=True)
        is_left = is_text_column(column)
        columns.append([cell + pad if is_left else pad + cell for cell, pad in padded])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def as_cells(frame: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(zip(*(shown(column) for _, column in frame.items()), strict=True))


def shown(column: pd.Series) -> list[str]:
    """A column for people to read. Its numbers all have the same decimals."""
    if column.dtype.kind == "f":
        decimals = _decimals(column.to_numpy())
        return [_number(value, decimals) for value in column.tolist()]
    return [printable(text) for text in column.astype(str).tolist()]


def with_intervals(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Each named column as text, joined with the ends of its interval: "3.0 [2.8, 3.3]"."""
    joined = {}
    for name in names:
        widths = (frame[f"{name}_high"] - frame[f"{name}_low"]).to_numpy()
        decimals = _decimals(widths, 3) if (widths > 0).any() else _decimals(frame[name].to_numpy())
        rows = frame[[name, f"{name}_low", f"{name}_high"]].to_numpy().tolist()
        joined[name] = [_with_interval(value, low, high, decimals) for value, low, high in rows]
    return frame.assign(**joined)


def _with_interval(value: float, low: float, high: float, decimals: int) -> str:
    if low < high:
        return f"{_number(value, decimals)} [{_number(low, decimals)}, {_number(high, decimals)}]"
    return _number(value, decimals)


def _number(value: float, decimals: int) -> str:
    if math.isnan(value):
        return ""
    return f"{value:z.{decimals}f}" if decimals <= _MOST_DECIMALS else f"{value:.3e}"


def _decimals(values: np.ndarray, digits: int = 5) -> int:
    """Enough for so many digits of a typical value, or fewer if they show all values exactly."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return 0
    typical = max(np.median(sizes), sizes.max() / 1000)
    most = max(digits - 1 - math.floor(math.log10(typical)), 0)
    fewer = range(min(most, _MOST_DECIMALS))
    return next((few for few in fewer if (sizes.round(few) == sizes).all()), most)
