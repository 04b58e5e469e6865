"""A long-only, fully invested portfolio."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drobas.arrays import Array, Numbers
from drobas.checks import as_finite_array, is_count, require_non_negative
from drobas.errors import InputError
from drobas.problems.base import ConicForm, Problem


@dataclass(frozen=True)
class Portfolio(Problem):
    """The loss -returns · x of weights x >= 0 that sum to 1.

    `assets` is their number or their names. `cap` limits each weight: one number, or one for each
    asset. On samples, the radius -ln(1 - β) gives the minimum entropic value at risk at level β.
    """

    assets: Any
    cap: Any = 1.0

    def __post_init__(self) -> None:
        is_named = isinstance(self.assets, Iterable) and not isinstance(self.assets, str)
        assets: Any = tuple(self.assets) if is_named else self.assets
        count = len(assets) if is_named else assets
        if not is_count(count):
            raise InputError(f"assets must be a positive count or a list of names, not {assets!r}.")
        caps = as_finite_array(self.cap, "cap")
        if caps.shape not in ((1,), (count,)):
            raise InputError(f"cap must be one number or {count}, not of shape {caps.shape}.")
        require_non_negative(caps, "cap", "Use 0 to exclude an asset.")
        cap = caps.item() if caps.size == 1 else tuple(caps.tolist())
        vars(self).update(assets=assets, cap=cap, dimension=int(count))
        if self._caps.sum() < 1 - 1e-12:
            raise InputError(
                f"The caps add up to {self._caps.sum():g}, so the weights cannot sum to 1. "
                f"A common cap must be at least 1/{count}."
            )

    def cost(self, x: Any, samples: Numbers) -> Array:
        """Minus the portfolio's return under each vector of asset returns."""
        return -(np.asarray(samples, dtype=float) * np.asarray(x, dtype=float)).sum(axis=-1)

    @cached_property
    def _caps(self) -> Array:
        return np.minimum(np.full(self.dimension or 1, self.cap), 1.0)

    def _nearest_feasible(self, x: Any) -> Any:
        x = np.clip(x, 0.0, self._caps)
        if x.sum() >= 1:
            return x / x.sum()
        room = self._caps - x
        return x + room * min((1 - x.sum()) / room.sum(), 1) if room.any() else x

    def _conic_weights(self) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        x = cp.Variable(self.dimension, nonneg=True)
        return x, [cp.sum(x) == 1, *([x <= self._caps] if self._caps.min() < 1 else [])]

    def _conic_form(self, samples: Any) -> ConicForm:
        x, constraints = self._conic_weights()
        return ConicForm(x, -(samples @ x), constraints)
