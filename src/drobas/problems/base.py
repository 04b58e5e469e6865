"""What every problem offers."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from drobas.arrays import Array, Numbers
from drobas.errors import InputError


class ConicForm(NamedTuple):
    """CVXPY objects: the decision, an affine bound on each sample's loss, and constraints."""

    x: Any
    losses: Any
    constraints: list[Any]


class Problem(ABC):
    """Subclasses are frozen dataclasses."""

    # None if the decision and each sample are numbers; d if they are vectors.
    dimension: int | None = None

    @abstractmethod
    def cost(self, x: Any, samples: Numbers) -> Array:
        """The loss of the decision `x` under each sample."""

    @abstractmethod
    def _nearest_feasible(self, x: Any) -> Any:
        """`x`, moved into the feasible set that an outside solver keeps to only roughly."""

    def _conic_form(self, samples: Any) -> ConicForm:
        """The problem for a CVXPY parameter of shape (N,) or (N, d)."""
        raise InputError(
            f"A conic solver needs a cost written in cones, and {type(self).__name__} has none. "
            'Use backend="auto".'
        )


def require_ordered(lower: float, upper: float, where: str = "") -> None:
    if lower > upper:
        raise InputError(
            f"The bounds{where} are reversed: lower = {lower:g} is above upper = {upper:g}. "
            "Swap them."
        )
