"""What the rows say: one line for each run, success counts and performance profiles."""

import numpy as np
import pandas as pd

from drobas.comparison.cases import GRID
from drobas.comparison.entrants import LEVELS, OURS
from drobas.comparison.rows import CASE, INSTANCE, RESOLVE
from drobas.solution import INACCURATE, OPTIMAL


def has_answer(rows: pd.DataFrame) -> pd.Series:
    return rows.status.isin([OPTIMAL, INACCURATE])


def runs_of(rows: pd.DataFrame) -> pd.DataFrame:
    """One line for each instance, backend and tolerance: its median time and its largest error.

    The status is that of the first round. A run without an answer has an infinite error.
    """
    solves = rows[rows.stage == RESOLVE].sort_values("round", kind="stable")
    solves = solves.assign(seconds=solves.seconds.where(has_answer(solves)))
    runs = solves.groupby([*INSTANCE, "backend", "tolerance"], sort=False, as_index=False).agg(
        usual_tolerance=("usual_tolerance", "first"),
        status=("status", "first"),
        seconds=("seconds", "median"),
        error=("error", "max"),
    )
    return runs.assign(error=runs.error.fillna(np.inf))


def at_usual_tolerance(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.tolerance == rows.usual_tolerance]


def at_every_level(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs on those instances that were tried at all of `LEVELS`."""
    tried = runs[runs.tolerance.isin(LEVELS)].groupby(INSTANCE).tolerance.nunique()
    return runs.merge(tried[tried == len(LEVELS)].index.to_frame(index=False))


def success_counts(runs: pd.DataFrame, level: float) -> pd.DataFrame:
    """By backend: the instances claimed and verified when asked for `level`, and at best."""
    is_asked, is_right = runs.tolerance == level, runs.error <= level
    flags = runs.assign(
        claimed=is_asked & (runs.status == OPTIMAL), verified=is_asked & is_right, at_best=is_right
    )
    by_instance = flags.groupby(["backend", *INSTANCE])[["claimed", "verified", "at_best"]].any()
    return by_instance.groupby("backend").sum()


def verified_times(runs: pd.DataFrame, level: float) -> pd.DataFrame:
    """Instances by backends: the fastest run, at any tolerance, that is right to `level`.

    A wrong answer keeps no time: its entry is infinite.
    """
    times = runs.assign(seconds=runs.seconds.where(runs.error <= level, np.inf))
    return times.groupby([*INSTANCE, "backend"]).seconds.min().unstack().fillna(np.inf)


def lead_over_fastest_peer(runs: pd.DataFrame) -> pd.Series:
    """By case of the paper's grid: the median of the fastest peer's time over newton's.

    The peer is chosen for each instance, at whichever tolerance is fastest and right to 1e-8.
    """
    grid = runs[runs.suite == GRID]
    peers, ours = grid[~grid.backend.isin(OURS)], at_usual_tolerance(grid[grid.backend == "newton"])
    if peers.empty or ours.empty:
        return pd.Series(dtype=float)
    lead = verified_times(peers, LEVELS[-1]).min(axis=1) / verified_times(ours, LEVELS[-1]).newton
    return lead[np.isfinite(lead)].groupby(CASE).median()
