"""Portfolio weights from a file of returns or prices, and their backtest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from drobas.arrays import Array
from drobas.decisions.alerts import few_warnings, noted_warnings, warn
from drobas.decisions.file_format import FileFormat, read_options, require_known
from drobas.decisions.policy import Policy, choose_methods, choose_policy
from drobas.decisions.returns import impossible_loss, load_returns, warn_of_still_assets
from drobas.decisions.walk_forward import Progress, Scorer, WalkForward, difference, require_count
from drobas.errors import InputError
from drobas.models import NormalInverseWishart
from drobas.problems import Portfolio
from drobas.reading import AssetMatrix, Layout, Source
from drobas.route import Samples, require_not_empty

EQUAL_WEIGHTS = "equal-weights"
DEFAULT_WALK = WalkForward(window=52, hold=12)
_SCORES = ["mean", "extra_mean", "deviation", "extra_deviation"]
# Of the chosen radius. Weights move most at small radii, far below any usual confidence.
_FRONTIER_SHARES = np.array([0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1])
_PROGRESS_STEPS = 20


def portfolio(
    returns: Source,
    *,
    prices: bool = False,
    cap: float = 1.0,
    epsilon: float | None = None,
    confidence: float | None = None,
    method: str = "dro-bas",
    window: int | None = None,
    column: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    date: str | None = None,
    samples: Samples = "auto",
    seed: int = 0,
    backend: str = "auto",
    **file_format: Unpack[FileFormat],
) -> pd.DataFrame:
    """The long-only, fully invested weights with the least worst-case expected loss.

    The model is `NormalInverseWishart()`. Each keyword is the flag of `drobas portfolio` with the
    same name.

    Args:
        returns: A DataFrame or a file's path, with a column of simple returns for each asset.
        prices: The columns hold prices, from which the returns are worked out.
        cap: The largest weight of one asset.
        epsilon: The size of the ambiguity set.
        confidence: In place of `epsilon`, the posterior probability that the set holds the true
            law. If neither is given, it is 0.9.
        method: As in `solve`.
        window: Use only this many of the latest periods.
        column: The column of returns or prices in a long table, or the assets to take from a
            wide one.
        by: The columns that name the assets in a long table.
        date: The column of dates.
        samples: As in `solve`.
        seed: Seeds the sampling.
        backend: As in `solve`.
        **file_format: sheet, encoding, delimiter, decimal, date_order and header_row.

    Returns:
        A row for each asset, with the columns asset and weight. `attrs` has the "epsilon" that was
        used, the "worst_case_loss" of a period and the solver's "status". `attrs["verdict"]` says
        these in words, and `attrs["notes"]` says how the input was read.

    Raises:
        InputError: The input or an argument cannot be used, or the ambiguity set is empty.
        SolverError: The backend returned no usable answer.
        BackendUnavailableError: The backend is not installed or has no licence.

    Examples:
        >>> import pandas as pd
        >>> import drobas
        >>> returns = pd.DataFrame(
        ...     {"bond": [0.002, 0.001, 0.003, 0.0] * 10, "coin": [0.09, 0.06, -0.07, -0.05] * 10}
        ... )
        >>> weights = drobas.portfolio(returns, cap=0.8)
        >>> weights.round(3)
          asset  weight
        0  bond     0.8
        1  coin     0.2
        >>> weights.attrs["status"]
        'optimal'
    """
    require_known(file_format, FileFormat)
    prior = NormalInverseWishart()
    policy = choose_policy(prior, method, epsilon, confidence, samples, seed, backend)
    layout = Layout(column=column, by=by, date=date)
    matrix = load_returns(returns, layout, read_options(file_format), prices)
    return choose_weights(matrix, Portfolio(matrix.assets, cap), policy, window)


def backtest_portfolio(
    returns: Source,
    *,
    prices: bool = False,
    cap: float = 1.0,
    epsilon: float | None = None,
    confidence: float | None = None,
    method: str | Sequence[str] = "dro-bas",
    window: int = DEFAULT_WALK.window,
    hold: int = DEFAULT_WALK.hold,
    column: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    date: str | None = None,
    samples: Samples = "auto",
    seed: int = 0,
    backend: str = "auto",
    **file_format: Unpack[FileFormat],
) -> pd.DataFrame:
    """Score the weights that `portfolio` would have chosen, each on the periods before it alone.

    Each method runs at the chosen ε, and at seven smaller ones that trace its frontier. Each
    keyword is the flag of `drobas portfolio` with the same name. Those that are not listed below
    mean what they do in `portfolio`.

    Args:
        returns: As in `portfolio`.
        method: One or several. Equal weights always run too, and come first.
        window: How many periods the weights are chosen on.
        hold: How many periods they are then kept for.
        seed: Seeds the sampling of each solve, and the bootstrap.

    Returns:
        A row for each method and ε. The columns are method, epsilon, chosen (true for the ε that
        was asked for) and periods; the mean and deviation of a period's return; extra_mean and
        extra_deviation, which are those less the scores of equal weights; growth, the final value
        of one unit; and drawdown, its largest fall from a peak. Means and deviations have 95%
        intervals, in columns that end in _low and _high. `attrs["verdict"]` has the findings in
        words, and `attrs["notes"]` says how the input was read.

    Raises:
        InputError: The input or an argument cannot be used, the window leaves no period to test
            on, or the ambiguity set is empty.
        SolverError: The backend returned no usable answer.
        BackendUnavailableError: The backend is not installed or has no licence.

    Examples:
        >>> import pandas as pd
        >>> import drobas
        >>> returns = pd.DataFrame(
        ...     {"bond": [0.002, 0.001, 0.003, 0.0] * 10, "coin": [0.09, 0.06, -0.07, -0.05] * 10}
        ... )
        >>> scores = drobas.backtest_portfolio(returns, cap=0.8, window=12, hold=4)
        >>> scores.loc[scores["chosen"], ["method", "mean", "deviation"]].round(4)
                  method    mean  deviation
        0  equal-weights  0.0045     0.0343
        8        dro-bas  0.0027     0.0137
    """
    require_known(file_format, FileFormat)
    prior, walk = NormalInverseWishart(), WalkForward(window, hold)
    policies = [
        choose_policy(prior, name, epsilon, confidence, samples, seed, backend)
        for name in choose_methods(method)
    ]
    layout = Layout(column=column, by=by, date=date)
    matrix = load_returns(returns, layout, read_options(file_format), prices)
    result = walk_portfolio(matrix, Portfolio(matrix.assets, cap), policies, walk)
    result.summary.attrs.update(notes=tuple(matrix.notes), verdict=tuple(result.verdict))
    return result.summary


def choose_weights(
    returns: AssetMatrix, problem: Portfolio, policy: Policy, window: int | None
) -> pd.DataFrame:
    latest = returns.values
    if window is not None:
        require_count("window", window, least=2)
        latest = latest[-window:]
    if message := impossible_loss(returns):
        warn(f"{message} The weights do not depend on the unit.")
    posterior = policy.prior.update(latest)
    epsilon, solution = policy.solve(problem, posterior)
    warn_of_still_assets(returns.assets, [latest])
    verdict = (
        f"On {len(latest):,} periods at epsilon = {epsilon:.6g} (the least is "
        f"{policy.method.smallest_epsilon(posterior):.6g}), the worst-case expected loss of a "
        f"period is {solution.value:.6g}: {solution.status}, by {solution.backend}."
    )
    rows = pd.DataFrame({"asset": returns.assets, "weight": solution.x})
    rows.attrs.update(epsilon=epsilon, worst_case_loss=solution.value, status=solution.status)
    rows.attrs.update(notes=tuple(returns.notes), verdict=(verdict,))
    return rows


class PortfolioRun(NamedTuple):
    """One method at one ε, over all tested periods."""

    method: str
    epsilon: float
    is_chosen: bool
    """Whether this is the ε that was asked for, and not one that traces the frontier."""
    returns: Array


@dataclass(frozen=True, eq=False)
class PortfolioBacktest:
    runs: Sequence[PortfolioRun]
    """Equal weights come first."""
    periods: np.ndarray
    """The date or number of each tested period."""
    walk: WalkForward
    seed: int
    notes: Sequence[str]
    cautions: Sequence[str]
    """The warnings that were given."""

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.runs[0].returns, np.arange(len(self.periods)), self.seed)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([self._row(run) for run in self.runs])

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

    def per_period(self) -> pd.DataFrame:
        """Each method's returns at the chosen ε."""
        chosen = {run.method: run.returns for run in self.runs if run.is_chosen}
        return pd.DataFrame({"period": self.periods, **chosen})

    def _row(self, run: PortfolioRun) -> dict[str, object]:
        wealth = np.cumprod(np.append(1.0, 1 + run.returns))
        return {
            "method": run.method,
            "epsilon": run.epsilon,
            "chosen": run.is_chosen,
            "periods": len(run.returns),
            **self.scorer.score(run.returns, _SCORES),
            "growth": wealth[-1],
            "drawdown": 1 - (wealth / np.maximum.accumulate(wealth)).min(),
        }


def walk_portfolio(
    returns: AssetMatrix,
    problem: Portfolio,
    policies: Sequence[Policy],
    walk: WalkForward,
    progress: Progress | None = None,
) -> PortfolioBacktest:
    """Equal weights, and each policy's frontier on every window."""
    if message := impossible_loss(returns):
        raise InputError(message)
    values, window = returns.values, walk.window
    origins = walk.origins(len(values), "period")
    frontiers = [_frontier(policy, values[:window]) for policy in policies]
    batch_size = math.ceil(len(origins) / _PROGRESS_STEPS)
    earned: list[Array] = []
    with noted_warnings() as cautions, few_warnings():
        warn_of_still_assets(returns.assets, (values[at - window : at] for at in origins))
        for batch, decisions in walk.decide(frontiers, problem, values, origins, batch_size):
            for origin, weights in zip(batch, decisions.x, strict=True):
                earned.append(weights @ values[origin : origin + walk.hold].T)
            if progress:
                progress(len(earned), len(origins))

    runs = [PortfolioRun(EQUAL_WEIGHTS, math.nan, True, values[window:].mean(axis=1))]
    labels = [(policy, epsilon) for policy in frontiers for epsilon in policy.epsilons]
    for (policy, epsilon), series in zip(labels, np.hstack(earned), strict=True):
        runs.append(PortfolioRun(policy.name, epsilon, epsilon == policy.epsilons[-1], series))
    periods = np.arange(1, len(values) + 1) if returns.dates is None else returns.dates
    seed = policies[0].seed
    return PortfolioBacktest(runs, periods[window:], walk, seed, returns.notes, cautions)


def _frontier(policy: Policy, window: Array) -> Policy:
    """The policy at sizes that rise from the least ε to its own.

    Both depend on the data only through their shape, which all windows share.
    """
    posterior = policy.prior.update(window)
    (chosen,) = policy.epsilons_for(posterior)
    require_not_empty(policy.method, posterior, chosen)
    least = policy.method.smallest_epsilon(posterior)
    epsilons = np.unique(least + (chosen - least) * _FRONTIER_SHARES)
    return replace(policy, epsilons=tuple(epsilons.tolist()), confidences=())
