"""Millions of samples: time against one exponential, growth with N, and memory."""

import math
import tracemalloc

import numpy as np

from drobas.comparison.cases import PAPER_METHODS

from .measuring import least_times, unit
from .workloads import one_epsilon_case


class Large:
    param_names = ("method", "N")
    params = (PAPER_METHODS, (10**6,))
    small = (("N", 10**4),)

    def setup(self, method: str, count: int) -> None:
        self.case = one_epsilon_case(method, count)
        # BDRO needs a square.
        self.tenfold = one_epsilon_case(method, math.isqrt(10 * count) ** 2)
        self.call, self.tenfold_call = (
            case.call("newton", case.radii[0]) for case in (self.case, self.tenfold)
        )
        self.call()

    @unit("times one np.exp")
    def track_time_over_exp(self, *parameters: object) -> float:
        solve, exp = least_times(self.call, lambda: np.exp(self.case.samples), repeats=15)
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
