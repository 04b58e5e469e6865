"""The paper's study: its solves on a growing number of threads, and the whole command."""

from functools import partial

import numpy as np

from drobas.api import DEFAULT_TOL
from drobas.arrays import NO_WEIGHTS
from drobas.backends.base import Batch
from drobas.backends.cores import core_count
from drobas.backends.dispatch import solve_on_threads
from drobas.comparison.instances import PAPER_METHODS, PAPER_PROBLEM, PAPER_SIZES, grid_case

from .measuring import WholeRun, least_times, run_python, unit
from .workloads import exact_call


def _thread_counts() -> list[int]:
    cores = core_count()
    return sorted({cores, *(2**power for power in range(cores.bit_length()))})


def _batch(method: str, count: int, data_sets: int) -> Batch:
    cases = [grid_case(method, count, seed) for seed in range(data_sets)]
    samples, radii = np.array([at.rows for at in cases]), np.array([at.radii for at in cases])
    return Batch(samples, NO_WEIGHTS, radii, shared=False)


class Threads:
    """400 data sets make the study's 50,400 solves."""

    param_names = ("threads", "data sets")
    params = (_thread_counts(), (400,))
    small = (("data sets", 4),)
    number, rounds, repeat = 1, 1, (3, 5, 10.0)

    def setup(self, threads: int, data_sets: int) -> None:
        self.batches = [
            _batch(method, count, data_sets) for method in PAPER_METHODS for count in PAPER_SIZES
        ]
        solve_on_threads(PAPER_PROBLEM, self.batches[0], "newton", DEFAULT_TOL, threads)

    def _solve(self, threads: int) -> None:
        for batch in self.batches:
            solve_on_threads(PAPER_PROBLEM, batch, "newton", DEFAULT_TOL, threads)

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
        grid_case("bdro", 25).path_call("newton")()

    def _run(self, seeds: int) -> int:
        return run_python("-m", "drobas", "reproduce", "--seeds", seeds, "--out", self.folder)

    def time_process(self, seeds: int) -> None:
        self._run(seeds)

    @unit("bytes")
    def track_peak_memory(self, seeds: int) -> int:
        return self._run(seeds)
