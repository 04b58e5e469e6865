"""The numbers in a report: success counts, best verified times and ratios of times."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from drobas.comparison.instances import GRID, MULTI_ITEM, VECTOR
from drobas.comparison.rows import CASE, INSTANCE, PATH, RESOLVE, has_answer
from drobas.comparison.solvers import LEVELS, OURS
from drobas.solution import OPTIMAL

# The peer in the tables of ratios.
HEADLINE_PEER = "clarabel"
HEADLINE_CALL = "solve_samples"
# The backend and the stage behind each call of ours.
_GRID_CALLS = {
    HEADLINE_CALL: ("newton", RESOLVE),
    "solve_path, per radius": ("newton", PATH),
    "golden": ("golden", RESOLVE),
}


def runs_of(rows: pd.DataFrame) -> pd.DataFrame:
    """One line for each instance, solver and tolerance: its median time and its largest error.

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
    """By solver: the instances claimed and verified when asked for `level`, and at best."""
    is_asked, is_right = runs.tolerance == level, runs.error <= level
    flags = runs.assign(
        claimed=is_asked & (runs.status == OPTIMAL), verified=is_asked & is_right, at_best=is_right
    )
    by_instance = flags.groupby(["backend", *INSTANCE])[["claimed", "verified", "at_best"]].any()
    return by_instance.groupby("backend").sum()


def verified_times(runs: pd.DataFrame, level: float) -> pd.DataFrame:
    """Instances by solvers: the fastest run, at any tolerance, that is right to `level`.

    A wrong answer keeps no time: its entry is infinite.
    """
    times = runs.assign(seconds=runs.seconds.where(runs.error <= level, np.inf))
    return times.groupby([*INSTANCE, "backend"]).seconds.min().unstack().fillna(np.inf)


def slowdowns(runs: pd.DataFrame, level: float) -> pd.DataFrame:
    """Instances by solvers: each verified time as a multiple of the instance's fastest."""
    times = verified_times(runs, level)
    return times.div(times.min(axis=1), axis=0).fillna(np.inf)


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


class Speedup(NamedTuple):
    """How many times as fast as the headline peer a call of ours is, on one case.

    Each round gives the median over its instances, and `ratio` is the median of those. The ratios
    and times are NaN if the peer answered no instance.
    """

    call: str
    case: str
    samples: int
    dimension: int
    radii: tuple[float, ...]
    # How many of the radii the peer answered.
    compared: int
    our_seconds: float
    peer_seconds: float
    ratio: float
    lowest: float
    highest: float
    # The time inside the peer alone, without CVXPY, over our whole public call.
    solver_only: float
    our_error: float
    peer_error: float


def _speedup(call: str, ours: pd.DataFrame, peer: pd.DataFrame) -> Speedup:
    """The peer keeps the time of any answer. We keep only that of a verified one."""
    ours = ours.assign(seconds=ours.seconds.where(ours.error <= LEVELS[-1], np.inf))
    pairs = peer[has_answer(peer)].merge(ours, on=["radius", "round"], suffixes=("_peer", ""))
    whole = (pairs.seconds_peer / pairs.seconds).groupby(pairs["round"]).median()
    inside = (pairs.solver_seconds_peer / pairs.seconds).groupby(pairs["round"]).median()
    return Speedup(
        call=call,
        case=ours.case.iloc[0],
        samples=ours.samples.iloc[0],
        dimension=ours.dimension.iloc[0],
        radii=tuple(ours.radius.unique()),
        compared=pairs.radius.nunique(),
        our_seconds=pairs.seconds.median(),
        peer_seconds=pairs.seconds_peer.median(),
        ratio=whole.median(),
        lowest=whole.min(),
        highest=whole.max(),
        solver_only=inside.median(),
        our_error=ours.error.fillna(np.inf).max(),
        peer_error=pairs.error_peer.max(),
    )


def _both_sides(
    rows: pd.DataFrame, backend: str, stage: str
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Our rows and the headline peer's, for each case in which both took part."""
    for _, case in at_usual_tolerance(rows).groupby(CASE, sort=False):
        ours = case[(case.backend == backend) & (case.stage == stage)]
        peer = case[(case.backend == HEADLINE_PEER) & (case.stage == RESOLVE)]
        if len(ours) and len(peer):
            yield ours, peer


def grid_speedups(rows: pd.DataFrame) -> list[Speedup]:
    speedups = []
    for call, (backend, stage) in _GRID_CALLS.items():
        sides = _both_sides(rows[rows.suite == GRID], backend, stage)
        found = [_speedup(call, ours, peer) for ours, peer in sides]
        speedups += sorted(found, key=lambda speedup: speedup.case != "dro-bas")
    return speedups


def vector_speedups(rows: pd.DataFrame) -> list[Speedup]:
    """One for each newsvendor, and one for each radius of a portfolio."""
    speedups = []
    for ours, peer in _both_sides(rows[rows.suite == VECTOR], "auto", RESOLVE):
        if ours.case.iloc[0] == MULTI_ITEM:
            speedups.append(_speedup("auto", ours, peer))
        else:
            speedups += [_speedup("auto", part, peer) for _, part in ours.groupby("radius")]
    return sorted(speedups, key=lambda speedup: (speedup.case.casefold(), speedup.dimension))


def headline_speedups(grid: list[Speedup]) -> list[Speedup]:
    return [speedup for speedup in grid if speedup.call == HEADLINE_CALL and speedup.compared]
