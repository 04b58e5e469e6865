"""Running a study to its end, from wherever an earlier run stopped."""

import itertools
import os
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

import pandas as pd

from drobas.backends.dispatch import core_count
from drobas.checks import is_count
from drobas.errors import InputError
from drobas.reporting.folder import write_atomically
from drobas.reporting.text import as_csv
from drobas.study.chunks import Chunk
from drobas.study.feasibility import require_feasible
from drobas.study.folder import SUMMARY, Folder, open_folder
from drobas.study.section import about
from drobas.study.source import read_document
from drobas.study.study import Study, build_study
from drobas.study.summary import summarise
from drobas.study.workers import Workers, cluster_workers, local_threads

Progress = Callable[[int, int], None]
# Enough chunks under way that nobody idles, and few enough that memory stays flat.
_CHUNKS_PER_THREAD = 2
# How often to look for workers that have joined a cluster.
_POLL_SECONDS = 1.0


def run_study(
    file: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    client: Any = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run the study that a TOML file describes, or resume it, and return its summary.

    Args:
        file: The study file; `drobas study --example` prints one.
        out: A new or empty folder, or the one where this study was begun.
            `pandas.read_parquet(out / "rows")` opens the rows, one for each solve.
        client: A `dask.distributed.Client` whose workers do the solving. It is left open.
        threads: How many threads solve on this machine, if there is no client. All cores by
            default. Neither argument changes the results.
        progress: Called with the number of solves that are saved and the number in all.

    Returns:
        One line for each cell of the grid, as in `out / "summary.csv"`.
    """
    if not (isinstance(file, str | os.PathLike) and isinstance(out, str | os.PathLike)):
        raise InputError("run_study takes the path of a study file and the path of a folder.")
    if client is not None and not hasattr(client, "get_executor"):
        raise InputError(
            f"client must be a dask.distributed.Client, not {type(client).__name__}. "
            "Pass Client(address) or Client(cluster)."
        )
    require_threads(threads, client is not None)
    with open_folder(Path(out), load_study(Path(file))) as folder:
        return complete(folder, client, threads, progress)


def require_threads(threads: int | None, on_cluster: bool) -> None:
    if threads is not None and not is_count(threads):
        raise InputError(f"threads must be a positive whole number, not {threads!r}.")
    if threads is not None and on_cluster:
        raise InputError("On a cluster the workers set their own threads. Leave threads out.")


def load_study(file: Path) -> Study:
    with about(str(file)):
        study = build_study(read_document(file))
        require_feasible(study)
    return study


def complete(
    folder: Folder, client: Any, threads: int | None, progress: Progress | None
) -> pd.DataFrame:
    """Work the chunks that the folder lacks, and write its summary."""
    crew = (
        local_threads(folder.study, threads or core_count())
        if client is None
        else cluster_workers(folder.study, client)
    )
    try:
        with crew as workers:
            _work(folder, workers, progress or (lambda done, total: None))
        summary = summarise(folder)
        write_atomically(folder.path / SUMMARY, as_csv(summary))
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write to {folder.path} ({error.strerror}). Finished chunks are saved: "
            "make room, and run the same command to resume.",
        ) from error
    return summary


def _work(folder: Folder, workers: Workers, progress: Progress) -> None:
    per_seed, total = folder.study.solves_per_seed, folder.study.solves
    done = total - per_seed * sum(len(chunk.seeds) for chunk in folder.missing_chunks())
    progress(done, total)
    waiting = folder.missing_chunks()
    under_way: dict[Future[bytes], Chunk] = {}
    while True:
        room = _CHUNKS_PER_THREAD * max(workers.capacity(), 1) - len(under_way)
        for chunk in itertools.islice(waiting, max(room, 0)):
            under_way[workers.submit(chunk)] = chunk
        if not under_way:
            return
        for future in wait(under_way, _POLL_SECONDS, FIRST_COMPLETED).done:
            chunk = under_way.pop(future)
            folder.save(chunk, workers.result(future))
            done += per_seed * len(chunk.seeds)
            progress(done, total)
