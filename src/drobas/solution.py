"""What the solvers return."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drobas.arrays import Array

OPTIMAL = "optimal"
INACCURATE = "inaccurate"


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=6, threshold=8, edgeitems=2, separator=", ")
    return f"{value:.8g}"


@dataclass(frozen=True, repr=False)
class Solution:
    """A decision with its worst-case expected cost and a proof of its accuracy.

    Attributes:
        x: The decision: a float, or an array for a vector problem.
        value: The worst-case expected cost of `x`.
        gamma: The dual variable, from 0 (the worst case is the largest loss) to infinity (it is
            the mean). An array if each row has its own, as in BDRO.
        gap: `value` minus a proven lower bound on the optimum.
        status: "optimal" if the gap met the tolerance, else "inaccurate".
        backend: The backend that found `x`.
        passes: Sweeps over the samples. For an exact dual, the tilts tried; 0 for outside solvers.
    """

    x: Any
    value: float
    gamma: Any
    gap: float
    status: str
    backend: str
    passes: int

    def __repr__(self) -> str:
        return (
            f"Solution(x={_brief(self.x)}, value={_brief(self.value)}, "
            f"gamma={_brief(self.gamma)}, gap={self.gap:.1e}, status={self.status!r}, "
            f"backend={self.backend!r}, passes={self.passes})"
        )


@dataclass(frozen=True, eq=False)
class SolutionPath:
    """The fields of `Solution` as arrays with one entry for each radius, in the order given.

    `status` is "optimal" only if every radius met the tolerance; `certified` says which did.
    """

    radii: Array
    x: Array
    value: Array
    gamma: Array
    gap: Array
    certified: Any
    status: str
    backend: str
    passes: Any


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The worst-case mean of some losses, its dual variable, and the weights that attain it."""

    value: float
    gamma: float
    weights: Array
