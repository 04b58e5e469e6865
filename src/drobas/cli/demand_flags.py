"""The flags that `order` and `backtest` share."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from drobas.cli.console import tell
from drobas.cli.file_flags import Date, format_flags, solver_flags
from drobas.cli.groups import flag_groups

if TYPE_CHECKING:
    from drobas.decisions.demand.stock import Stock, Terms
    from drobas.models import Model
    from drobas.reading import Layout

DemandFile = Annotated[
    str, Argument(metavar="FILE", help="Demand as CSV, TSV or XLSX, or - for standard input.")
]


def _terms_flags(
    holding: Annotated[float | None, Option(help="The cost of a unit left over.")] = None,
    backorder: Annotated[float | None, Option(help="The cost of a unit short.")] = None,
    costs: Annotated[
        str | None,
        Option(metavar="FILE", help="A table of items with their own costs and bounds."),
    ] = None,
    lower: Annotated[float, Option(help="The smallest order.")] = 0.0,
    upper: Annotated[float, Option(help="The largest order.")] = math.inf,
    integer: Annotated[bool, Option("--integer", help="Order whole units.")] = False,
) -> "Terms":
    from drobas.decisions.demand.stock import Terms

    return Terms(holding, backorder, costs, lower, upper, integer)


def _prior_flags(
    model: Annotated[
        str, Option(metavar="NAME", help="normal, poisson, exponential or normal-known-variance.")
    ] = "normal",
    prior: Annotated[
        str | None,
        Option(
            metavar="VALUES",
            help="Such as mu=0,kappa=1,alpha=1,beta=1.  [default: non-informative]",
        ),
    ] = None,
) -> "Model":
    from drobas.decisions.demand.prior import choose_prior

    return choose_prior(model, prior)


def _layout_flags(
    column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The column of quantities. Repeat it to pick several items."),
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A column that names the items, or none. Repeatable."),
    ] = None,
    date: Date = None,
    period: Annotated[
        str | None, Option(metavar="day|week|month", help="The period to sum dated lines over.")
    ] = None,
) -> "Layout":
    from drobas.reading import Layout

    return Layout(column=column, by=by, date=date, period=period)


def _cost_format_flags(
    costs_sheet: Annotated[str | None, Option(metavar="NAME", help="--sheet, for --costs.")] = None,
    costs_encoding: Annotated[str | None, Option(metavar="NAME", help="Likewise.")] = None,
    costs_delimiter: Annotated[str | None, Option(metavar="CHAR", help="Likewise.")] = None,
    costs_decimal: Annotated[str | None, Option(metavar="point|comma", help="Likewise.")] = None,
    costs_header_row: Annotated[int | None, Option(metavar="ROW", help="Likewise.")] = None,
) -> dict[str, Any]:
    return dict(locals())


demand_flags = flag_groups(
    terms=_terms_flags,
    belief=_prior_flags,
    layout=_layout_flags,
    solver=solver_flags,
    file_format=format_flags,
    cost_format=_cost_format_flags,
)


def read_stock(file: str, layout: "Layout", terms: "Terms", file_format: Any) -> "Stock":
    """Read the items, and say how on standard error."""
    from drobas.decisions.demand.stock import load_stock

    stock = load_stock(file, layout, terms, file_format)
    tell("\n".join(stock.notes))
    return stock
