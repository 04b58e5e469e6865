"""How many times faster than Clarabel's warm re-solve our solvers are."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from drobas.comparison.cases import (
    ASSETS,
    GAUSSIAN_PORTFOLIO,
    GRID,
    MULTI_ITEM,
    OWN_RETURNS,
    PAPER_EPSILONS,
    PAPER_SIZES,
    SAMPLED_PORTFOLIO,
    VECTOR,
)
from drobas.comparison.entrants import LEVELS, YARDSTICK
from drobas.comparison.rows import CASE, PATH, RESOLVE
from drobas.comparison.summary import at_usual_tolerance, has_answer

# The backend and stage behind each call, and the ratios it aims for at the paper's sizes.
_GRID_CALLS = {
    "solve_samples": ("newton", RESOLVE, {"dro-bas": (150, 250, 400), "bdro": (100, 150, 200)}),
    "solve_path, per radius": (
        "newton",
        PATH,
        {"dro-bas": (500, 600, 800), "bdro": (300, 300, 400)},
    ),
    "golden": ("golden", RESOLVE, {"dro-bas": (12, 12, 12), "bdro": (6, 6, 6)}),
}
_VECTOR_TARGETS = {
    (MULTI_ITEM, 5): 30,
    (SAMPLED_PORTFOLIO, ASSETS): 30,
    (GAUSSIAN_PORTFOLIO, ASSETS): 20,
}


class Ratio(NamedTuple):
    """Each round gives the median over its instances; `ratio` is the median of those."""

    ours_seconds: float
    peer_seconds: float
    ratio: float
    lowest: float
    highest: float
    # The time inside Clarabel alone, without CVXPY, over our whole public call.
    solver_only: float
    # Those that Clarabel answered, of all.
    compared: int
    instances: int
    ours_error: float
    peer_error: float


class Line(NamedTuple):
    call: str
    case: str
    samples: int
    dimension: int
    radii: tuple[float, ...]
    target: int | None
    # None if Clarabel answered none of the instances.
    measured: Ratio | None


def ratio_between(ours: pd.DataFrame, peer: pd.DataFrame) -> Ratio | None:
    """From the rows of one case. Clarabel keeps the time of any answer; we, of a verified one."""
    ours = ours.assign(seconds=ours.seconds.where(ours.error <= LEVELS[-1], np.inf))
    pairs = peer[has_answer(peer)].merge(ours, on=["radius", "round"], suffixes=("_peer", ""))
    if pairs.empty:
        return None
    by_round = (pairs.seconds_peer / pairs.seconds).groupby(pairs["round"]).median()
    inside = (pairs.solver_seconds_peer / pairs.seconds).groupby(pairs["round"]).median()
    return Ratio(
        pairs.seconds.median(),
        pairs.seconds_peer.median(),
        by_round.median(),
        by_round.min(),
        by_round.max(),
        inside.median(),
        pairs.radius.nunique(),
        ours.radius.nunique(),
        ours.error.fillna(np.inf).max(),
        pairs.error_peer.max(),
    )


def _sides(
    rows: pd.DataFrame, suite: str, backend: str, stage: str
) -> Iterator[tuple[str, int, int, pd.DataFrame, pd.DataFrame]]:
    """Each case's name, N and d, with our rows and Clarabel's, if both took part."""
    for key, case in at_usual_tolerance(rows[rows.suite == suite]).groupby(CASE, sort=False):
        ours = case[(case.backend == backend) & (case.stage == stage)]
        peer = case[(case.backend == YARDSTICK) & (case.stage == RESOLVE)]
        if len(ours) and len(peer):
            yield *key[1:], ours, peer


def grid_ratios(rows: pd.DataFrame) -> list[Line]:
    lines = []
    for call, (backend, stage, targets) in _GRID_CALLS.items():
        sides = _sides(rows, GRID, backend, stage)
        for name, count, _, ours, peer in sorted(sides, key=lambda side: side[0] != "dro-bas"):
            radii = tuple(ours.radius.unique())
            # The targets are for the whole ε grid; a shorter path has more overhead a radius.
            aims = targets.get(name, ()) if len(radii) == len(PAPER_EPSILONS) else ()
            target = dict(zip(PAPER_SIZES, aims, strict=False)).get(count)
            lines.append(Line(call, name, count, 1, radii, target, ratio_between(ours, peer)))
    return lines


def vector_ratios(rows: pd.DataFrame) -> list[Line]:
    """A line for each newsvendor, and for each radius of a portfolio."""
    lines = []
    for name, count, dimension, ours, peer in _sides(rows, VECTOR, "auto", RESOLVE):
        target = _VECTOR_TARGETS.get((name.removesuffix(OWN_RETURNS), dimension))
        for part in [ours] if name == MULTI_ITEM else [at for _, at in ours.groupby("radius")]:
            radii, measured = tuple(part.radius.unique()), ratio_between(part, peer)
            lines.append(Line("auto", name, count, dimension, radii, target, measured))
    return sorted(lines, key=lambda line: (line.case.casefold(), line.dimension))


def headline_ratios(grid: Sequence[Line]) -> dict[tuple[str, int], Ratio]:
    """Those of `solve_samples`, by method and N."""
    lines = [line for line in grid if line.call == "solve_samples"]
    return {(line.case, line.samples): line.measured for line in lines if line.measured}
