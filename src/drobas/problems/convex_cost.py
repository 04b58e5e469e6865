"""A user's own convex cost of one number."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drobas.arrays import Array, Numbers
from drobas.checks import as_array, as_number
from drobas.errors import InputError
from drobas.problems.base import Problem, require_ordered

# What NumPy, Python and Numba say when a function of numbers is given an array.
_NEEDS_A_NUMBER = re.compile(r"truth value of an array|Python scalars|numpy\.ndarray|nopython")


@dataclass(frozen=True)
class ConvexCost(Problem):
    """The cost `function(x, samples)` of a number x between finite bounds.

    The certificate rests on convexity. A solve tries the cost across the bounds and refuses it if
    it is plainly not convex, but no finite number of tries can prove that it is.

    Attributes:
        function: Takes a float and a read-only vector of samples, and returns one loss for each.
            A function of two numbers also works, more slowly. Each loss must be convex in x, and
            may be infinite towards a bound.
        lower: The least x.
        upper: The greatest x.

    Raises:
        InputError: If `function` is not callable, or the bounds are infinite or reversed.

    Examples:
        >>> from drobas import ConvexCost, solve_samples
        >>> squared = ConvexCost(lambda x, demand: (x - demand) ** 2, lower=0, upper=50)
        >>> round(solve_samples(squared, [12, 18, 26, 31, 44], 0.1).x, 2)
        27.36
    """

    function: Callable[[float, Array], Numbers]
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
        lower, upper = as_number(self.lower, "lower"), as_number(self.upper, "upper")
        require_ordered(lower, upper)
        vars(self).update(lower=lower, upper=upper, bounds=(lower, upper))

    def cost(self, x: Numbers, samples: Numbers) -> Array:
        number, array = as_number(x, "x"), as_array(samples, "samples")
        flat = array.reshape(-1)
        flat.flags.writeable = False
        losses = as_array(self._losses(number, flat), f"The cost at x = {number:g}")
        if losses.shape != flat.shape:
            raise InputError("function(x, samples) must return one loss for each sample.")
        return losses.reshape(array.shape)

    def _losses(self, x: float, samples: Array) -> Numbers:
        """Call the function on all samples at once or, if it cannot take that, on each."""
        on_all = None
        try:
            losses = self.function(x, samples)
            if np.shape(losses) == samples.shape:
                return losses
        except Exception as error:
            on_all = error
        try:
            return np.array([self.function(x, sample) for sample in samples.tolist()])
        except Exception as on_each:
            if on_all is None or _NEEDS_A_NUMBER.search(str(on_all)):
                raise on_each from on_all
        raise on_all
