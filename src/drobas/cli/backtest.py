"""drobas backtest"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from drobas.cli.console import progress_bar, tell
from drobas.cli.demand_flags import DemandFile, demand_flags, read_stock
from drobas.cli.file_flags import METHOD_NAMES
from drobas.cli.output import Format, RowFormat, make_folder, print_rows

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
    epsilon: Annotated[
        list[float] | None, Option(help="A size of the ambiguity set to test. Repeatable.")
    ] = None,
    confidence: Annotated[
        list[float] | None,
        Option(help="A confidence to test. Repeatable.  [default: seven, from 0 to 0.999]"),
    ] = None,
    method: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=f"{METHOD_NAMES}. Repeatable.  [default: dro-bas]"),
    ] = None,
    belief: "Model",
    window: Annotated[
        int, Option(metavar="N", help="Place each order on the N observations before it.")
    ] = 20,
    form: Format = RowFormat.table,
    per: Annotated[
        str, Option(metavar="method|item|decision", help="What each printed row is for.")
    ] = "method",
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for the rows, the figure and the page.")
    ] = Path("out/backtest"),
    layout: "Layout",
    solver: "Solver",
    file_format: dict[str, Any],
    cost_format: dict[str, Any],
) -> None:
    """How the orders would have done in the past, beside the plain sample quantile."""
    from drobas.decisions.backtest.evidence import choose_rules, gather_evidence, require_row_kind
    from drobas.decisions.backtest.report import brief_summary, write_backtest

    require_row_kind(per)
    rules = choose_rules(method or "dro-bas", epsilon or None, confidence or None, belief, solver)
    stock = read_stock(file, layout, terms, file_format | cost_format)
    make_folder(out, "--out")
    with progress_bar("Decisions") as progress:
        evidence = gather_evidence(stock, rules, window, progress)
    write_backtest(evidence, out)
    is_brief = form is RowFormat.table and per == "method"
    print_rows(brief_summary(evidence.summary) if is_brief else evidence.rows(per), form)
    tell("\n".join([*evidence.verdict, f"Wrote {out / 'report.html'}, its figure and its rows."]))
