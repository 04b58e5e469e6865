"""The solver's options, as every command that decides from a file takes them."""

from dataclasses import dataclass
from numbers import Integral

from drobas.api import Samples, solve, solve_epsilons
from drobas.arrays import Numbers
from drobas.backends import get_backend
from drobas.errors import InputError
from drobas.models import Model
from drobas.problems import Problem
from drobas.solution import Solution, SolutionPath


@dataclass(frozen=True)
class Solver:
    """Every solve starts from the same seed, so no item or window depends on another."""

    samples: Samples = "auto"
    seed: int = 0
    backend: str = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"--seed must be a whole number, 0 or more, not {self.seed!r}.")
        if self.backend != "auto":
            get_backend(self.backend).require_available()

    def solve(self, problem: Problem, posterior: Model, epsilon: float, method: str) -> Solution:
        return solve(problem, posterior, epsilon, method=method, **vars(self))

    def solve_epsilons(
        self, problem: Problem, posterior: Model, epsilons: Numbers, method: str
    ) -> SolutionPath:
        return solve_epsilons(problem, posterior, epsilons, method=method, **vars(self))
