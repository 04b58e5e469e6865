"""A score's difference from the baseline, in words."""

import math

import numpy as np
import pandas as pd

from drobas.reporting.bootstrap import LEVEL


def difference(row: pd.Series, score: str) -> str:
    """From the row's columns extra_<score>, with _low and _high."""
    value, low, high = (row[f"extra_{score}{end}"] for end in ("", "_low", "_high"))
    if math.isnan(low):
        return _signed(value)
    doubt = ", so it could be chance" if low < 0 < high else ""
    return f"{_signed(value)} ({LEVEL:.0%} interval {_signed(low)} to {_signed(high)}{doubt})"


def _signed(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-", sign=True)
