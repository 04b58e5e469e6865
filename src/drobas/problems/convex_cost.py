"""A user's own convex cost of one number."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from drobas.arrays import Array, Numbers
from drobas.checks import as_array, as_finite_array, as_number
from drobas.errors import InputError
from drobas.problems.base import Problem, require_ordered


@dataclass(frozen=True)
class ConvexCost(Problem):
    """The cost `function(x, samples)` of a number x with lower <= x <= upper, both finite.

    `function` gets a float and a read-only vector of samples, and returns one loss for each. A
    function of two numbers also works, more slowly. It must be convex in x: the certificate rests
    on that, and a violation is an error only if the search happens to meet it.
    """

    function: Callable[[float, Any], Any]
    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("function must be callable as function(x, samples).")
        if self.lower == -math.inf or self.upper == math.inf:
            raise InputError(
                "ConvexCost needs finite bounds, because golden-section search starts from them. "
                "Give a lower and an upper that surely hold the optimum."
            )
        vars(self).update(
            lower=as_number(self.lower, "lower"), upper=as_number(self.upper, "upper")
        )
        require_ordered(self.lower, self.upper)

    def cost(self, x: Any, samples: Numbers) -> Array:
        """The loss of `x` under each sample."""
        x, array = as_number(x, "x"), as_array(samples, "samples")
        flat = array.reshape(-1)
        flat.flags.writeable = False
        try:
            losses = self.function(x, flat)
        except Exception:  # Perhaps it takes one sample; if it is at fault, it fails again below.
            losses = None
        if np.shape(losses) != flat.shape:
            losses = [self.function(x, sample) for sample in flat.tolist()]
        losses = as_finite_array(losses, f"The cost at x = {x:g}")
        if losses.shape != flat.shape:
            raise InputError("function(x, samples) must return one loss for each sample.")
        return losses.reshape(array.shape)

    def _nearest_feasible(self, x: Any) -> Any:
        return np.clip(x, self.lower, self.upper)
