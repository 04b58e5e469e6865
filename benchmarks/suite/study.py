"""The paper's study: its solves on a growing number of threads, and the whole command."""

import os
from functools import partial

from .measuring import WholeRun, least_times, require, run_python, unit
from .workloads import (
    PAPER_EPSILONS,
    PAPER_METHODS,
    PAPER_SIZES,
    exact_call,
    paper_batch,
    paper_workload,
)


def _thread_counts() -> list[int]:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return sorted({cores, *(2**power for power in range(cores.bit_length()))})


class Threads:
    """400 data sets make the study's 50,400 solves."""

    param_names = ("threads", "data sets")
    params = (_thread_counts(), (400,))
    small = (("data sets", 4),)
    number, rounds, repeat = 1, 1, (3, 5, 10.0)

    def setup(self, threads: int, data_sets: int) -> None:
        require("solve_many")
        self.batches = [
            paper_batch("newton", method, count, data_sets, PAPER_EPSILONS)
            for method in PAPER_METHODS
            for count in PAPER_SIZES
        ]
        self.batches[0](threads=threads)

    def _solve(self, threads: int) -> None:
        for batch in self.batches:
            batch(threads=threads)

    def time_solves(self, threads: int, data_sets: int) -> None:
        self._solve(threads)

    @unit("share of one thread's time")
    def track_time_over_one_thread(self, threads: int, data_sets: int) -> float:
        many, one = least_times(partial(self._solve, threads), partial(self._solve, 1))
        return many / one


class Reproduce(WholeRun):
    """`drobas reproduce` as a whole process, figures included, once compiled."""

    param_names = ("seeds",)
    params = ((200,),)
    small = (("seeds", 3),)

    def setup(self, seeds: int) -> None:
        super().setup()
        exact_call("normal")()
        paper_workload("bdro", 25).path_call("newton")()

    def _run(self, seeds: int) -> int:
        return run_python("-m", "drobas", "reproduce", "--seeds", seeds, "--out", self.folder)

    def time_process(self, seeds: int) -> None:
        self._run(seeds)

    @unit("bytes")
    def track_peak_memory(self, seeds: int) -> int:
        return self._run(seeds)
