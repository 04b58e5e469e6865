"""The multi-item newsvendor and the portfolios, as the dimension grows."""

import numpy as np

from drobas.comparison.checker import score

from .measuring import OneThread, unit
from .single_item import ERROR_FLOOR
from .workloads import VECTOR_PROBLEMS, vector_case


class Vector(OneThread):
    """Each benchmark covers two solves: at r = 0.1 and at r = ln 20."""

    param_names = ("problem", "d")
    params = (VECTOR_PROBLEMS, (5, 28, 100, 200))
    small = (("d", 5),)

    def setup(self, problem: str, dimension: int) -> None:
        self.case = vector_case(problem, dimension)
        self.calls = [self.case.call("auto", radius) for radius in self.case.radii]
        self.solutions = [call() for call in self.calls]

    def time_solve(self, *parameters: object) -> None:
        for call in self.calls:
            call()

    @unit("solves handed over")
    def track_hand_overs(self, *parameters: object) -> int:
        return sum(solution.backend != "newton" for solution in self.solutions)

    @unit("relative error")
    def track_error(self, *parameters: object) -> float:
        decisions = np.array([solution.x for solution in self.solutions])
        errors = score(self.case, np.array(self.case.radii), decisions).error
        return max(float(errors.max()), ERROR_FLOOR)
