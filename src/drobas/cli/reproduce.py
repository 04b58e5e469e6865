"""`drobas reproduce`: the paper's study, and a verdict on each of its claims."""

from pathlib import Path
from typing import Annotated

import typer

from drobas.cli.console import progress_bar, tell
from drobas.reporting.text import printable

_SOLVING, _ROWS = "How to solve", "The saved rows"


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the report, figures and rows go.")
    ] = Path("out/reproduce"),
    seeds: Annotated[
        int | None,
        typer.Option(min=2, metavar="J", help="Data sets for each law; the paper has 200."),
    ] = None,
    backend: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The solver for the paper's grid: auto, newton, golden, clarabel, ecos, scs or "
            "mosek.",
            rich_help_panel=_SOLVING,
        ),
    ] = "auto",
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Another number gives other data and samples.")
    ] = 0,
    threads: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Solve on this many threads; all cores by default.",
            rich_help_panel=_SOLVING,
        ),
    ] = None,
    summary_only: Annotated[
        bool,
        typer.Option(
            "--summary-only",
            help="Delete the rows once the report is written.",
            rich_help_panel=_ROWS,
        ),
    ] = False,
    restart: Annotated[
        bool,
        typer.Option(
            "--restart",
            help="Discard the rows of an earlier reproduction in DIR.",
            rich_help_panel=_ROWS,
        ),
    ] = False,
) -> None:
    """Rerun the paper's study and check its claims.

    Rows that an earlier run with the same options left in DIR are used again.
    """
    from drobas.study.folder import REPORT
    from drobas.study.paper.reproduce import paper_study, reproduce

    study = paper_study(seeds, seed, backend)
    verdicts = reproduce(study, out, threads, summary_only, restart, progress_bar("Solving"), tell)
    print(*verdicts, printable(f"See {out / REPORT}."), sep="\n")
