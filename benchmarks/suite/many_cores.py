"""One large solve on several threads, and many small ones in one call."""

from functools import partial

import numpy as np

import drobas

from .measuring import OneThread, least_times, unit
from .workloads import EPSILON, PAPER_METHODS, PAPER_PROBLEM, paper_workload


def _require_threads() -> None:
    # asv skips a benchmark whose setup raises this. `threads=` came with `solve_many`.
    if not hasattr(drobas, "solve_many"):
        raise NotImplementedError


class SharedSolve:
    param_names = ("method", "N")
    params = (PAPER_METHODS, (10**6, 9 * 10**6))
    small = (("N", 400**2),)

    def setup(self, method: str, count: int) -> None:
        _require_threads()
        problem, samples, radii, _ = paper_workload(method, count, [EPSILON])
        self.call = partial(drobas.solve_samples, problem, samples, radii[0])
        self.call(threads=2)

    def _share(self, threads: int | None) -> float:
        many, one = least_times(partial(self.call, threads=threads), self.call, repeats=15)
        return many / one

    @unit("share of one thread's time")
    def track_two_threads(self, *parameters: object) -> float:
        return self._share(2)

    @unit("share of one thread's time")
    def track_all_cores(self, *parameters: object) -> float:
        return self._share(None)


class ManySets(OneThread):
    """A thousand sample sets at one radius, which leaves Python's share of a solve out."""

    param_names = ("method", "N")
    params = (PAPER_METHODS, (25, 900))
    small = (("N", 25),)

    def setup(self, method: str, count: int) -> None:
        _require_threads()
        sets = np.array([paper_workload(method, count, seed=seed).samples for seed in range(1000)])
        self.call = partial(drobas.solve_many, PAPER_PROBLEM, sets, EPSILON, threads=1)
        self.call()

    def time_solves(self, *parameters: object) -> None:
        self.call()
