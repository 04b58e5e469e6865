"""Millions of samples: time against one exponential, growth with N, and memory."""

import math
import tracemalloc

import numpy as np

from .measuring import least_times, unit
from .workloads import EPSILON, PAPER_METHODS, paper_workload


class Large:
    param_names = ("method", "N")
    params = (PAPER_METHODS, (10**6,))
    small = (("N", 10**4),)

    def setup(self, method: str, count: int) -> None:
        self.workload = paper_workload(method, count, [EPSILON])
        # BDRO needs a square.
        self.tenfold = paper_workload(method, math.isqrt(10 * count) ** 2, [EPSILON])
        self.call, self.tenfold_call = (
            each.call("newton", each.radii[0]) for each in (self.workload, self.tenfold)
        )
        self.call()

    @unit("times one np.exp")
    def track_time_over_exp(self, *parameters: object) -> float:
        solve, exp = least_times(self.call, lambda: np.exp(self.workload.samples), repeats=15)
        return solve / exp

    @unit("times the time at N")
    def track_growth_to_tenfold(self, *parameters: object) -> float:
        once, tenfold = least_times(self.call, self.tenfold_call)
        return tenfold / once

    @unit("times the samples")
    def track_extra_memory_at_tenfold(self, *parameters: object) -> float:
        # Numba allocates through Python's allocator, so the kernels' arrays are counted too.
        tracemalloc.start()
        self.tenfold_call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / self.tenfold.samples.nbytes

    def peakmem_tenfold(self, *parameters: object) -> None:
        self.tenfold_call()
