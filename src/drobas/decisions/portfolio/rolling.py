"""A rolling backtest of portfolio weights, beside equal weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drobas.arrays import Array
from drobas.decisions.alerts import few_warnings, noted_warnings
from drobas.decisions.differences import difference
from drobas.decisions.portfolio.returns import impossible_loss, warn_of_still_assets
from drobas.decisions.set_size import SetSize
from drobas.decisions.solver_options import Solver
from drobas.errors import InputError
from drobas.methods import Method, get_method
from drobas.models import Model, NormalInverseWishart
from drobas.problems import Portfolio
from drobas.reading import AssetMatrix
from drobas.reading.wording import counted
from drobas.reporting.bootstrap import BlockBootstrap

BASELINE = "equal-weights"
# Of the chosen radius. Weights move most at small radii, far below any usual confidence.
_FRONTIER_SHARES = np.array([0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1])


class Schedule(NamedTuple):
    """Weights are chosen on `window` periods and kept for the next `hold`."""

    window: int
    hold: int


class Track(NamedTuple):
    """One method at one ε, over all tested periods."""

    method: str
    epsilon: float
    is_chosen: bool
    """Whether this is the ε that was asked for, and not one that traces the frontier."""
    returns: Array


@dataclass(frozen=True, eq=False)
class Trial:
    tracks: Sequence[Track]
    """Equal weights come first."""
    periods: np.ndarray
    """The date or number of each tested period."""
    schedule: Schedule
    seed: int
    notes: Sequence[str]
    cautions: Sequence[str]

    @cached_property
    def bootstrap(self) -> BlockBootstrap:
        return BlockBootstrap(np.arange(len(self.periods)), self.seed)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([self._score(track) for track in self.tracks])

    @cached_property
    def verdict(self) -> list[str]:
        baseline, rivals = self.summary.iloc[0], self.summary.iloc[1:]
        return [
            f"Against equal weights, {row['method']} at ε = {row['epsilon']:.4g} changes the mean "
            f"return of a period by {difference(row, 'mean')}, and its deviation by "
            f"{difference(row, 'deviation')}. One unit grows to {row['growth']:,.2f} against "
            f"{baseline['growth']:,.2f}."
            for _, row in rivals[rivals["chosen"]].iterrows()
        ]

    def chosen_returns(self) -> pd.DataFrame:
        chosen = {track.method: track.returns for track in self.tracks if track.is_chosen}
        return pd.DataFrame({"period": self.periods, **chosen})

    def _score(self, track: Track) -> dict[str, Any]:
        row = {"method": track.method, "epsilon": track.epsilon, "chosen": track.is_chosen}
        row["periods"] = len(track.returns)
        for name, statistic in (
            ("mean", self.bootstrap.means),
            ("deviation", self.bootstrap.deviations),
        ):
            own, equal = statistic(track.returns), statistic(self.tracks[0].returns)
            row |= self.bootstrap.with_interval(name, own)
            row |= self.bootstrap.with_interval(f"extra_{name}", own - equal)
        wealth = np.cumprod(np.append(1.0, 1 + track.returns))
        drawdown = 1 - (wealth / np.maximum.accumulate(wealth)).min()
        return row | {"growth": wealth[-1], "drawdown": drawdown}


def roll(
    returns: AssetMatrix,
    cap: float,
    method_names: Sequence[str],
    size: SetSize,
    solver: Solver,
    schedule: Schedule,
    progress: Callable[[int, int], None],
) -> Trial:
    values, (window, hold) = returns.values, schedule
    if message := impossible_loss(returns):
        raise InputError(message)
    if len(values) <= window:
        raise InputError(
            f"A window of {window} leaves none of {counted(len(values), 'period')} to test on. "
            "Pass a smaller --window."
        )
    problem, starts = Portfolio(returns.assets, cap), range(window, len(values), hold)
    # ε depends on the data only through their shape, which all windows share.
    first = NormalInverseWishart().update(values[:window])
    grids = {name: _frontier(get_method(name), size, first) for name in method_names}
    earned: dict[str, list[Array]] = {name: [] for name in grids}
    with noted_warnings() as cautions, few_warnings():
        warn_of_still_assets(returns.assets, (values[start - window : start] for start in starts))
        for done, start in enumerate(starts, start=1):
            posterior = NormalInverseWishart().update(values[start - window : start])
            for name, epsilons in grids.items():
                weights = solver.solve_epsilons(problem, posterior, epsilons, name).x
                earned[name].append(weights @ values[start : start + hold].T)
            progress(done, len(starts))
    tracks = [Track(BASELINE, np.nan, True, values[window:].mean(axis=1))] + [
        Track(name, epsilon, epsilon == epsilons[-1], series)
        for name, epsilons in grids.items()
        for epsilon, series in zip(epsilons, np.hstack(earned[name]), strict=True)
    ]
    periods = np.arange(1, len(values) + 1) if returns.dates is None else returns.dates
    return Trial(tracks, periods[window:], schedule, solver.seed, returns.notes, cautions)


def _frontier(method: Method, size: SetSize, posterior: Model) -> list[float]:
    """Rising from the least ε to the chosen one."""
    least, chosen = method.smallest_epsilon(posterior), size.usable_epsilon(posterior, method)
    return np.unique(least + (chosen - least) * _FRONTIER_SHARES).tolist()
