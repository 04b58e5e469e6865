"""A whole backtest: the rules to compare, their replay, and the rows that come of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from drobas.arrays import Numbers
from drobas.checks import is_count, unknown_name
from drobas.decisions.alerts import noted_warnings
from drobas.decisions.backtest import scores
from drobas.decisions.backtest.rolling import Progress, Replay, replay
from drobas.decisions.backtest.verdict import verdict
from drobas.decisions.backtest.windows import BASELINE, Rule
from drobas.decisions.demand.misfit import DRIFT, misfits, warn_of_misfits
from drobas.decisions.demand.stock import Stock
from drobas.decisions.set_size import SetSize, size_grid
from drobas.decisions.solver_options import Solver
from drobas.errors import InputError
from drobas.methods import get_method
from drobas.models import Model
from drobas.reporting.bootstrap import BlockBootstrap

DEFAULT_CONFIDENCES = (0, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999)
_ROW_KINDS = ("method", "item", "decision")


@dataclass(frozen=True, eq=False)
class Evidence:
    replay: Replay
    prior: Model
    solver: Solver
    cautions: Sequence[str]
    """The warnings that were given."""

    @cached_property
    def bootstrap(self) -> BlockBootstrap:
        return BlockBootstrap(self.replay.periods, self.solver.seed)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return scores.per_method(self.replay, self.bootstrap)

    @cached_property
    def items(self) -> pd.DataFrame:
        return scores.per_item(self.replay)

    @cached_property
    def verdict(self) -> list[str]:
        return verdict(self.summary)

    def rows(self, per: str) -> pd.DataFrame:
        if per == "decision":
            return scores.per_decision(self.replay)
        return self.items if per == "item" else self.summary


def require_row_kind(per: str) -> None:
    if per not in _ROW_KINDS:
        raise unknown_name("kind of row for --per", per, _ROW_KINDS)


def choose_rules(
    methods: str | Sequence[str],
    epsilons: Numbers | None,
    confidences: Numbers | None,
    prior: Model,
    solver: Solver,
) -> list[Rule]:
    """The sample quantile, and then each method over the grid."""
    sizes = size_grid(epsilons, confidences) or size_grid(None, DEFAULT_CONFIDENCES)
    names = dict.fromkeys([methods] if isinstance(methods, str) else methods)
    if not names:
        raise InputError('There is no method to test. Name one, such as "dro-bas".')
    nominal = [SetSize(epsilon=0.0)]
    # The baseline is the same whichever backend is on trial.
    return [Rule(BASELINE, get_method("empirical"), nominal, prior, Solver())] + [
        Rule(method.name, method, sizes if method.uses_epsilon else nominal, prior, solver)
        for method in map(get_method, names)
    ]


def gather_evidence(
    stock: Stock, rules: Sequence[Rule], window: int, progress: Progress | None = None
) -> Evidence:
    if not is_count(window) or window < 2:
        raise InputError(f"--window cannot be {window!r}. Pass a whole number, 2 or more.")
    with noted_warnings() as cautions:
        replayed = replay(stock, rules, window, progress)
        warn_of_misfits(_misfits(replayed, rules))
    return Evidence(replayed, rules[-1].prior, rules[-1].solver, cautions)


def _misfits(replayed: Replay, rules: Sequence[Rule]) -> dict[str, list[str]]:
    histories, uses_model = replayed.stock.histories, any(r.method.uses_samples for r in rules)
    found = {}
    for item in replayed.items.tolist():
        series = histories.series(item)
        signs = misfits(series, rules[-1].prior.update(series) if uses_model else None)
        # The rolling window is already the remedy for drift.
        found[histories.items[item]] = [sign for sign in signs if sign != DRIFT]
    return found
