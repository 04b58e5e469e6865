"""Rolling the origin forward: each period's order is placed on the periods before it alone."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drobas.arrays import Array
from drobas.decisions.alerts import few_warnings, warn
from drobas.decisions.backtest.windows import Rule
from drobas.decisions.demand.stock import Stock
from drobas.decisions.set_size import SetSize
from drobas.errors import InputError
from drobas.models import Model
from drobas.problems import Newsvendor
from drobas.reading.wording import counted

# Windows are copied out about this many values at a time.
_CHUNK_VALUES = 500_000

Progress = Callable[[int, int], None]


class Run(NamedTuple):
    """One method at one size of set, over all decisions."""

    method: str
    confidence: float | None
    epsilon: float
    """The mean over the windows, where it varies."""
    orders: Array


@dataclass(frozen=True, eq=False)
class Replay:
    """The decisions run item by item, and oldest first within each item."""

    stock: Stock
    window: int
    items: np.ndarray
    """The items that were tested."""
    places: np.ndarray
    """For each decision, where the demand that it met is in the histories' values."""
    runs: Sequence[Run]

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of decisions of each tested item."""
        return self.stock.histories.counts[self.items] - self.window

    @cached_property
    def demand(self) -> Array:
        return self.stock.histories.values[self.places]

    @cached_property
    def periods(self) -> np.ndarray:
        return self.stock.histories.periods[self.places]

    def costs(self, run: Run) -> Array:
        holding, backorder = self._unit_costs
        surplus = run.orders - self.demand
        return np.abs(surplus) * np.where(surplus > 0, holding, backorder)

    @cached_property
    def _unit_costs(self) -> Array:
        problems = (self.stock.problems[item] for item in self.items.tolist())
        pairs = np.array([(problem.holding, problem.backorder) for problem in problems])
        return np.repeat(pairs.T, self.counts, axis=1)


def replay(
    stock: Stock, rules: Sequence[Rule], window: int, progress: Progress | None = None
) -> Replay:
    """Every rule on every window. An item that any rule cannot solve is left out of all."""
    histories = stock.histories
    causes = {**stock.unusable, **_untestable(stock, rules[0].prior, window)}
    groups: dict[Newsvendor, list[int]] = defaultdict(list)
    for item in sorted(stock.problems.keys() - causes.keys()):
        groups[stock.problems[item]].append(item)

    labels = [(rule, size) for rule in rules for size in rule.sizes]
    orders = np.empty((len(labels), len(histories.values)))
    epsilon_sums, done = np.zeros(len(labels)), 0
    total = sum(int((histories.counts[items] - window).sum()) for items in groups.values())
    with few_warnings():
        for problem, items in groups.items():
            places = _places(histories.offsets, items, window)
            # Small pieces keep the progress moving where each window needs a solve of its own.
            stride = max(1, min(_CHUNK_VALUES // window, max(total // 100, 500)))
            try:
                for chunk in np.split(places, range(stride, len(places), stride)):
                    windows = sliding_window_view(histories.values, window)[chunk - window]
                    placed = [rule.place(problem, windows) for rule in rules]
                    orders[:, chunk] = np.hstack([each.orders for each in placed]).T
                    epsilons = np.concatenate([each.epsilons.mean(axis=0) for each in placed])
                    epsilon_sums += len(chunk) * epsilons
                    done += len(chunk)
                    if progress:
                        progress(done, total)
            except InputError as error:
                causes.update(dict.fromkeys(items, str(error)))
    stock.report_unusable(causes)

    tested = sorted(stock.problems.keys() - causes.keys())
    places = _places(histories.offsets, tested, window)
    runs = []
    for (rule, size), row, epsilon in zip(labels, orders, epsilon_sums / done, strict=True):
        row[: len(places)] = row[places]  # In place, as the orders are most of the memory.
        runs.append(_run(rule, size, epsilon, row[: len(places)]))
    first = rules[0].prior.update(histories.series(tested[0])[:window])
    runs = _without_empty_sets(runs, window, first.epsilon_min)
    return Replay(stock, window, np.array(tested), places, runs)


def _untestable(stock: Stock, prior: Model, window: int) -> dict[int, str]:
    causes = {}
    for item in stock.problems:
        series = stock.histories.series(item)
        try:
            if len(series) <= window:
                raise InputError(
                    f"A window of {window} leaves none of {counted(len(series), 'observation')} "
                    "to test on. Pass a smaller --window."
                )
            prior.update(series)  # Refuses values that the model cannot have.
        except InputError as error:
            causes[item] = str(error)
    return causes


def _places(offsets: np.ndarray, items: Sequence[int], window: int) -> np.ndarray:
    return np.concatenate([np.arange(offsets[item] + window, offsets[item + 1]) for item in items])


def _run(rule: Rule, size: SetSize, mean_epsilon: float, orders: Array) -> Run:
    epsilon = float(mean_epsilon) if size.epsilon is None else size.epsilon
    return Run(rule.name, size.confidence, epsilon, orders)


def _without_empty_sets(runs: list[Run], window: int, least: float) -> list[Run]:
    is_empty = [bool(np.isnan(run.orders).any()) for run in runs]
    kept = [run for run, empty in zip(runs, is_empty, strict=True) if not empty]
    if empty_sets := [run for run, empty in zip(runs, is_empty, strict=True) if empty]:
        message = (
            f"With a window of {window}, the ambiguity set of {empty_sets[0].method} is empty at "
            f"--epsilon {', '.join(f'{run.epsilon:g}' for run in empty_sets)}; the first window's "
            f"epsilon_min is {least:.6g}."
        )
        if len(kept) == 1:  # Only the baseline is left.
            raise InputError(f"{message} Pass a larger one, or --confidence in its place.")
        warn(f"{message} It has no row there.")
    return kept
