"""drobas order"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from drobas.cli.console import tell
from drobas.cli.demand_flags import DemandFile, demand_flags, read_stock
from drobas.cli.file_flags import METHOD_NAMES, Confidence, Epsilon
from drobas.cli.output import Format, RowFormat, make_folder, print_rows
from drobas.errors import InputError

if TYPE_CHECKING:
    from drobas.decisions.demand.stock import Terms
    from drobas.decisions.solver_options import Solver
    from drobas.models import Model
    from drobas.reading import Layout


@demand_flags
def command(
    file: DemandFile,
    *,
    terms: "Terms",
    epsilon: Epsilon = None,
    confidence: Confidence = None,
    method: Annotated[str, Option(metavar="NAME", help=f"{METHOD_NAMES}.")] = "dro-bas",
    belief: "Model",
    window: Annotated[
        int | None, Option(metavar="N", help="Use only each item's latest N observations.")
    ] = None,
    form: Format = RowFormat.table,
    details: Annotated[
        bool, Option("--details", help="Add the costs, mean demand, gap and signs of misfit.")
    ] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw the first items' orders and demand.")
    ] = None,
    layout: "Layout",
    solver: "Solver",
    file_format: dict[str, Any],
    cost_format: dict[str, Any],
) -> None:
    """The next period's order for every item in a demand file."""
    from drobas.decisions.alerts import few_warnings
    from drobas.decisions.order import order_stock
    from drobas.decisions.set_size import one_size

    size = one_size(epsilon, confidence)
    if plot is not None and (plot.suffix.lower() != ".png" or plot.is_dir()):
        raise InputError(f"--plot cannot be {str(plot)!r}. Name a PNG file, such as orders.png.")
    stock = read_stock(file, replace(layout, window=window), terms, file_format | cost_format)
    orders = order_stock(stock, belief, method, size, solver, details)
    if plot is not None:
        from drobas.decisions.order_figure import order_figure
        from drobas.reporting.style import save_png

        make_folder(plot.parent, "--plot")
        with few_warnings():  # Matplotlib warns of each character that its font lacks.
            save_png(order_figure(orders, stock.histories), plot)
        tell(f"Wrote {plot}.")
    print_rows(orders, form)
