"""Reducing a folder's rows to one line for each cell, a chunk at a time."""

from typing import Any

import numpy as np
import pandas as pd

from drobas.arrays import Array
from drobas.study.folder import Folder
from drobas.study.grid import Setting, Study
from drobas.study.rows import STATUSES

SETTING_COLUMNS = list(Setting._fields)
CURVE_COLUMNS = ["method", "samples", "backend"]


def cells_of(study: Study) -> pd.DataFrame:
    """The curve and ε of each of a seed's rows, in their order."""
    return pd.DataFrame(
        [{**c.labels, "epsilon": epsilon} for c in study.curves for epsilon in c.epsilons]
    )


def summarise(folder: Folder) -> pd.DataFrame:
    cells = cells_of(folder.study)
    parts = [
        pd.DataFrame({**setting._asdict(), **cells, **_statistics(folder, index)})
        for index, setting in enumerate(folder.study.settings)
    ]
    return pd.concat(parts, ignore_index=True)


@np.errstate(invalid="ignore", divide="ignore")  # A cell with too few solved seeds is NaN.
def _statistics(folder: Folder, setting: int) -> dict[str, Any]:
    """Over the seeds with a decision. The variance is the paper's: within seeds plus between."""
    averaged = [*folder.study.decision_columns, "value", "seconds"]
    names = ["cost_mean", "cost_variance", *averaged]
    totals = np.zeros((len(names), folder.study.solves_per_seed))
    counts = np.zeros((len(STATUSES), folder.study.solves_per_seed), dtype=int)
    for chunk in folder.chunks(setting):
        rows = folder.read(chunk, ["status", *names])
        totals += [np.nansum(rows[name], axis=0) for name in names]
        counts += [(rows["status"] == code).sum(axis=0) for code in range(len(STATUSES))]
    solved = counts[0] + counts[1]
    mean, within, *averages = totals / solved
    between, of_variance, joint = _spreads(folder, setting, mean, within, solved)
    return {
        **dict(zip(STATUSES, counts, strict=True)),
        "mean": mean,
        "variance": within + np.where(solved > 1, between, 0),
        "mean_se": np.sqrt(between / solved),
        "variance_se": np.sqrt(of_variance / solved),
        "se_correlation": np.clip(joint / np.sqrt(between * of_variance), -1, 1),
        **dict(zip(averaged, averages, strict=True)),
    }


def _spreads(
    folder: Folder, setting: int, mean: Array, within: Array, solved: Array
) -> tuple[Array, Array, Array]:
    """The variances over seeds of their shares in the mean and in the variance, and the covariance.

    This second pass works about the means, so that large costs lose no digits.
    """
    sums = np.zeros((3, len(mean)))
    for chunk in folder.chunks(setting):
        rows = folder.read(chunk, ["cost_mean", "cost_variance"])
        offset = rows["cost_mean"] - mean
        share = rows["cost_variance"] - within + offset**2
        sums += np.nansum([offset**2, share**2, offset * share], axis=1)
    # The shares in the variance have the mean sums[0] / solved.
    sums[1] = np.maximum(sums[1] - sums[0] ** 2 / solved, 0)
    between, of_variance, joint = sums / np.where(solved > 1, solved - 1, np.nan)
    return between, of_variance, joint
