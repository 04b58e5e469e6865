"""What a backtest's summary says, in words."""

import math

import numpy as np
import pandas as pd

from drobas.decisions.differences import difference
from drobas.decisions.set_size import DEFAULT_CONFIDENCE
from drobas.reporting.bootstrap import LEAST_BLOCKS


def setting_name(row: pd.Series) -> str:
    if not math.isnan(row["confidence"]):
        return f"{row['method']} at confidence {row['confidence']:g}"
    return f"{row['method']} at ε = {row['epsilon']:g}" if row["epsilon"] else row["method"]


def verdict(summary: pd.DataFrame) -> list[str]:
    """The first row is the sample quantile."""
    baseline, rivals = summary.iloc[0], summary.iloc[1:]
    cheapest, steadiest = (rivals.loc[rivals[name].idxmin()] for name in ("mean", "deviation"))
    sentences = [_on_mean(baseline, cheapest), _on_deviation(baseline, steadiest)]
    is_default = (rivals["method"] == "dro-bas") & (rivals["confidence"] == DEFAULT_CONFIDENCE)
    sentences += [
        f"At its default confidence of {DEFAULT_CONFIDENCE:g}, dro-bas changes the sample "
        f"quantile's mean cost by {difference(row, 'mean')}, its deviation by "
        f"{difference(row, 'deviation')} and its fill rate from {baseline['fill_rate']:.1%} to "
        f"{row['fill_rate']:.1%}."
        for _, row in rivals[is_default].iterrows()
    ]
    if math.isnan(baseline["mean_low"]):
        sentences.append(
            f"Under {LEAST_BLOCKS**2} periods were tested: too few for intervals, or to trust "
            "these differences."
        )
    return sentences


def _on_mean(baseline: pd.Series, best: pd.Series) -> str:
    margin = f"a difference of {difference(best, 'mean')}"
    if best["extra_mean"] == 0:
        return (
            f"The plain sample quantile ties with {setting_name(best)} for the lowest mean cost, "
            f"{_rounded(best['mean'])}."
        )
    if best["extra_mean"] > 0:
        return (
            f"The plain sample quantile wins on mean cost: {_rounded(baseline['mean'])} against "
            f"{_rounded(best['mean'])} for the next best, {setting_name(best)}, {margin}."
        )
    return (
        f"The lowest mean cost is {_rounded(best['mean'])}, from {setting_name(best)}, against "
        f"{_rounded(baseline['mean'])} for the plain sample quantile, {margin}."
    )


def _on_deviation(baseline: pd.Series, best: pd.Series) -> str:
    if best["extra_deviation"] >= 0:
        return (
            "No cost is steadier than the plain sample quantile's, with a deviation of "
            f"{_rounded(baseline['deviation'])}."
        )
    return (
        f"The steadiest cost is from {setting_name(best)}: a deviation of "
        f"{_rounded(best['deviation'])} against {_rounded(baseline['deviation'])}, a difference "
        f"of {difference(best, 'deviation')}. Its mean cost is {_rounded(best['mean'])}."
    )


def _rounded(value: float) -> str:
    return np.format_float_positional(value, 5, fractional=False, trim="-")
