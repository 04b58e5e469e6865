"""What a backend is given, and what it gives back."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drobas.arrays import DECISION, GAP, SIZE, Array
from drobas.models.base import ExactLaw
from drobas.problems import Problem

# Gains and losses may cancel in a value, but not in its rounding error. So for a cost of the
# user's own, the tolerance is relative to at least this part of the mean absolute loss.
_SIZE_SHARE = 1e-3


class Batch(NamedTuple):
    """J checked sample sets of one shape, each with R radii."""

    samples: Array  # (J, K, M), and a last axis if each sample is a vector
    weights: Array  # (K, M) with rows summing to 1, or NO_WEIGHTS
    radii: Array  # (J, R)
    shared: bool  # one gamma for all K rows

    @property
    def gamma_count(self) -> int:
        return 1 if self.shared else self.samples.shape[1]

    def part(self, cases: slice, columns: slice = slice(None)) -> "Batch":
        radii = np.ascontiguousarray(self.radii[cases, columns])
        return Batch(self.samples[cases], self.weights, radii, self.shared)


class LawBatch(NamedTuple):
    """J laws with an exact dual, each with R radii."""

    laws: Sequence[ExactLaw]
    radii: Array  # (J, R)

    @property
    def gamma_count(self) -> int:
        return 1

    def part(self, cases: slice, columns: slice = slice(None)) -> "LawBatch":
        return LawBatch(self.laws[cases], np.ascontiguousarray(self.radii[cases, columns]))


def entry_at(case: int, column: int) -> tuple[slice, slice]:
    """The arguments of `part` for one sample set or law at one of its radii."""
    return slice(case, case + 1), slice(column, column + 1)


class Backend:
    """A solver. Its solve methods return a table of shape (J, R, columns); see `arrays`."""

    name: str
    # An outside solver's bare x for a batch of one entry, without the cost of certifying it.
    decide: Callable[[Problem, Batch, float], object] | None = None

    def lacks(self, problem: Problem) -> str | None:
        """What this backend needs and the problem does not offer, if anything."""
        raise NotImplementedError

    def solve(self, problem: Problem, batch: Batch, tol: float) -> Array:
        raise NotImplementedError

    def is_exact_for(self, problem: Problem) -> bool:
        """Whether `solve_exact` takes this problem."""
        return False

    def solve_exact(self, problem: Problem, batch: LawBatch, tol: float) -> Array:
        raise NotImplementedError

    def require_available(self) -> None:
        """Raise BackendUnavailableError, with the reason, if the backend cannot run here."""

    def require_size(self, count: int, width: int) -> None:
        """Raise InputError if one solve cannot have `count` samples of `width` values each."""


def new_table(problem: Problem, batch: Batch | LawBatch) -> Array:
    return np.empty((*batch.radii.shape, DECISION + (problem.dimension or 1) + batch.gamma_count))


def is_certified(table: Array, tol: float) -> NDArray[np.bool]:
    return table[..., GAP] <= tol * table[..., SIZE]


def objective_size(value: float, losses: Array, weights: Array) -> float:
    typical = np.average(np.abs(losses), weights=weights if weights.size else None)
    return max(abs(value), _SIZE_SHARE * float(typical))
