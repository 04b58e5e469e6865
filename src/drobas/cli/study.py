"""`drobas study`: run or resume the grid in a study file."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from drobas.cli.console import progress_bar, tell
from drobas.errors import InputError
from drobas.reporting.text import printable


def command(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="The study file, or with --example an example's name."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new folder, or the one where this study began.")
    ] = Path("out/study"),
    example: Annotated[
        bool,
        typer.Option(
            "--example",
            help="Print a commented study file to start from, or the one named: paper, "
            "exponential, contaminated-exponential or five-items.",
        ),
    ] = False,
    threads: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Threads to use; all cores by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run a grid of methods on simulated data.

    If the run is interrupted, the same command resumes it.
    """
    from drobas.study.folder import ROWS, SUMMARY, open_folder
    from drobas.study.runner import complete, load_study, require_threads
    from drobas.study.source import example_text
    from drobas.study.workers import connect

    if example:
        print(example_text(str(file or "starter")), end="")
        return
    if file is None:
        raise InputError("Name a study file. `drobas study --example > study.toml` makes one.")
    from drobas.study.report import REPORT, status_sentence, write_study_report

    require_threads(threads, scheduler is not None)
    study = load_study(file)
    with (
        nullcontext() if scheduler is None else connect(scheduler) as client,
        open_folder(out, study) as folder,
    ):
        if client is not None and not client.nthreads():
            tell("The scheduler has no workers yet. The study starts when one joins.")
        with progress_bar("Solving") as progress:
            summary = complete(folder, client, threads, progress)
        write_study_report(folder.study, summary, out)
    print(status_sentence(summary))
    print(printable(f"See {out / REPORT}, {out / SUMMARY} and the rows in {out / ROWS}."))
