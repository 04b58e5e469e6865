"""`drobas reproduce`: the paper's study, and a verdict on each of its claims."""

from pathlib import Path
from typing import Annotated

import typer

from drobas.cli.console import progress_bar, tell
from drobas.errors import InputError
from drobas.reporting.text import printable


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
        typer.Option(metavar="NAME", help="auto, newton, golden, clarabel, ecos, scs or mosek."),
    ] = "auto",
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seeds the whole study.")] = 0,
    threads: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Threads to use; all cores by default.")
    ] = None,
    summary_only: Annotated[
        bool, typer.Option("--summary-only", help="Delete the rows once the report is written.")
    ] = False,
    restart: Annotated[
        bool, typer.Option("--restart", help="Discard the rows of an earlier reproduction in DIR.")
    ] = False,
) -> None:
    """Rerun the paper's study and check its claims.

    Rows that an earlier run with the same options left in DIR are used again.
    """
    from drobas.study.folder import OtherStudyError, discard, open_folder, remove_if_empty
    from drobas.study.paper.design import paper_study
    from drobas.study.paper.findings import examine
    from drobas.study.paper.report import verdict_lines, write_paper_report
    from drobas.study.report import REPORT
    from drobas.study.runner import complete

    _require_own_report(out / REPORT)
    study, rows = paper_study(seeds, seed, backend), out / "study"
    try:
        with open_folder(rows, study, restart) as folder:
            if not any(folder.missing_chunks()):
                tell("Using the rows of an earlier run. Pass --restart to solve them again.")
            with progress_bar("Solving") as progress:
                summary = complete(folder, None, threads, progress)
            findings = examine(folder, summary)
            write_paper_report(findings, out)
            if summary_only:
                discard(rows)
    except OtherStudyError as error:
        hint = "" if restart else " If it is an earlier reproduction, --restart replaces it."
        raise InputError(f"{error}{hint}") from None
    if summary_only:
        remove_if_empty(rows)
    print(*verdict_lines(findings), printable(f"See {out / REPORT}."), sep="\n")


def _require_own_report(report: Path) -> None:
    from drobas.study.folder import RECORD
    from drobas.study.paper.report import TITLE

    is_foreign = report.is_file() and not report.read_bytes().startswith(TITLE.encode())
    if is_foreign or report.with_name(RECORD).exists():
        raise InputError(
            f"{report.parent} holds another study or report, which this would overwrite. "
            "Choose another folder."
        )
