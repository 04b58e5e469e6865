"""Keeping users' text inert wherever it is shown."""

import re
import unicodedata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_DIRECTION_OVERRIDES = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    """For a terminal: control characters are spelled out."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs") or char in _DIRECTION_OVERRIDES
        else char
        for char in text
    )


def spreadsheet_safe(text: str) -> str:
    """For a CSV cell: an apostrophe stops a spreadsheet from running it as a formula."""
    return "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def is_text_column(column: "pd.Series") -> bool:
    return column.dtype.kind not in "iufbM"


def as_csv(frame: "pd.DataFrame") -> str:
    """CSV whose every text cell is `spreadsheet_safe`."""
    texts = {
        name: column.map(
            {c: spreadsheet_safe(c) if isinstance(c, str) else c for c in column.unique()}
        )
        for name, column in frame.items()
        if is_text_column(column)
    }
    return frame.assign(**texts).to_csv(index=False, lineterminator="\n")


def plot_safe(text: str) -> str:
    """For Matplotlib, which reads text between dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")


def markdown_safe(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", printable(text))
