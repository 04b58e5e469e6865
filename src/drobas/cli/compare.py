"""`drobas compare`: every backend on the same instances, for speed at verified accuracy."""

import runpy
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from drobas.cli.console import progress_bar, tell
from drobas.cli.file_flags import Date, format_flags
from drobas.cli.groups import flag_groups
from drobas.cli.output import make_folder
from drobas.errors import InputError

if TYPE_CHECKING:
    from drobas.arrays import Array
    from drobas.reading import ReadOptions


@flag_groups(file_format=format_flags)
def command(
    *,
    out: Annotated[
        Path, Option(metavar="DIR", help="Where the report, figures and rows go.")
    ] = Path("out/compare"),
    quick: Annotated[bool, Option("--quick", help="Fewer instances and rounds.")] = False,
    backend: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Compare only these. Repeatable.  [default: all]"),
    ] = None,
    plugin: Annotated[
        list[Path] | None,
        Option(metavar="FILE.py", help="Run a file that calls register_backend. Repeatable."),
    ] = None,
    seed: Annotated[int, Option(min=0, metavar="N", help="Seeds the generated instances.")] = 0,
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="For a single-item solve.  [default: 0.5; quick: 0.15]"),
    ] = None,
    redraw: Annotated[
        Path | None,
        Option(metavar="ROWS", help="Solve nothing: report on a saved rows.csv, or its folder."),
    ] = None,
    returns: Annotated[
        str | None,
        Option(metavar="FILE", help="Add portfolios on these returns, read with the flags below."),
    ] = None,
    prices: Annotated[bool, Option("--prices", help="The file holds prices.")] = False,
    date: Date = None,
    file_format: dict[str, Any],
) -> None:
    """Compare the solvers for speed at verified accuracy."""
    from drobas.comparison.entrants import choose_entrants
    from drobas.comparison.plan import make_plan
    from drobas.comparison.race import run_plan
    from drobas.comparison.report import MACHINE, PAGE, ROWS, save_rows, write_report
    from drobas.comparison.rows import read_rows
    from drobas.reading import ReadOptions
    from drobas.reporting.machine import read_machine

    options = ReadOptions(**file_format)
    if not returns and (prices or date or (options != ReadOptions() and redraw is None)):
        raise InputError("--prices, --date and the flags for a file's format need --returns FILE.")
    if redraw is not None:
        if quick or backend or plugin or seed or returns or time_limit is not None:
            raise InputError(
                "--redraw solves nothing, so it takes only --out and the flags for a file's format."
            )
        source = redraw / ROWS if redraw.is_dir() else redraw
        rows, beside = read_rows(source, options), source.with_name(MACHINE)
        machine = read_machine(beside) if beside.is_file() else {}
        _claim_folder(out)
    else:
        for file in plugin or []:
            _run_plugin(file)
        entrants = choose_entrants(backend or None)
        table = _read_returns(returns, date, options, prices) if returns else None
        plan = make_plan(entrants, quick, table, seed, time_limit)
        _claim_folder(out)
        with progress_bar("Cases") as progress:
            rows = run_plan(plan, progress)
        machine = rows.attrs["machine"]
    # Also after a redraw, so that a folder's report is always that of its rows.
    if redraw is None or source.resolve() != (out / ROWS).resolve():
        save_rows(rows, machine, out)
    print(write_report(rows, machine, out))
    tell(f"Wrote {out / PAGE}, with the same in Markdown, its figures and its rows.")


def _claim_folder(out: Path) -> None:
    from drobas.comparison.report import MACHINE, MARKDOWN, PAGE, ROWS

    others = [name for name in (MARKDOWN, PAGE) if (out / name).exists()]
    if others and not ((out / MACHINE).exists() and (out / ROWS).exists()):
        raise InputError(
            f"{out / others[0]} is not from a comparison, and this would overwrite it. "
            "Pass another --out."
        )
    make_folder(out, "--out")


def _read_returns(file: str, date: str | None, options: "ReadOptions", prices: bool) -> "Array":
    from drobas.decisions.returns import load_returns

    returns = load_returns(file, date, options, prices)
    tell("\n".join(returns.notes))
    return returns.values


def _run_plugin(file: Path) -> None:
    from drobas.backends import backend_names

    if file.suffix != ".py" or not file.is_file():
        raise InputError(f"--plugin {str(file)!r} is not a Python file. Check the path.")
    before = backend_names()
    # As for a script, the modules beside it can be imported.
    sys.path.append(str(file.resolve().parent))
    try:
        runpy.run_path(str(file))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The plug-in {str(file)!r} raised {type(error).__name__}: {error}. "
            "Run it with Python to see where."
        ) from None
    if backend_names() == before:
        raise InputError(
            f"The plug-in {str(file)!r} adds no backend. Call drobas.register_backend(name, "
            'function) at its top level, outside any `if __name__ == "__main__"`.'
        )
