"""drobas portfolio"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from drobas.cli.console import progress_bar, tell
from drobas.cli.file_flags import (
    METHOD_NAMES,
    Confidence,
    Epsilon,
    ModelOption,
    asset_column_flags,
    format_flags,
    solver_flags,
)
from drobas.cli.groups import flag_groups
from drobas.cli.output import Format, RowFormat, print_rows
from drobas.errors import InputError

_BacktestOption = partial(Option, rich_help_panel="Backtest")


@flag_groups(columns=asset_column_flags, solver=solver_flags, file_format=format_flags)
def command(
    file: Annotated[
        str,
        Argument(
            metavar="FILE", help="A column of returns for each asset, or - for standard input."
        ),
    ],
    *,
    prices: Annotated[bool, Option("--prices", help="The file holds prices, not returns.")] = False,
    cap: Annotated[float, Option(help="The largest weight of one asset.")] = 1.0,
    confidence: Confidence = None,
    window: Annotated[
        int | None,
        Option(metavar="N", min=2, help="Use the latest N periods.  [default: all; backtest: 52]"),
    ] = None,
    form: Format = RowFormat.table,
    backtest: Annotated[
        bool,
        _BacktestOption(
            "--backtest", help="Show how the weights would have done, beside equal weights."
        ),
    ] = False,
    hold: Annotated[
        int | None,
        _BacktestOption(metavar="N", min=1, help="Keep the weights for N periods.  [default: 12]"),
    ] = None,
    out: Annotated[
        Path | None,
        _BacktestOption(
            metavar="DIR",
            help="The folder for the rows, the figure and the page.  [default: out/portfolio]",
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        ModelOption(
            metavar="NAME",
            help=f"The method: {METHOD_NAMES}. Repeatable in a backtest.  [default: dro-bas]",
        ),
    ] = None,
    epsilon: Epsilon = None,
    columns: dict[str, Any],
    solver: dict[str, Any],
    file_format: dict[str, Any],
) -> None:
    """Long-only weights with the least worst-case expected loss."""
    from drobas.decisions.policy import choose_methods, choose_policy
    from drobas.decisions.portfolio import DEFAULT_WALK, choose_weights, walk_portfolio
    from drobas.decisions.returns import load_returns
    from drobas.decisions.walk_forward import WalkForward
    from drobas.models import NormalInverseWishart
    from drobas.problems import Portfolio
    from drobas.reading import Layout, ReadOptions

    if not backtest and (hold or out or len(method or []) > 1):
        raise InputError("--hold, --out and a second --method are for a backtest. Pass --backtest.")
    policies = [
        choose_policy(NormalInverseWishart(), name, epsilon, confidence, **solver)
        for name in choose_methods(method or "dro-bas")
    ]
    returns = load_returns(file, Layout(**columns), ReadOptions(**file_format), prices)
    tell("\n".join(returns.notes))
    problem = Portfolio(returns.assets, cap)
    if not backtest:
        rows = choose_weights(returns, problem, policies[0], window)
        print_rows(rows.round(6) if form is RowFormat.table else rows, form)
        tell("\n".join(rows.attrs["verdict"]))
        return

    from drobas.decisions.report import PAGE, PORTFOLIO_FILES, brief_summary, write_portfolio_report
    from drobas.reporting.folder import OutputFolder

    walk = WalkForward(window or DEFAULT_WALK.window, hold or DEFAULT_WALK.hold)
    folder = OutputFolder(out or "out/portfolio", writes=PORTFOLIO_FILES, reads=[file])
    with progress_bar("Windows") as progress:
        result = walk_portfolio(returns, problem, policies, walk, progress)
    write_portfolio_report(result, folder)
    print_rows(brief_summary(result.summary) if form is RowFormat.table else result.summary, form)
    tell("\n".join([*result.verdict, f"Wrote {folder.path / PAGE}, its figure and its rows."]))
