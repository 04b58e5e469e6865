"""A law that needs no learning, as the model whose posterior is sure of it."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from drobas.arrays import Array
from drobas.errors import InputError
from drobas.models.base import ExactLaw, GaussianLaw, Model, closed_form
from drobas.models.true_law import Law, family_of, parameters_of

Laws: TypeAlias = Law | Sequence[Law] | Mapping[Hashable, Law]

_MOST_OUTCOMES = 100_000
# SciPy's laws with no moment generating function on any side where they are unbounded.
_HEAVY_TAILED = {
    *("alpha", "betanbinom", "betaprime", "burr", "burr12", "cauchy", "dpareto_lognorm", "f"),
    *("fisk", "foldcauchy", "gibrat", "halfcauchy", "invgamma", "invweibull", "jf_skew_t"),
    *("johnsonsu", "kappa3", "levy", "levy_l", "loglaplace", "lognorm", "lomax", "mielke"),
    *("multivariate_t", "nct", "pareto", "powerlognorm", "skewcauchy", "t", "yulesimon", "zipf"),
}
# Those that are so while one parameter is within an open interval.
_HEAVY_TAILED_BETWEEN = {
    **dict.fromkeys(("dweibull", "exponweib", "weibull_max", "weibull_min"), ("c", 0, 1)),
    **dict.fromkeys(("gennorm", "halfgennorm"), ("beta", 0, 1)),
    "genextreme": ("c", -math.inf, 0),
    "gengamma": ("c", -math.inf, 1),
    "genpareto": ("c", 0, math.inf),
    "tukeylambda": ("lam", -math.inf, 0),
}


class KnownLaw(Model):
    """One frozen scipy.stats law, or several that are independent, perhaps under labels."""

    def __init__(self, law: Laws) -> None:
        given: Any = law
        if hasattr(given, "items") and not hasattr(given, "rvs"):
            self.labels = tuple(label for label, _ in given.items())
            given = [part for _, part in given.items()]
        self._is_list = isinstance(given, list | tuple) and len(given) > 0
        self._parts = [_frozen(part) for part in (given if self._is_list else [given])]
        widths = [_width(part) for part in self._parts]
        if self._is_list and any(widths):
            raise InputError(
                "Each law in a list must be of one variable. Pass a joint law alone, with no list."
            )
        self.dimension = len(widths) if self._is_list else widths[0]

    @property
    def epsilon_min(self) -> float:
        return 0.0

    @property
    def nominal(self) -> Law:
        if self._is_list:
            raise InputError("SciPy has no joint law for a list of independent ones.")
        return self._parts[0]

    def condition_on(self, data: Array) -> Self:
        return self

    def sample_nominal(self, rng: np.random.Generator, count: int) -> Array:
        if not self._is_list:
            return super().sample_nominal(rng, count)
        draws = [part.rvs(size=count, random_state=rng) for part in self._parts]
        return np.column_stack(draws).astype(float)

    def sample_rows(self, rng: np.random.Generator, rows: int, length: int) -> Array:
        draws = self.sample_nominal(rng, rows * length)
        return draws.reshape(rows, length, *draws.shape[1:])

    def _exact_nominal(self) -> ExactLaw | None:
        if not self._is_list:
            return closed_form(self.nominal)
        if any(family_of(part) != "norm" for part in self._parts):
            return None
        variances = [part.var() for part in self._parts]
        return GaussianLaw(np.array([part.mean() for part in self._parts]), np.diag(variances))

    def outcomes(self) -> tuple[Array, Array] | None:
        """Every value that the law can take, and its probability, if there are few enough."""
        each = [found for part in self._parts if (found := _outcomes(part))]
        if len(each) < len(self._parts) or math.prod(len(v) for v, _ in each) > _MOST_OUTCOMES:
            return None
        if not self._is_list:
            return each[0]
        values, masses = (_combinations(arrays) for arrays in zip(*each, strict=True))
        return values, masses.prod(axis=1)

    def heavy_tail(self, matters: Callable[[int, bool], bool]) -> str | None:
        """The name of a law that is known to have no moment generating function in a tail for
        which `matters(entry, is_upper)` holds.
        """
        for entry in range(self.dimension or 1):
            law = self._parts[entry if self._is_list else 0]
            if _is_heavy_tailed(law):
                ends = law.support() if hasattr(law, "support") else (-math.inf, math.inf)
                if any(math.isinf(end) and matters(entry, end > 0) for end in ends):
                    return family_of(law)
        return None


def _frozen(law: Any) -> Law:
    """A law with no shape parameters, such as `rv_discrete(values=...)`, is whole as it is."""
    is_whole = getattr(law, "numargs", None) == 0
    if hasattr(law, "rvs") and (is_whole or not callable(law)):
        return law() if is_whole else law
    raise InputError(
        "law must be a frozen scipy.stats law, such as scipy.stats.gamma(4, scale=6), or a list of "
        f"them for independent items, not {type(law).__name__}. For a posterior use solve, and for "
        "samples use solve_samples."
    )


def _width(law: Law) -> int | None:
    """The length of one draw, or None if it is a number."""
    if not hasattr(law, "dist"):
        # SciPy drops the last axis of a normal law of one entry.
        draws = np.asarray(law.rvs(size=2, random_state=0))
        return draws[0].size if draws.ndim > 1 else getattr(law, "dim", None)
    parameters = parameters_of(law)
    with np.errstate(invalid="ignore"):
        lowest = law.support()[0]
    if np.ndim(lowest):
        raise InputError(
            f"The parameters of this {family_of(law)} law are arrays. For independent items, pass "
            "a list with one law for each."
        )
    if math.isnan(lowest) or not all(math.isfinite(parameters[key]) for key in ("loc", "scale")):
        shown = ", ".join(f"{name}={value}" for name, value in parameters.items())
        raise InputError(f"The {family_of(law)} law cannot have {shown}. Correct its parameters.")
    return None


def _outcomes(law: Law) -> tuple[Array, Array] | None:
    family = getattr(law, "dist", None)
    if not hasattr(family, "pmf"):
        return None
    if hasattr(family, "xk"):
        return law.dist.xk + float(parameters_of(law)["loc"]), law.dist.pk
    # Without its location, which may be a fraction that rounding would take off the support.
    shapes = parameters_of(law)
    location, _ = shapes.pop("loc"), shapes.pop("scale")
    lowest, highest = law.dist.support(**shapes)
    if not highest - lowest < _MOST_OUTCOMES:
        return None
    counts = np.arange(lowest, highest + 1, dtype=float)
    return counts + location, law.dist.pmf(counts, **shapes)


def _combinations(arrays: Sequence[Array]) -> Array:
    """A row for each way to take one entry from each array."""
    rows = np.empty((1, 0))
    for array in arrays:
        rows = np.column_stack([rows.repeat(len(array), axis=0), np.tile(array, len(rows))])
    return rows


def _is_heavy_tailed(law: Law) -> bool:
    name = family_of(law)
    if name not in _HEAVY_TAILED_BETWEEN:
        return name in _HEAVY_TAILED
    parameter, low, high = _HEAVY_TAILED_BETWEEN[name]
    return bool(low < parameters_of(law)[parameter] < high)
