"""How the orders would have done: a rolling-origin backtest on a demand file."""

import math
from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from drobas.api import Samples
from drobas.decisions.backtest.evidence import choose_rules, gather_evidence, require_row_kind
from drobas.decisions.demand.prior import Prior, choose_prior
from drobas.decisions.demand.stock import FileFormat, Terms, load_stock
from drobas.decisions.solver_options import Solver
from drobas.reading import Layout, Source


def backtest(
    demand: Source,
    *,
    holding: float | None = None,
    backorder: float | None = None,
    costs: Source | None = None,
    lower: float = 0.0,
    upper: float = math.inf,
    integer: bool = False,
    epsilon: float | Sequence[float] | None = None,
    confidence: float | Sequence[float] | None = None,
    method: str | Sequence[str] = "dro-bas",
    model: str | None = None,
    prior: Prior | None = None,
    window: int = 20,
    column: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    date: str | None = None,
    period: str | None = None,
    samples: Samples = "auto",
    seed: int = 0,
    backend: str = "auto",
    per: str = "method",
    **file_format: Unpack[FileFormat],
) -> pd.DataFrame:
    """Score the orders that `order` would have placed, each on the periods before it alone.

    Each argument is the flag of `drobas backtest` with the same name. Those not below are as in
    `order`.

    Args:
        epsilon, confidence: The grid of sizes, which has all that are given of both. With neither,
            seven confidences from 0 to 0.999.
        method: One or several. The plain sample quantile always runs too, and comes first.
        window: How many observations each order is placed on.
        seed: Seeds the sampling of each solve, and the bootstrap.
        per: A row for each "method" and size, for each "item" at each of those, or for each
            "decision".

    Returns:
        Per method: method, confidence, epsilon and decisions; the mean, deviation and p99 of cost;
        fill_rate; and extra_mean and extra_deviation, over the sample quantile's. Each score has
        a 95% interval in columns that end in _low and _high. `attrs["verdict"]` has the findings
        in words, and `attrs["notes"]` says how the input was read.
    """
    require_row_kind(per)
    solver = Solver(samples, seed, backend)
    rules = choose_rules(method, epsilon, confidence, choose_prior(model, prior), solver)
    layout = Layout(column=column, by=by, date=date, period=period)
    terms = Terms(holding, backorder, costs, lower, upper, integer)
    stock = load_stock(demand, layout, terms, file_format)
    evidence = gather_evidence(stock, rules, window)
    rows = evidence.rows(per)
    rows.attrs.update(notes=tuple(stock.notes), verdict=tuple(evidence.verdict))
    return rows
