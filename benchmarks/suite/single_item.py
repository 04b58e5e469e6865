"""The paper's newsvendor: one solve, a path of radii, and the exact dual."""

import numpy as np

from drobas.comparison.cases import PAPER_METHODS, PAPER_SIZES, grid_case
from drobas.comparison.checker import score

from .measuring import OneThread, unit
from .workloads import POSTERIORS, exact_call, one_epsilon_case

BACKENDS = ("newton", "golden")
# Below this an error is rounding, and its changes would be reported as regressions.
ERROR_FLOOR = 1e-12


class Solve(OneThread):
    param_names = ("backend", "method", "N")
    params = (BACKENDS, PAPER_METHODS, (*PAPER_SIZES, 10**4, 10**6))
    small = (("N", 25),)

    def setup(self, backend: str, method: str, count: int) -> None:
        case = one_epsilon_case(method, count)
        self.call = case.call(backend, case.radii[0])
        self.solution = self.call()

    def time_solve(self, *parameters: object) -> None:
        self.call()

    @unit("passes")
    def track_passes(self, *parameters: object) -> int:
        return self.solution.passes


class Clarabel(OneThread):
    """The bare warm re-solve through CVXPY, for reference."""

    param_names = ("method", "N")
    params = (PAPER_METHODS, PAPER_SIZES)
    small = (("N", 25),)

    def setup(self, method: str, count: int) -> None:
        from drobas.comparison.contenders.conic import warm_resolve

        case = one_epsilon_case(method, count)
        self.call = warm_resolve(case, case.radii[0])

    def time_resolve(self, *parameters: object) -> None:
        self.call()


class Path(OneThread):
    """All 21 values of ε in one call."""

    param_names = ("backend", "method", "N")
    params = (BACKENDS, PAPER_METHODS, PAPER_SIZES)
    small = (("N", 25),)

    def setup(self, backend: str, method: str, count: int) -> None:
        self.case = grid_case(method, count)
        self.call = self.case.path_call(backend)
        self.path = self.call()

    def time_path(self, *parameters: object) -> None:
        self.call()

    @unit("passes a radius")
    def track_passes(self, *parameters: object) -> float:
        return float(self.path.passes.mean())

    @unit("relative error")
    def track_error(self, *parameters: object) -> float:
        errors = score(self.case, np.array(self.case.radii), self.path.x[:, None]).error
        return max(float(errors.max()), ERROR_FLOOR)


class Exact(OneThread):
    """A whole call of `solve` without sampling."""

    param_names = ("law",)
    params = (tuple(POSTERIORS),)

    def setup(self, law: str) -> None:
        self.call = exact_call(law)
        self.call()

    def time_solve(self, law: str) -> None:
        self.call()
