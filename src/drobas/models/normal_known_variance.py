"""Normal data with unknown mean and known variance."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from drobas.arrays import NORMAL, Array
from drobas.checks import as_number, as_positive
from drobas.models.base import Model, ScalarLaw
from drobas.models.true_law import divergence_from_normal, normal_law


@dataclass(frozen=True)
class NormalKnownVariance(Model):
    """Data ~ N(mean, noise_variance), with mean ~ N(mu, variance).

    The nominal law is N(mu, noise_variance), and G = variance / (2 noise_variance).
    """

    mu: float
    variance: float
    noise_variance: float

    def __post_init__(self) -> None:
        vars(self).update(
            mu=as_number(self.mu, "mu"),
            variance=as_positive(self.variance, "variance"),
            noise_variance=as_positive(self.noise_variance, "noise_variance"),
        )

    def _is_proper(self) -> bool:
        return True

    def _updated(self, data: Array) -> dict[str, Any]:
        variance = 1 / (1 / self.variance + data.size / self.noise_variance)
        mu = variance * (self.mu / self.variance + float(data.sum()) / self.noise_variance)
        return {"mu": mu, "variance": variance, "noise_variance": self.noise_variance}

    def _epsilon_min(self) -> float:
        return self.variance / (2 * self.noise_variance)

    def _nominal(self) -> Any:
        return normal_law(self.mu, math.sqrt(self.noise_variance))

    def _exact_nominal(self) -> ScalarLaw:
        return ScalarLaw(NORMAL, self.mu, math.sqrt(self.noise_variance))

    def _exact_predictive(self) -> ScalarLaw:
        return ScalarLaw(NORMAL, self.mu, math.sqrt(self.noise_variance + self.variance))

    def _divergence_from(self, law: Any) -> float:
        return divergence_from_normal(law, self.mu, self.noise_variance)

    def _divergence_quantile(self, probability: float) -> float:
        return self._epsilon_min() * float(chdtri(1, 1 - probability))

    def _fitted_law(self, data: Array) -> Any:
        return normal_law(float(data.mean()), math.sqrt(self.noise_variance))

    def _sample_nominal(self, rng: np.random.Generator, count: int) -> Array:
        return rng.normal(self.mu, math.sqrt(self.noise_variance), count)

    def _sample_rows(self, rng: np.random.Generator, rows: int, length: int) -> Array:
        means = rng.normal(self.mu, math.sqrt(self.variance), (rows, 1))
        return means + math.sqrt(self.noise_variance) * rng.standard_normal((rows, length))
