"""Linear constraints on a vector decision: reading them, and the set that they leave."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from drobas.arrays import Array
from drobas.checks import LARGEST, as_array, as_finite_array
from drobas.errors import InputError
from drobas.problems.half_spaces import HalfSpaces

if TYPE_CHECKING:
    import cvxpy as cp
    from scipy.optimize import LinearConstraint

_MOST_NAMED = 8


class Constraint(NamedTuple):
    """A SciPy `LinearConstraint` as a problem keeps it: a copy that can be hashed and compared."""

    A: tuple[tuple[float, ...], ...]
    lb: tuple[float, ...]
    ub: tuple[float, ...]


Constraints: TypeAlias = "LinearConstraint | Sequence[LinearConstraint | Constraint]"


class LinearRows(NamedTuple):
    """lower <= matrix @ x <= upper. A side may be infinite, and the two may be equal."""

    matrix: Array  # (m, d)
    lower: Array
    upper: Array

    def conic_form(self, x: "cp.Expression") -> "list[cp.Constraint]":
        matrix, lower, upper = self
        is_equality = lower == upper
        constraints = [matrix[is_equality] @ x == upper[is_equality]] if is_equality.any() else []
        for sign, side in ((-1, lower), (1, upper)):
            if (used := np.isfinite(side) & ~is_equality).any():
                constraints.append(sign * matrix[used] @ x <= sign * side[used])
        return constraints


@lru_cache
def no_rows(dimension: int) -> LinearRows:
    return LinearRows(np.empty((0, dimension)), np.empty(0), np.empty(0))


def read_constraints(given: Constraints, dimension: int) -> tuple[Constraint, ...]:
    """Checked copies of one or several `LinearConstraint` on a decision of this length."""
    is_several = isinstance(given, list | tuple) and not isinstance(given, Constraint)
    each: Any = given if is_several else [given]
    return tuple(_read(one, dimension, f"constraint {i}") for i, one in enumerate(each))


def _read(given: Any, dimension: int, name: str) -> Constraint:
    if not all(hasattr(given, part) for part in Constraint._fields):
        raise InputError(
            "constraints must be a scipy.optimize.LinearConstraint or a list of them, but "
            f"{name} is a {type(given).__name__}. Write a budget as "
            "LinearConstraint(prices, ub=budget)."
        )
    dense = given.A.toarray() if hasattr(given.A, "toarray") else given.A
    matrix = np.atleast_2d(as_array(dense, f"The matrix of {name}"))
    if matrix.shape[1:] != (dimension,):
        raise InputError(
            f"The matrix of {name} has shape {matrix.shape}, but x has {dimension} entries. "
            "Give it one column for each."
        )
    if matrix.size:
        as_finite_array(matrix, f"The matrix of {name}")
    lower = _side(given.lb, len(matrix), f"lb of {name}", -math.inf)
    upper = _side(given.ub, len(matrix), f"ub of {name}", math.inf)
    for row in np.flatnonzero(lower > upper):
        raise InputError(
            f"The sides of {name}, row {row} are reversed: lb = {lower[row]:g} is above "
            f"ub = {upper[row]:g}. Swap them."
        )
    coefficients = tuple(map(tuple, matrix.tolist()))
    return Constraint(coefficients, tuple(lower.tolist()), tuple(upper.tolist()))


def _side(given: Any, rows: int, name: str, unlimited: float) -> Array:
    side = as_array(given, name)
    if side.shape not in ((1,), (rows,)):
        raise InputError(f"{name} must be one number or {rows}, not of shape {side.shape}.")
    for row in np.flatnonzero(~(np.abs(side) <= LARGEST) & (side != unlimited)):
        raise InputError(
            f"{name} is {side[row]:g} in row {row}. Give a number within ±{LARGEST:g}, or "
            f"{unlimited} for no limit."
        )
    return np.broadcast_to(side, rows)


def _bound_of_entry(is_upper: bool, entry: int) -> str:
    return f"the {'upper' if is_upper else 'lower'} bound of x[{entry}]"


class FeasibleSet:
    """The x within bounds that meet the constraints and, if `is_unit_sum`, add up to 1.

    Messages count constraints and rows from 0, and call a bound `bound_name(is_upper, entry)`.

    Attributes:
        rows: The constraints' rows, without those that limit nothing. Each is scaled by a power of
            two, so that its largest coefficient is at least 1 and below 2 in size.
        point: A member of the set, near `start`.

    Raises:
        InputError: If the set is empty. It names limits that conflict, none of them needlessly.
    """

    def __init__(
        self,
        constraints: Sequence[Constraint],
        lower: Array,
        upper: Array,
        *,
        start: Array | None = None,
        is_unit_sum: bool = False,
        bound_name: Callable[[bool, int], str] = _bound_of_entry,
    ) -> None:
        self.rows, places = _scaled_rows(constraints, lower.size)
        matrix, least, most = self.rows
        if is_unit_sum:
            matrix = np.vstack([matrix, np.ones(lower.size)])
            least, most = np.append(least, 1.0), np.append(most, 1.0)
        self._limits = HalfSpaces(matrix, least, most, lower, upper)
        start = np.clip(np.zeros(lower.size) if start is None else start, lower, upper)
        point = self._limits.member_near(start)
        if point is not None:
            self.point = point
            return

        names = []
        for is_upper, row in self._limits.conflict(start):
            relation = "at most" if is_upper else "at least"
            if row >= len(matrix):
                entry = row - len(matrix)
                bound = (upper if is_upper else lower)[entry]
                names.append(f"{bound_name(is_upper, entry)} ({bound:.12g})")
            elif row == len(places):
                names.append("the weights summing to 1")
            else:
                number, line = places[row]
                low, high = constraints[number].lb[line], constraints[number].ub[line]
                relation = "equal to" if low == high else relation
                side = high if is_upper else low
                names.append(f"constraint {number}, row {line} ({relation} {side:.12g})")
        raise _conflict_error(names)

    def nearest(self, x: Array) -> Array:
        """The member nearest to x, or one near it where rounding hides which that is."""
        found = self._limits.member_near(np.asarray(x, dtype=float))
        return self.point.copy() if found is None else found


def _scaled_rows(
    constraints: Sequence[Constraint], dimension: int
) -> tuple[LinearRows, list[tuple[int, int]]]:
    """The rows that limit x, and the constraint and the row of it that each came from."""
    kept, places = [], []
    for number, constraint in enumerate(constraints):
        for line, (row, lower, upper) in enumerate(zip(*constraint, strict=True)):
            largest = max(map(abs, row))
            if largest == 0 and not lower <= 0 <= upper:
                raise InputError(
                    f"No x is feasible: constraint {number}, row {line} has only zeros, so it "
                    f"cannot lie between {lower:g} and {upper:g}. Correct or drop that row."
                )
            if 0 < largest < 1 / LARGEST:
                raise InputError(
                    f"The coefficients of constraint {number}, row {line} are all below "
                    f"{1 / LARGEST:g} in size. Multiply that row and its sides by a large number."
                )
            if largest > 0 and (lower > -math.inf or upper < math.inf):
                kept.append(np.ldexp([*row, lower, upper], 1 - math.frexp(largest)[1]))
                places.append((number, line))
    table = np.reshape(kept, (len(kept), dimension + 2))
    return LinearRows(table[:, :-2].copy(), table[:, -2].copy(), table[:, -1].copy()), places


def _conflict_error(names: list[str]) -> InputError:
    """Rows come before bounds, of which there may be one for each entry of x."""
    shown = max(_MOST_NAMED, sum(name.startswith("constraint") for name in names) + 2)
    if len(names) > shown + 1:
        names = [*names[:shown], f"and {len(names) - shown} more bounds"]
    return InputError(
        f"No x is feasible, because these limits cannot all hold: {'; '.join(names)}. "
        "Loosen or drop one of them."
    )
