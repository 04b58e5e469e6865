"""Conjugate models. Each is immutable, and `update` turns a prior into a posterior."""

from drobas.models.base import Model
from drobas.models.exponential_gamma import ExponentialGamma
from drobas.models.normal_gamma import NormalGamma
from drobas.models.normal_inverse_wishart import NormalInverseWishart
from drobas.models.normal_known_variance import NormalKnownVariance
from drobas.models.normal_regression import NormalRegression
from drobas.models.poisson_gamma import PoissonGamma

__all__ = [
    "MODELS",
    "ExponentialGamma",
    "Model",
    "NormalGamma",
    "NormalInverseWishart",
    "NormalKnownVariance",
    "NormalRegression",
    "PoissonGamma",
]

# The names that study files and commands use.
MODELS: dict[str, type[Model]] = {
    "normal": NormalGamma,
    "normal-known-variance": NormalKnownVariance,
    "exponential": ExponentialGamma,
    "poisson": PoissonGamma,
    "multivariate-normal": NormalInverseWishart,
}
