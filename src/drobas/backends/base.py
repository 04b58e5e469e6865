"""What a backend is given, and what it gives back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drobas.arrays import DECISION, GAP, SIZE, Array
from drobas.models.base import ExactLaw
from drobas.problems import Problem


class Batch(NamedTuple):
    """J checked sample sets of one shape, each with R radii."""

    samples: Array  # (J, K, M), and a last axis d for a vector problem
    weights: Array  # (K, M) with rows summing to 1, or NO_WEIGHTS
    radii: Array  # (J, R)
    shared: bool  # one gamma for all K rows

    @property
    def gamma_count(self) -> int:
        return 1 if self.shared else self.samples.shape[1]

    def single(self, case: int, index: int) -> "Batch":
        """One sample set at one of its radii."""
        radius = np.array([[self.radii[case, index]]])
        return Batch(self.samples[case : case + 1], self.weights, radius, self.shared)


def _always_available() -> None:
    """The check of a backend that needs no licence."""


def _solves_nothing_exactly(problem: Problem) -> bool:
    return False


class Backend(NamedTuple):
    """A solver. Both solve functions take the tolerance last and return a table (see `arrays`)."""

    name: str
    solve: Callable[[Problem, Batch, float], Array]
    solve_exact: Callable[[Problem, ExactLaw, Array, float], Array] | None = None
    is_exact_for: Callable[[Problem], bool] = _solves_nothing_exactly
    # Raises BackendUnavailableError, with the reason, if the backend cannot run here.
    require_available: Callable[[], None] = _always_available
    # An outside solver's bare x for one problem, without the cost of certifying it.
    decide: Callable[[Problem, Batch, float], object] | None = None


def new_table(problem: Problem, radii: Array, gamma_count: int) -> Array:
    return np.empty((*radii.shape, DECISION + (problem.dimension or 1) + gamma_count))


def is_certified(table: Array, tol: float) -> NDArray[np.bool]:
    return table[..., GAP] <= tol * table[..., SIZE]
