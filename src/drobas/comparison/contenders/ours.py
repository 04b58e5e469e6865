"""A Numba backend, timed through the public functions with all their checks."""

from drobas.comparison.contenders.base import Answer, Contender, timed
from drobas.solution import OPTIMAL


class Ours(Contender):
    def __init__(self, backend: str) -> None:
        self.backend = backend

    def compile(self) -> None:
        # Any call loads the kernels, and radius zero is the least work.
        self.case.call(self.backend, 0.0)()

    def solve(self, radius: float, tol: float, repeat: bool) -> Answer:
        found, seconds = timed(self.case.call(self.backend, radius, tol), repeat)
        is_optimal = found.status == OPTIMAL
        return Answer(found.x, is_optimal, seconds, passes=found.passes, answered_by=found.backend)

    def solve_path(self) -> list[Answer]:
        """One answer for each radius, with an equal share of the time."""
        path, seconds = timed(self.case.path_call(self.backend), repeat=True)
        return [
            Answer(x, is_optimal, seconds / len(path.x), passes=passes, answered_by=path.backend)
            for x, is_optimal, passes in zip(path.x, path.certified, path.passes, strict=True)
        ]
