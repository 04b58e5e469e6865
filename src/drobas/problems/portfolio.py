"""A long-only, fully invested portfolio."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from drobas.arrays import Array, Numbers
from drobas.checks import as_finite_array, is_count, require_non_negative
from drobas.errors import InputError
from drobas.labels import aligned, labels_of
from drobas.problems.base import CappedWeights, ConicForm, Problem

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True)
class Portfolio(Problem):
    """The loss -returns · x of weights x >= 0 that sum to 1.

    On samples, the radius -ln(1 - β) gives the least entropic value at risk at level β.

    Attributes:
        assets: The number of assets, or their names. With names, x follows their order, and
            labelled returns, posteriors and caps are matched to them.
        cap: The largest weight: one number, or one for each asset.

    Raises:
        InputError: If the caps add up to less than 1, or do not match the assets.

    Examples:
        >>> from drobas import Portfolio, solve_samples
        >>> returns = [[0.01, 0.30], [0.02, -0.20], [0.01, 0.05]]
        >>> solve_samples(Portfolio(["bond", "coin"], cap=0.8), returns, 0).x.round(3)
        array([0.2, 0.8])
    """

    assets: int | Iterable[Hashable]
    cap: float | Sequence[float] | Array = 1.0

    def __post_init__(self) -> None:
        assets = self.assets
        names = tuple(assets) if isinstance(assets, Iterable) and type(assets) is not str else None
        count = assets if names is None else len(names)
        if not is_count(count):
            raise InputError(f"assets must be a positive count or a list of names, not {assets!r}.")
        caps = as_finite_array(self.cap, "cap")
        if caps.shape not in ((1,), (count,)):
            raise InputError(f"cap must be one number or {count}, not of shape {caps.shape}.")
        require_non_negative(caps, "cap", "Use 0 to exclude an asset.")
        caps = aligned(caps, names, labels_of(self.cap), "cap", "the assets")
        vars(self).update(
            assets=names or count,
            dimension=int(count),
            labels=names or labels_of(self.cap),
            _is_order_stated=names is not None,
            cap=caps.item() if caps.size == 1 else tuple(caps.tolist()),
        )
        if self._caps.sum() < 1 - 1e-12:
            raise InputError(
                f"The caps add up to {self._caps.sum():g}, so the weights cannot sum to 1. "
                f"A common cap must be at least 1/{count}."
            )

    def cost(self, x: Numbers, samples: Numbers) -> Array:
        return -np.multiply(*self._aligned(x, samples)).sum(axis=-1)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:  # type: ignore[override]
        """Zeros, and the caps."""
        return np.zeros_like(self._caps), self._caps

    def nearest_feasible(self, x: Array) -> Array:
        x = np.clip(x, 0.0, self._caps)
        if x.sum() >= 1:
            return x / x.sum()
        room = self._caps - x
        return x + room * min((1 - x.sum()) / room.sum(), 1) if room.any() else x

    def conic_form(self, samples: Array) -> ConicForm:
        x, constraints = conic_weights(CappedWeights(self._caps))
        return x, -(samples @ x), constraints

    @cached_property
    def _caps(self) -> Array:
        return np.minimum(np.full(self.dimension or 1, self.cap), 1.0)

    @cached_property
    def _kernel_form(self) -> CappedWeights:  # type: ignore[override]
        return CappedWeights(self._caps)


def conic_weights(form: CappedWeights) -> "tuple[cp.Variable, list[cp.Constraint]]":
    import cvxpy as cp

    x = cp.Variable(form.caps.size, nonneg=True)
    return x, [cp.sum(x) == 1, *([x <= form.caps] if form.caps.min() < 1 else [])]
