"""What ε* needs to know of a true law, which may lie outside the model's family."""

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from drobas.errors import InputError

# Quadrature runs between these quantiles, so it finds the mass at any location and scale.
_CUTS = (0, 1e-9, 1e-6, 1e-3, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1 - 1e-3, 1 - 1e-6, 1 - 1e-9, 1)


class Profile(NamedTuple):
    lowest: float
    mean: float
    variance: float
    entropy: float  # differential; minus infinity for a discrete law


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
    from scipy.integrate import quad

    cuts = np.asarray(law.ppf(_CUTS), dtype=float)
    if np.isnan(cuts).any():
        raise InputError("true_law has invalid parameters: its quantiles are NaN. Check them.")
    mean, variance = float(law.mean()), float(law.var())
    if getattr(getattr(law, "dist", None), "name", None) in ("norm", "expon"):
        entropy = float(law.entropy())
    else:
        unit = float(cuts[-5] - cuts[4])

        def surprise(scaled: float) -> float:
            log_density = float(law.logpdf(scaled * unit))
            return -log_density * math.exp(log_density) * unit if math.isfinite(log_density) else 0

        # A mixture's own quantiles may step over a narrow part.
        inner = [part.ppf(_CUTS) for part in getattr(law, "parts", ())]
        pieces = itertools.pairwise(np.unique([cuts, *inner]) / unit)
        entropy = sum(quad(surprise, *piece, epsabs=1e-12, full_output=1)[0] for piece in pieces)
    # SciPy reports a moment that does not exist as NaN.
    moments = (math.inf if math.isnan(moment) else moment for moment in (mean, variance))
    return Profile(float(cuts[0]), next(moments), next(moments), entropy)


def divergence_from_normal(law: Any, mean: float, variance: float) -> float:
    """KL(law ‖ N(mean, variance))."""
    true = profile(law)
    if variance == 0:
        return 0.0 if true.variance == 0 and true.mean == mean else math.inf
    spread = true.variance + (true.mean - mean) ** 2
    return 0.5 * (math.log(2 * math.pi * variance) + spread / variance) - true.entropy


def point_mass(value: float) -> Any:
    from scipy import stats

    return stats.rv_discrete(values=([value], [1.0]))()


def normal_law(mean: float, deviation: float) -> Any:
    from scipy import stats

    return stats.norm(mean, deviation) if deviation else point_mass(mean)
