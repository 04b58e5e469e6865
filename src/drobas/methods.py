"""The methods: each turns a posterior and ε into samples and a radius for the one dual."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from drobas.arrays import Array
from drobas.checks import is_count, unknown_name
from drobas.errors import InputError
from drobas.models.base import ExactLaw, Model

DEFAULT_SAMPLES = 900
# 800 MB of samples; a solve may need up to twice that again.
MAX_VALUES = 100_000_000


def _nominal_row(posterior: Model, rng: np.random.Generator, rows: int, length: int) -> Array:
    return posterior._sample_nominal(rng, rows * length)[None]


def _posterior_rows(posterior: Model, rng: np.random.Generator, rows: int, length: int) -> Array:
    return posterior._sample_rows(rng, rows, length)


def _predictive_row(posterior: Model, rng: np.random.Generator, rows: int, length: int) -> Array:
    return posterior._sample_predictive(rng, rows * length)[None]


def _observed_row(posterior: Model, rng: np.random.Generator, rows: int, length: int) -> Array:
    return posterior._observed("The empirical method")[None]


class Method(NamedTuple):
    name: str
    draw: Callable[[Model, np.random.Generator, int, int], Array]
    # The law that `draw` samples, if it has an exact dual.
    exact_law: Callable[[Model], ExactLaw | None] = lambda posterior: None
    # The ε that gives a radius of zero.
    smallest_epsilon: Callable[[Model], float] = lambda posterior: 0.0
    shared_gamma: bool = False
    uses_epsilon: bool = True

    @property
    def uses_samples(self) -> bool:
        return self.draw is not _observed_row

    def shape(self, samples: Any, dimension: int | None = None) -> tuple[int, int]:
        """(K, M) for a sample count N or a pair (K, M)."""
        is_pair = isinstance(samples, tuple | list) and len(samples) == 2
        if not (all(map(is_count, samples)) if is_pair else is_count(samples)):
            raise InputError(
                'samples must be a positive whole number, a pair of them, "exact" or "auto", '
                f"not {samples!r}. To solve on samples of your own, use solve_samples."
            )
        rows, length = map(int, samples) if is_pair else (1, int(samples))
        require_within_memory(rows * length * (dimension or 1))
        if is_pair or self.draw is not _posterior_rows:
            return rows, length
        side = math.isqrt(length)
        if side * side != length:
            raise InputError(
                f"{self.name} splits N into √N posterior draws of √N samples, and {length} is not "
                f"a square. Use {side**2} or {(side + 1) ** 2}, or a pair (K, M)."
            )
        return side, side

    def radii(self, posterior: Model, epsilons: Array) -> Array:
        """The radius for each ε. It is negative where the ambiguity set is empty."""
        return epsilons - self.smallest_epsilon(posterior) if self.uses_epsilon else 0 * epsilons

    def heavy_tail_warning(self, posterior: Model) -> str | None:
        """What to warn of at a positive radius, if the true worst case is then infinite."""
        if self.draw is _predictive_row and posterior._heavy_predictive:
            return (
                f"The {posterior._heavy_predictive} predictive has no moment generating function: "
                f"the true worst case of {self.name} is infinite, and the sampled value grows with "
                "N. Compare results only at the same N, or use dro-bas."
            )
        return None


METHODS = {
    method.name: method
    for method in (
        Method("dro-bas", _nominal_row, lambda p: p._exact_nominal(), lambda p: p.epsilon_min),
        Method("bdro", _posterior_rows),
        Method("dro-bas-bound", _posterior_rows, shared_gamma=True),
        Method("dro-bas-pp", _predictive_row, lambda p: p._exact_predictive()),
        Method("bayes", _predictive_row, lambda p: p._exact_predictive(), uses_epsilon=False),
        Method("empirical", _observed_row),
    )
}


def get_method(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise unknown_name("method", name, METHODS)
    return METHODS[name]


def require_within_memory(values: int) -> None:
    if values > MAX_VALUES:
        raise InputError(
            f"{values:,} sample values are past the memory limit of {MAX_VALUES:,} (800 MB). "
            'Use fewer samples, or samples="exact" where it applies.'
        )
