"""drobas portfolio"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from drobas.cli.console import progress_bar, tell
from drobas.cli.file_flags import (
    METHOD_NAMES,
    Confidence,
    Date,
    Epsilon,
    format_flags,
    solver_flags,
)
from drobas.cli.groups import flag_groups
from drobas.cli.output import Format, RowFormat, make_folder, print_rows
from drobas.errors import InputError

if TYPE_CHECKING:
    from drobas.decisions.portfolio.rolling import Trial
    from drobas.decisions.portfolio.weights import Allocation
    from drobas.decisions.solver_options import Solver


@flag_groups(solver=solver_flags, file_format=format_flags)
def command(
    file: Annotated[
        str, Argument(metavar="FILE", help="A column of returns for each asset, or - for input.")
    ],
    *,
    prices: Annotated[bool, Option("--prices", help="The file holds prices.")] = False,
    cap: Annotated[float, Option(help="The largest weight of one asset.")] = 1.0,
    epsilon: Epsilon = None,
    confidence: Confidence = None,
    method: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help=f"{METHOD_NAMES}. Repeatable in a backtest.  [default: dro-bas]"
        ),
    ] = None,
    window: Annotated[
        int | None,
        Option(metavar="N", min=2, help="Use the latest N periods.  [default: all; backtest: 52]"),
    ] = None,
    form: Format = RowFormat.table,
    backtest: Annotated[
        bool, Option("--backtest", help="Roll through the file, beside equal weights.")
    ] = False,
    hold: Annotated[
        int | None,
        Option(metavar="N", min=1, help="A backtest keeps weights for N periods.  [default: 12]"),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder for a backtest's files.  [default: out/portfolio]"),
    ] = None,
    solver: "Solver",
    date: Date = None,
    file_format: dict[str, Any],
) -> None:
    """Long-only weights with the least worst-case expected loss."""
    from drobas.decisions.portfolio.returns import load_returns
    from drobas.decisions.portfolio.rolling import Schedule, roll
    from drobas.decisions.portfolio.weights import allocate
    from drobas.decisions.set_size import one_size
    from drobas.reading import ReadOptions

    size, methods = one_size(epsilon, confidence), method or ["dro-bas"]
    if not backtest and (hold or out or len(methods) > 1):
        raise InputError("--hold, --out and a second --method are for a backtest. Pass --backtest.")
    returns = load_returns(file, date, ReadOptions(**file_format), prices)
    tell("\n".join(returns.notes))
    if not backtest:
        _show_weights(allocate(returns, cap, methods[0], size, solver, window), form)
        return
    folder, schedule = out or Path("out/portfolio"), Schedule(window or 52, hold or 12)
    make_folder(folder, "--out")
    with progress_bar("Windows") as progress:
        trial = roll(returns, cap, methods, size, solver, schedule, progress)
    _show_backtest(trial, form, folder)


def _show_weights(allocation: "Allocation", form: RowFormat) -> None:
    rows, periods, epsilon, epsilon_min, solution = allocation
    print_rows(rows.round(6) if form is RowFormat.table else rows, form)
    tell(
        f"On {periods:,} periods at epsilon = {epsilon:.6g} (the least is {epsilon_min:.6g}), the "
        f"worst-case expected loss of a period is {solution.value:.6g}: {solution.status}, "
        f"by {solution.backend}."
    )


def _show_backtest(trial: "Trial", form: RowFormat, folder: Path) -> None:
    from drobas.decisions.portfolio.report import brief_summary, write_portfolio_backtest

    write_portfolio_backtest(trial, folder)
    print_rows(brief_summary(trial.summary) if form is RowFormat.table else trial.summary, form)
    tell("\n".join([*trial.verdict, f"Wrote {folder / 'report.html'}, its figure and its rows."]))
