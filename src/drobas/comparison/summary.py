"""The numbers in a report: runs, success counts, and the ratios against Clarabel."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from drobas.comparison.instances import GRID, HARD, MULTI_ITEM, OWN, SUITES, VECTOR
from drobas.comparison.rows import CASE, INSTANCE, PATH, RESOLVE, has_answer
from drobas.comparison.solvers import LEVELS
from drobas.solution import OPTIMAL

CLARABEL = "clarabel"
# The backend and the stage behind each call of ours.
_GRID_CALLS = {
    "solve_samples": ("newton", RESOLVE),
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
    """A solver's runs on those instances that it tried at all of `LEVELS`."""
    tried = runs[runs.tolerance.isin(LEVELS)].groupby([*INSTANCE, "backend"]).tolerance.nunique()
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


class Line(NamedTuple):
    """The instances that share a line in a table of ratios."""

    suite: str
    case: str
    samples: int
    dimension: int
    radii: tuple[float, ...]


def lines(rows: pd.DataFrame) -> list[tuple[Line, pd.DataFrame]]:
    """Each line with its re-solves.

    The hard set is one line. A generated portfolio has one for each radius, since the two differ
    in kind. Any other case is one line.
    """
    solves, found = rows[rows.stage == RESOLVE], []
    cases = solves[solves.suite != HARD].groupby(CASE, sort=False)
    for (suite, name, count, dimension), case in cases:
        is_split = suite == VECTOR and not name.startswith(MULTI_ITEM)
        parts = [part for _, part in case.groupby("radius")] if is_split else [case]
        for part in parts:
            radii = tuple(sorted(part.radius.unique()))
            found.append((Line(suite, name, count, dimension, radii), part))
    if len(hard := solves[solves.suite == HARD]):
        found.append((Line(HARD, "hard set", 0, 1, ()), hard))
    names = list(dict.fromkeys(line.case for line, _ in found))

    def rank(pair: tuple[Line, pd.DataFrame]) -> tuple[int, ...]:
        line = pair[0]
        return SUITES.index(line.suite), names.index(line.case), line.samples, line.dimension

    return sorted(found, key=rank)


class Speedup(NamedTuple):
    """How many times as fast as Clarabel a call of ours is, on one case.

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
    pairs = peer[has_answer(peer)].merge(ours, on=[*INSTANCE, "round"], suffixes=("_peer", ""))
    whole = (pairs.seconds_peer / pairs.seconds).groupby(pairs["round"]).median()
    inside = (pairs.solver_seconds_peer / pairs.seconds).groupby(pairs["round"]).median()
    return Speedup(
        call=call,
        case=ours.case.iloc[0],
        samples=ours.samples.iloc[0],
        dimension=ours.dimension.iloc[0],
        radii=tuple(ours.radius.unique()),
        compared=len(pairs.drop_duplicates(INSTANCE)),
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
    """Our rows and Clarabel's, for each case in which both took part."""
    for _, case in at_usual_tolerance(rows).groupby(CASE, sort=False):
        ours = case[(case.backend == backend) & (case.stage == stage)]
        peer = case[(case.backend == CLARABEL) & (case.stage == RESOLVE)]
        if len(ours) and len(peer):
            yield ours, peer


def grid_speedups(rows: pd.DataFrame) -> list[Speedup]:
    speedups = []
    for call, (backend, stage) in _GRID_CALLS.items():
        sides = _both_sides(rows[rows.suite == GRID], backend, stage)
        found = [_speedup(call, ours, peer) for ours, peer in sides]
        speedups += sorted(found, key=lambda speedup: speedup.case != "dro-bas")
    return speedups


def speedup_of(solves: pd.DataFrame) -> Speedup | None:
    """That of the default backend on one of `lines`, if both it and Clarabel took part."""
    usual = at_usual_tolerance(solves)
    name = "auto" if (usual.backend == "auto").any() else "newton"
    ours, peer = usual[usual.backend == name], usual[usual.backend == CLARABEL]
    return _speedup(name, ours, peer) if len(ours) and len(peer) else None


def vector_speedups(rows: pd.DataFrame) -> list[Speedup]:
    found = [speedup_of(own) for _, own in lines(rows[rows.suite.isin([VECTOR, OWN])])]
    return [speedup for speedup in found if speedup]
