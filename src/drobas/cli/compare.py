"""`drobas compare`: every solver on the same instances, for speed at verified accuracy."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from drobas.cli.console import progress_bar, tell
from drobas.cli.file_flags import asset_column_flags, format_flags
from drobas.cli.groups import flag_groups
from drobas.errors import InputError

_SolverOption = partial(Option, rich_help_panel="Solvers")
_InstanceOption = partial(Option, rich_help_panel="Instances")


@flag_groups(columns=asset_column_flags, file_format=format_flags)
def command(
    *,
    quick: Annotated[
        bool, Option("--quick", help="Use fewer instances and rounds, for about half a minute.")
    ] = False,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for the report, its figures and its rows.")
    ] = Path("out/compare"),
    redraw: Annotated[
        Path | None,
        Option(metavar="ROWS", help="Solve nothing, and report on a saved rows.csv or its folder."),
    ] = None,
    backend: Annotated[
        list[str] | None,
        _SolverOption(
            metavar="NAME",
            help="Compare only this solver. Repeat the flag for more.  [default: all]",
        ),
    ] = None,
    plugin: Annotated[
        list[Path] | None,
        _SolverOption(
            metavar="FILE.py",
            help="Run a file that adds solvers with register_backend. Repeat the flag for more.",
        ),
    ] = None,
    time_limit: Annotated[
        float | None,
        _SolverOption(
            metavar="SECONDS",
            help="The limit for one single-item solve.  [default: 0.5, or 0.15 with --quick]",
        ),
    ] = None,
    seed: Annotated[
        int, _InstanceOption(min=0, metavar="N", help="The seed of the generated instances.")
    ] = 0,
    returns: Annotated[
        str | None,
        _InstanceOption(metavar="FILE", help="Add portfolios on the asset returns in this file."),
    ] = None,
    prices: Annotated[
        bool, _InstanceOption("--prices", help="That file holds prices, not returns.")
    ] = False,
    columns: dict[str, Any],
    file_format: dict[str, Any],
) -> None:
    """Compare the solvers for speed at verified accuracy."""
    from drobas.comparison import report
    from drobas.comparison.plan import choose_solvers, load_plugin, make_plan
    from drobas.comparison.run import run_plan
    from drobas.decisions.returns import load_returns
    from drobas.reading import Layout, ReadOptions

    options = ReadOptions(**file_format)
    describes_returns = prices or any(columns.values())
    if not returns and (describes_returns or (options != ReadOptions() and redraw is None)):
        raise InputError(
            "--prices and the flags for a file's columns and format need --returns FILE."
        )
    if redraw is not None:
        if quick or backend or plugin or seed or returns or time_limit is not None:
            raise InputError(
                "--redraw solves nothing, so it takes only --out and the flags for a file's format."
            )
        print(report.redraw(redraw, out, options))
    else:
        for file in plugin or []:
            load_plugin(file)
        solvers, table = choose_solvers(backend or None), None
        if returns:
            loaded = load_returns(returns, Layout(**columns), options, prices)
            tell("\n".join(loaded.notes))
            table = loaded.values
        plan = make_plan(solvers, quick, table, seed, time_limit)
        folder = report.open_folder(out, reads=[returns, *(plugin or [])])
        with progress_bar("Cases") as progress:
            rows = run_plan(plan, progress)
        print(report.save(rows, rows.attrs["machine"], folder))
    tell(f"Wrote {out / report.PAGE}, with the same in Markdown, its figures and its rows.")
