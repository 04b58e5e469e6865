"""The newsvendor: order before demand is known, and pay for each unit over or short."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drobas.arrays import Array, Numbers
from drobas.checks import LARGEST, as_array, as_number
from drobas.errors import InputError
from drobas.problems.base import ConicForm, Problem, require_ordered

_TERMS = ("holding", "backorder", "lower", "upper")


@dataclass(frozen=True)
class Newsvendor(Problem):
    """The cost holding × max(x - demand, 0) + backorder × max(demand - x, 0), lower <= x <= upper.

    An array for any of the four makes it multi-item: numbers apply to all items, the costs are
    summed, and the four are stored as tuples. With `integer`, a single item's order is the better
    of the two whole numbers around the optimum.
    """

    holding: Any
    backorder: Any
    lower: Any = 0.0
    upper: Any = math.inf
    integer: bool = False

    def __post_init__(self) -> None:
        terms = [getattr(self, name) for name in _TERMS]
        if not any(
            isinstance(term, list | tuple | range) or getattr(term, "ndim", 0) for term in terms
        ):
            vars(self).update(zip(_TERMS, _checked_item(terms), strict=True))
            if self.integer and np.ceil(self.lower) > self.upper:
                raise InputError(
                    f"No whole number lies between lower = {self.lower:g} and "
                    f"upper = {self.upper:g}. Widen the bounds."
                )
            return
        if self.integer:
            raise InputError(
                "integer=True is for a single item: with several, the best whole orders need not "
                "be neighbours of the optimum. Solve the items apart, or drop integer."
            )
        arrays = [as_array(term, name) for name, term in zip(_TERMS, terms, strict=True)]
        shapes = {array.shape for array in arrays} - {(1,)} or {(1,)}
        if len(shapes) > 1 or len(min(shapes)) > 1 or (0,) in shapes:
            raise InputError(
                "holding, backorder, lower and upper must each be a number or have one entry for "
                f"each item, but their shapes are {', '.join(str(a.shape) for a in arrays)}."
            )
        columns = zip(*np.broadcast_arrays(*arrays), strict=True)
        items = [_checked_item(item, f" of item {i}") for i, item in enumerate(columns)]
        vars(self).update(zip(_TERMS, zip(*items, strict=True), strict=True), dimension=len(items))

    def cost(self, x: Any, samples: Numbers) -> Array:
        """The cost of ordering `x` under each demand; summed over the last axis if multi-item."""
        surplus = np.asarray(x, dtype=float) - np.asarray(samples, dtype=float)
        holding, backorder = self._terms[:2]
        costs = np.maximum(holding * surplus, -backorder * surplus)
        return costs if self.dimension is None else costs.sum(axis=-1)

    @cached_property
    def _terms(self) -> Array:
        return np.array([getattr(self, name) for name in _TERMS])

    def _nearest_feasible(self, x: Any) -> Any:
        return np.clip(x, self.lower, self.upper)

    def _conic_form(self, samples: Any) -> ConicForm:
        import cvxpy as cp

        count, width = samples.shape[0], self.dimension or 1
        holding, backorder, lower, upper = self._terms.reshape(4, 1, width)
        x, costs = cp.Variable((1, width)), cp.Variable((count, width))
        every = np.ones((count, 1))
        surplus = every @ x - cp.reshape(samples, (count, width), order="C")
        constraints = [
            costs >= cp.multiply(every * holding, surplus),
            costs >= cp.multiply(every * -backorder, surplus),
        ]
        for sign, bound in ((-1, lower[0]), (1, upper[0])):
            if (finite := np.flatnonzero(np.isfinite(bound))).size:
                constraints.append(sign * x[0, finite] <= sign * bound[finite])
        return ConicForm(x, cp.sum(costs, axis=1), constraints)


def _checked_item(terms: Sequence[Any], where: str = "") -> tuple[float, float, float, float]:
    holding, backorder, lower, upper = terms
    lower = -math.inf if lower == -math.inf else as_number(lower, f"lower{where}")
    upper = math.inf if upper == math.inf else as_number(upper, f"upper{where}")
    require_ordered(lower, upper, where)
    return (
        as_number(holding, f"holding{where}", 0.0, LARGEST),
        as_number(backorder, f"backorder{where}", 0.0, LARGEST),
        lower,
        upper,
    )
