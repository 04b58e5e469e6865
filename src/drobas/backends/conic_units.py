"""The same CVXPY expressions, rewritten so that a solver meets numbers near 1.

Solvers rescale a program only so far, and cannot rescale a square at all: CVXPY writes t >= x² as
a cone in t + 1 and t - 1, which loses digits unless t is near 1.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.constraints import Equality, Inequality

from drobas.arrays import Array
from drobas.problems.cvxpy_cost import value_at

# Sizes are also measured this share of a unit away, since a term may vanish at the optimum.
_NUDGE = 1e-3
# f(k × arguments) = k × f(arguments).
_HOMOGENEOUS = (cp.maximum, cp.minimum, cp.abs, cp.max, cp.min, cp.norm1, cp.norm_inf, Pnorm)
# Its name differs between releases of CVXPY.
_POWER = type(cp.square(cp.Variable()))


class Units:
    """Units that suit the variables at `values`, which go by their ids. None is below `least`."""

    def __init__(self, variables: Iterable[Any], values: Mapping[int, Array], least: float) -> None:
        self._points: list[dict[int, Array]] = [{}, {}]
        self.stand_ins: dict[int, Any] = {}
        self._bounds: list[Any] = []
        for variable in variables:
            value = values[variable.id]
            unit = max(float(np.abs(value).max()), least)
            nudge = _NUDGE * unit * (1.5 + np.cos(np.arange(variable.size))).reshape(variable.shape)
            self._points[0][variable.id], self._points[1][variable.id] = value, value + nudge
            # The other attributes, such as nonneg and PSD, mean the same in any unit.
            is_bounded = variable.attributes.get("bounds") is not None
            self.stand_ins[variable.id] = unit * (
                cp.Variable(variable.shape) if is_bounded else variable
            )
            self._bounds += variable.domain if is_bounded else []

    def size_of(self, *parts: Any) -> float:
        with np.errstate(all="ignore"):
            sizes = [
                float(np.mean(abs(value_at(part, at)))) for part in parts for at in self._points
            ]
        return max((size for size in sizes if 0 < size < math.inf), default=1.0)

    def constraints(self, constraints: Iterable[Any]) -> list[Any]:
        return [self._constraint(each) for each in (*constraints, *self._bounds)]

    def expression(self, part: Any) -> Any:
        if not part.variables():
            return part
        if not part.args:
            return self.stand_ins[part.id]
        arguments = [self.expression(each) for each in part.args]
        if isinstance(part, _HOMOGENEOUS):
            unit = self.size_of(*part.args)
            return unit * part.copy([each / unit for each in arguments])
        if (degree := _degree_in_first(part)) is not None:
            unit = self.size_of(part.args[0])
            if abs(degree * math.log10(unit)) < 200:
                return unit**degree * part.copy([arguments[0] / unit, *arguments[1:]])
        return part.copy(arguments)

    def _constraint(self, constraint: Any) -> Any:
        sides = [self.expression(each) for each in constraint.args]
        if isinstance(constraint, Inequality | Equality):
            unit = self.size_of(*(each for each in constraint.args if each.variables()))
            return type(constraint)(*(side / unit for side in sides))
        return constraint.copy(sides)


def _degree_in_first(atom: Any) -> float | None:
    if isinstance(atom, cp.quad_over_lin | cp.QuadForm):
        return 2.0
    return float(atom.p.value) if isinstance(atom, _POWER) else None
