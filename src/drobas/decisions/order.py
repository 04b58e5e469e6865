"""The next period's order for every item of a demand file."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import pandas as pd

from drobas.api import Samples
from drobas.arrays import Array
from drobas.decisions.alerts import few_warnings
from drobas.decisions.demand.misfit import misfits, warn_of_misfits
from drobas.decisions.demand.prior import Prior, choose_prior
from drobas.decisions.demand.stock import FileFormat, Stock, Terms, load_stock
from drobas.decisions.set_size import SetSize, one_size
from drobas.decisions.solver_options import Solver
from drobas.errors import InputError, SolverError
from drobas.methods import get_method
from drobas.models import Model, NormalGamma
from drobas.reading import Layout, Source

COLUMNS = ["item", "n", "order", "worst_case_cost", "epsilon", "status"]
DETAILS = ["holding", "backorder", "mean_demand", "gap", "misfit"]


def order(
    demand: Source,
    *,
    holding: float | None = None,
    backorder: float | None = None,
    costs: Source | None = None,
    lower: float = 0.0,
    upper: float = math.inf,
    integer: bool = False,
    epsilon: float | None = None,
    confidence: float | None = None,
    method: str = "dro-bas",
    model: str | None = None,
    prior: Prior | None = None,
    window: int | None = None,
    column: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    date: str | None = None,
    period: str | None = None,
    samples: Samples = "auto",
    seed: int = 0,
    backend: str = "auto",
    details: bool = False,
    **file_format: Unpack[FileFormat],
) -> pd.DataFrame:
    """The order with the least worst-case expected cost, for each item on its own.

    Each argument is the flag of `drobas order` with the same name.

    Args:
        demand: A DataFrame, a Series or a file's path: a bare column, one column for each item,
            or a long table.
        holding: The cost of a unit left over.
        backorder: The cost of a unit short.
        costs: A table of items with their own holding, backorder and, optionally, lower and upper.
        lower, upper: Bounds on the order.
        integer: Order whole units.
        epsilon: The size of the ambiguity set.
        confidence: In place of `epsilon`: the posterior probability that the set holds the true
            law. With neither, 0.9.
        method, samples, seed, backend: As in `solve`. Every item starts from the same seed.
        model: "normal" (the default), "poisson", "exponential" or "normal-known-variance".
        prior: A model such as `NormalGamma(0, 1, 1, 1)`, or its hyperparameters by name.
            Non-informative by default.
        window: Use only each item's latest so many observations.
        column, by, date: The columns of quantities, item names and dates, if not plain.
        period: Sum dated lines per "day", "week" or "month".
        details: Add the columns holding, backorder, mean_demand, gap and misfit.
        file_format: sheet, encoding, delimiter, decimal, date_order and header_row; with the
            prefix costs_, all but date_order apply to the cost file.

    Returns:
        A row for each item: item, n, order, worst_case_cost, epsilon and status. An item that
        cannot be solved has missing numbers and the status "unusable: " with the cause.
        `attrs["notes"]` says how the input was read.
    """
    size, solver = one_size(epsilon, confidence), Solver(samples, seed, backend)
    layout = Layout(column=column, by=by, date=date, period=period, window=window)
    terms = Terms(holding, backorder, costs, lower, upper, integer)
    stock = load_stock(demand, layout, terms, file_format)
    return order_stock(stock, choose_prior(model, prior), method, size, solver, details)


def order_stock(
    stock: Stock, prior: Model, method_name: str, size: SetSize, solver: Solver, details: bool
) -> pd.DataFrame:
    method, histories = get_method(method_name), stock.histories
    causes, found, solver_failed = dict(stock.unusable), {}, False
    rows: list[dict[str, Any]] = [
        {"item": name, "n": count}
        for name, count in zip(histories.items, histories.counts.tolist(), strict=True)
    ]
    with few_warnings():
        for item, problem in stock.problems.items():
            series = histories.series(item)
            try:
                posterior = _posterior(prior, series)
                epsilon = size.usable_epsilon(posterior, method)
                solution = solver.solve(problem, posterior, epsilon, method.name)
            except (InputError, SolverError) as error:
                causes[item] = str(error)
                solver_failed |= isinstance(error, SolverError)
                continue
            signs = misfits(series, posterior if method.uses_samples else None)
            found[histories.items[item]] = signs
            rows[item].update(
                order=solution.x,
                worst_case_cost=solution.value,
                epsilon=epsilon,
                status=solution.status,
                holding=problem.holding,
                backorder=problem.backorder,
                mean_demand=series.mean(),
                gap=solution.gap,
                misfit="; ".join(signs),
            )
    if solver_failed and not found:
        raise SolverError(f"No item was solved. {causes[min(stock.problems)]}")
    stock.report_unusable(causes, "The status column has every cause.")
    warn_of_misfits(found)
    for item, cause in causes.items():
        rows[item].update(status=f"unusable: {cause}", misfit="")
    orders = pd.DataFrame(rows, columns=COLUMNS + DETAILS * details)
    orders.attrs["notes"] = tuple(stock.notes)
    return orders


def _posterior(prior: Model, series: Array) -> Model:
    if len(series) == 1 and prior == NormalGamma():
        raise InputError(
            "One observation says nothing of how demand varies. Add data, or pass --prior."
        )
    return prior.update(series)
