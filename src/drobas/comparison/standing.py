"""Where drobas stands: its lead over the fastest verified peer, and the overall score."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from drobas.comparison import summary
from drobas.comparison.rows import CASE, COMPILE, INSTANCE
from drobas.comparison.solvers import FAILED, LEVELS, OURS, TIME_OUT

# In the overall score, differences between times well below this count for little.
SHIFT = 1e-4
FASTEST_PEER = "fastest peer on each instance"


def best_times(rows: pd.DataFrame, level: float = LEVELS[-1]) -> pd.DataFrame:
    """Instances by solvers: the time of an answer that is right to `level`.

    A peer keeps its fastest at any tolerance, and we only that at our default. The time is infinite
    where a solver has no such answer, and NaN where it did not take part.
    """
    runs = summary.runs_of(rows)
    runs = runs[~runs.backend.isin(OURS) | (runs.tolerance == runs.usual_tolerance)]
    # A solver that broke down in compiling has failed on all of that case.
    broken = rows[(rows.stage == COMPILE) & rows.status.isin([FAILED, TIME_OUT])]
    lost = broken[[*CASE, "backend"]].merge(runs[INSTANCE].drop_duplicates())
    times = pd.concat([runs.assign(seconds=runs.seconds.where(runs.error <= level)), lost])
    best = times.groupby([*INSTANCE, "backend"]).seconds.min().fillna(np.inf).unstack()
    return best.reindex(pd.MultiIndex.from_frame(runs[INSTANCE].drop_duplicates()))


def _our_times(times: pd.DataFrame) -> pd.Series:
    """Those of the default backend, which on one item runs as newton."""
    both = times.reindex(columns=["auto", "newton"])
    return both.auto.fillna(both.newton)


def races(rows: pd.DataFrame) -> pd.DataFrame:
    """For each instance that we and a peer took part in: both times, the peer, and the ratio.

    The ratio is NaN if no peer is verified, and else zero if we are not.
    """
    times = best_times(rows)
    peers = times[[name for name in times if name not in OURS]]
    ours, fastest = _our_times(times), peers.min(axis=1).astype(float)
    found = pd.DataFrame({"ours": ours, "fastest": fastest}).dropna()
    verified = found.fastest[np.isfinite(found.fastest)]
    names = peers.loc[verified.index].idxmin(axis=1) if len(verified) else None
    return found.assign(peer=names, ratio=verified / found.ours.loc[verified.index])


class Lead(NamedTuple):
    """How many times as fast as the fastest verified peer we are, on one of `summary.lines`.

    Times and ratios are medians over the instances on which a peer is verified, or else NaN.
    """

    line: summary.Line
    instances: int
    compared: int
    # Those that were the fastest somewhere, the most often first.
    peers: tuple[str, ...]
    our_seconds: float
    peer_seconds: float
    ratio: float
    # The same over the radii up to 1. On the paper's grid, those are the values of ε up to 1.
    ratio_to_one: float
    clarabel_ratio: float


def leads(rows: pd.DataFrame) -> list[Lead]:
    """One for each line on which we and a peer took part."""
    every, found = races(rows).reset_index(), []
    for line, own in summary.lines(rows):
        raced = every.merge(own[INSTANCE].drop_duplicates())
        compared = raced.dropna(subset="ratio")
        if len(raced):
            against_clarabel = summary.speedup_of(own)
            found.append(
                Lead(
                    line,
                    len(raced),
                    len(compared),
                    tuple(compared.peer.value_counts().index),
                    compared.ours.median(),
                    compared.fastest.median(),
                    compared.ratio.median(),
                    compared.ratio[compared.radius <= 1].median(),
                    against_clarabel.ratio if against_clarabel else math.nan,
                )
            )
    return found


class Score(NamedTuple):
    """A shifted geometric mean of times, over the instances that a solver took part in."""

    solver: str
    instances: int
    verified: int
    seconds: float
    # Ours on the same instances, or NaN if we did not take part in them all.
    our_seconds: float


def shifted_geometric_mean(seconds: Sequence[float] | pd.Series) -> float:
    return float(np.exp(np.log(np.asarray(seconds, dtype=float) + SHIFT).mean()) - SHIFT)


def scores(rows: pd.DataFrame) -> list[Score]:
    """First the fastest peer on each instance, if we raced any, and then every solver.

    An instance without a verified answer costs the time limit. A file of answers may hold longer
    times, so it costs the slowest verified time if that is more.
    """
    times = best_times(rows)
    if times.empty:
        return []
    limits = rows.groupby(INSTANCE).time_limit.max().reindex(times.index)
    charges = np.fmax(limits, times.where(np.isfinite(times)).max(axis=1))
    ours = _our_times(times)

    def mean(own: pd.Series) -> float:
        return shifted_geometric_mean(np.minimum(own, charges.loc[own.index]))

    columns = [(FASTEST_PEER, races(rows).fastest), *times.items()]
    return [
        Score(name, len(own), int(np.isfinite(own).sum()), mean(own), mean(ours.loc[own.index]))
        for name, column in columns
        if len(own := column.dropna())
    ]
