"""How a study of the paper's normal grid scales. Each run has a fresh process and folder.

python benchmarks/study_scale.py seeds      # time and peak memory as J grows
python benchmarks/study_scale.py threads    # from one thread to all cores
python benchmarks/study_scale.py cluster    # threads against Dask processes on this machine
"""

import argparse
import contextlib
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from drobas import run_study
from drobas.backends.cores import core_count
from drobas.reporting.pages import markdown_table
from drobas.study.file import example_text

HEADER = (
    "backend",
    "J",
    "workers",
    "solves",
    "start s",
    "solving s",
    "total s",
    "µs a solve",
    "MB",
)


class Run(NamedTuple):
    seeds: int
    cores: int
    backend: str = "auto"
    on_dask: bool = False


def write_study(path: Path, seeds: int, backend: str) -> Path:
    text = example_text("paper")
    text = text[: text.index("[law.truncated-normal]")] + text[text.index("[model.") :]
    text = text.replace("seeds = 200", f"seeds = {seeds}").replace('"auto"', f'"{backend}"')
    path.write_text(text, encoding="utf-8")
    return path


def local_cluster(workers: int, stack: contextlib.ExitStack) -> Any:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    return stack.enter_context(Client(stack.enter_context(cluster)))


def measure(run: Run) -> list[str]:
    """The start covers any cluster's launch and a small study, which loads the kernels."""
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        launched = time.perf_counter()
        options: dict[str, Any] = (
            {"client": local_cluster(run.cores, stack)} if run.on_dask else {"threads": run.cores}
        )
        run_study(write_study(scratch / "a.toml", 4 * run.cores, "auto"), scratch / "a", **options)
        file = write_study(scratch / "b.toml", run.seeds, run.backend)
        reports = []
        started = time.perf_counter()
        run_study(
            file,
            scratch / "b",
            progress=lambda done, total: reports.append((time.perf_counter(), done)),
            **options,
        )
        total = time.perf_counter() - started
    (first, _), (last, solves) = reports[0], reports[-1]
    # Linux counts kilobytes and macOS bytes. Dask's workers are not included.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return [
        run.backend,
        f"{run.seeds:,}",
        f"{run.cores} {'Dask processes' if run.on_dask else 'threads'}",
        f"{solves:,}",
        *(f"{seconds:.2f}" for seconds in (started - launched, last - first, total)),
        f"{1e6 * total / solves:,.1f}",
        f"{megabytes:.0f}",
    ]


def plan(what: str, seeds: list[int] | None, backend: str) -> list[Run]:
    cores = core_count()
    if what == "seeds":
        return [Run(count, cores, backend) for count in seeds or (1_000, 10_000, 100_000)]
    if what == "threads":
        steps = sorted({2**power for power in range(cores.bit_length())} | {cores})
        return [Run(count, step, backend) for count in seeds or [5_000] for step in steps]
    sides = (False, True)
    return [Run(count, cores, backend, dask) for count in seeds or (200, 10_000) for dask in sides]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["seeds", "threads", "cluster"])
    parser.add_argument("--seeds", type=int, nargs="+", metavar="J")
    parser.add_argument("--backend", default="auto")
    arguments = parser.parse_args()
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        rows = pool.map(measure, plan(arguments.what, arguments.seeds, arguments.backend))
        print(markdown_table(HEADER, rows))


if __name__ == "__main__":
    main()
