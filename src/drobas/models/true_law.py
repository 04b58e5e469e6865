"""What ε* needs to know of a true law, which may lie outside the model's family."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from drobas.errors import InputError

# Quadrature runs between these probabilities, so it finds the mass at any location and scale.
_CUTS = (0, 1e-9, 1e-6, 1e-3, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1 - 1e-3, 1 - 1e-6, 1 - 1e-9, 1)
# The share of a law's mass that may lie closer to a pole than doubles resolve.
_MOST_UNRESOLVED = 1e-7
_LARGEST_SUPPORT = 10_000_000


class Law(Protocol):
    """A frozen scipy.stats law, such as `scipy.stats.norm(25, 10)`. SciPy names no class for it."""

    def rvs(self, *args: Any, **options: Any) -> Any: ...

    def __getattr__(self, name: str) -> Any: ...


class Profile(NamedTuple):
    lowest: float
    mean: float
    variance: float
    entropy: float  # differential; minus infinity for a discrete law


def family_of(law: Any) -> str | None:
    """The name in scipy.stats of a frozen law's family, if it is one of SciPy's own."""
    kind = type(getattr(law, "dist", law))
    if not kind.__module__.startswith("scipy.stats"):
        return None
    return kind.__name__.removesuffix("_gen").removesuffix("_frozen")


def parameters_of(law: Any) -> dict[str, Any]:
    """The parameters of a frozen law of one variable by name, however they were passed."""
    names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"loc": 0.0, "scale": 1.0, **dict(zip(names, law.args, strict=False)), **law.kwds}


def is_discrete(law: Any) -> bool:
    has_density = hasattr(law, "logpdf") or hasattr(law, "logpmf")
    if not (has_density and hasattr(law, "ppf")):
        raise InputError(
            f"true_law must be a frozen scipy.stats law of one variable, such as "
            f"scipy.stats.norm(25, 10), not {type(law).__name__}."
        )
    return not hasattr(getattr(law, "dist", law), "logpdf")


def profile(law: Any) -> Profile:
    if is_discrete(law):
        return Profile(float(law.support()[0]), float(law.mean()), float(law.var()), -math.inf)
    return _continuous_profile(law)


@lru_cache(maxsize=64)  # A study asks about one law for thousands of posteriors.
def _continuous_profile(law: Any) -> Profile:
    cuts = np.asarray(law.ppf(_CUTS), dtype=float)
    if np.isnan(cuts).any():
        raise InputError("true_law has invalid parameters: its quantiles are NaN. Check them.")
    # SciPy reports a moment that does not exist as NaN.
    mean, variance = (math.inf if math.isnan(m) else float(m) for m in (law.mean(), law.var()))
    return Profile(float(cuts[0]), mean, variance, _entropy(law))


def _entropy(law: Any) -> float:
    from scipy.stats import rv_continuous

    # SciPy's fallback integrates the density, and misses mass far from zero or at a pole.
    formula = getattr(type(getattr(law, "dist", None)), "_entropy", rv_continuous._entropy)
    if formula is not rv_continuous._entropy:
        with np.errstate(all="ignore"):
            if math.isfinite(entropy := float(law.entropy())):
                return entropy
    return -_expectation(law, law.logpdf)


def _expectation(law: Any, function: Callable[[Any], Any], breaks: Any = ()) -> float:
    """The integral runs over probabilities, where a pole of the density is only a logarithm."""
    from scipy.integrate import quad

    if hasattr(law, "parts"):  # A mixture's own quantiles may step over a narrow part.
        pairs = zip(law.shares, law.parts, strict=True)
        breaks = np.concatenate([part.ppf(_CUTS) for part in law.parts])
        return sum(share * _expectation(part, function, breaks) for share, part in pairs if share)
    cuts, unresolved = np.union1d(_CUTS, law.cdf(breaks)), 0.0
    widths = np.diff(cuts)

    def integrand(share: float) -> float:
        """All pieces at once, since a call of a SciPy law costs far more than its values."""
        nonlocal unresolved
        probabilities = cuts[:-1] + share * widths
        values = function(law.ppf(probabilities))
        lost = ~np.isfinite(values)
        unresolved = np.minimum(probabilities, 1 - probabilities)[lost].max(initial=unresolved)
        return widths[~lost] @ values[~lost]

    with np.errstate(all="ignore"):
        total = quad(integrand, 0, 1, epsabs=1e-11, epsrel=1e-10, limit=200, full_output=1)[0]
    if unresolved > _MOST_UNRESOLVED:
        raise InputError(
            f"A share {unresolved:.2g} of true_law lies too close to a pole of its density to be "
            "integrated in double precision. Use a law with a milder pole."
        )
    return total


def divergence_between(law: Any, nominal: Any) -> float:
    """KL(law ‖ nominal), for any two laws of one variable."""
    if is_discrete(law) != is_discrete(nominal):
        return math.inf
    (low, high), (least, most) = law.support(), nominal.support()
    if low < least or high > most:
        return math.inf
    if not is_discrete(law):
        return -profile(law).entropy - _expectation(law, nominal.logpdf)
    first, last = law.ppf(1e-15), law.ppf(1 - 1e-15)
    if not last - first < _LARGEST_SUPPORT:
        raise InputError(
            f"true_law spreads over more than {_LARGEST_SUPPORT:,} counts, too many to sum. "
            "Use a normal model."
        )
    counts = np.arange(first, last + 1)
    counts = counts[law.pmf(counts) > 0]
    return float(law.pmf(counts) @ (law.logpmf(counts) - nominal.logpmf(counts)))


def divergence_from_normal(law: Any, mean: float, variance: float) -> float:
    """KL(law ‖ N(mean, variance))."""
    true = profile(law)
    if variance == 0:
        return 0.0 if true.variance == 0 and true.mean == mean else math.inf
    spread = true.variance + (true.mean - mean) ** 2
    return 0.5 * (math.log(2 * math.pi * variance) + spread / variance) - true.entropy


def point_mass(value: float) -> Law:
    from scipy import stats

    return stats.rv_discrete(values=([value], [1.0]))()


def normal_law(mean: float, deviation: float) -> Law:
    from scipy import stats

    return stats.norm(mean, deviation) if deviation else point_mass(mean)
