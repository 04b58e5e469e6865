"""What every conjugate model offers, and what it must supply to do so."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from drobas.arrays import Array, Numbers
from drobas.checks import as_finite_array, as_number
from drobas.errors import InputError


class ScalarLaw(NamedTuple):
    """A law with an exact newsvendor dual. `kind` is one of the codes in `drobas.arrays`."""

    kind: int
    mean: float
    deviation: float


class GaussianLaw(NamedTuple):
    mean: Array
    covariance: Array


ExactLaw = ScalarLaw | GaussianLaw


class Model(ABC):
    """A prior or posterior. Subclasses are frozen dataclasses of their hyperparameters."""

    # The predictive law's name, if it has no moment generating function.
    _heavy_predictive: ClassVar[str | None] = None
    # All that `update` has seen, for the empirical method and the plug-in estimate.
    _observations: Array | None = None

    def update(self, data: Numbers) -> Self:
        """The posterior after `data`: n numbers, or an (n, d) table for a multivariate model."""
        observations = self._shaped(as_finite_array(data, "data"))
        # A posterior may be degenerate (a constant history), which a prior's checks would refuse.
        posterior = object.__new__(type(self))
        hyperparameters = self._updated(observations)
        earlier = [] if self._observations is None else [self._observations]
        vars(posterior).update(hyperparameters)
        vars(posterior)["_observations"] = np.concatenate([*earlier, observations])
        return posterior

    @property
    def epsilon_min(self) -> float:
        """G, the smallest ε whose ambiguity set is not empty."""
        self._require_proper()
        return self._epsilon_min()

    @property
    def nominal(self) -> Any:
        """The law at the centre of the ambiguity set, as a frozen scipy.stats law."""
        self._require_proper()
        return self._nominal()

    def epsilon_star(self, true_law: Any) -> float:
        """The smallest ε whose set holds `true_law`, a frozen scipy.stats law; inf if none does."""
        return self.epsilon_min + max(self._divergence_from(true_law), 0.0)

    def epsilon_star_estimate(self) -> float:
        """The plug-in estimate: `epsilon_star` of the maximum-likelihood fit to the data."""
        return self.epsilon_star(self._fitted_law(self._observed("The plug-in estimate")))

    def epsilon_for(self, confidence: float) -> float:
        """The smallest ε whose set holds the model's true law with this posterior probability."""
        if not 0 <= as_number(confidence, "confidence") < 1:
            raise InputError(
                f"confidence must be at least 0 and below 1, such as 0.9, not {confidence}."
            )
        smallest = self.epsilon_min
        return smallest + self._divergence_quantile(float(confidence)) if confidence else smallest

    def _observed(self, user: str) -> Array:
        if self._observations is None:
            raise InputError(f"{user} needs data, and this model has none. Call .update(data).")
        return self._observations

    def _require_proper(self) -> None:
        if not self._is_proper():
            raise InputError(
                f"{type(self).__name__}() is a non-informative prior and describes no law yet. "
                "Call .update(data) and use the posterior that it returns."
            )

    def _shaped(self, data: Array) -> Array:
        if data.ndim == 2 and data.shape[1] == 1:
            return data[:, 0]
        if data.ndim != 1:
            raise InputError(
                f"{type(self).__name__} models one series, but data has shape {data.shape}. "
                "Pass one column, or use NormalInverseWishart for several."
            )
        return data

    def _dimension(self) -> int | None:
        """None for a law on numbers, d for one on vectors."""
        return None

    def _exact_predictive(self) -> ExactLaw | None:
        return None

    def _sample_predictive(self, rng: np.random.Generator, count: int) -> Array:
        return self._sample_rows(rng, count, 1)[:, 0]

    @abstractmethod
    def _is_proper(self) -> bool: ...

    @abstractmethod
    def _updated(self, data: Array) -> dict[str, Any]:
        """The posterior's hyperparameters."""

    @abstractmethod
    def _epsilon_min(self) -> float: ...

    @abstractmethod
    def _nominal(self) -> Any: ...

    @abstractmethod
    def _exact_nominal(self) -> ExactLaw | None: ...

    @abstractmethod
    def _divergence_from(self, law: Any) -> float:
        """KL(law ‖ nominal)."""

    @abstractmethod
    def _divergence_quantile(self, probability: float) -> float:
        """The quantile of KL(P_θ ‖ nominal) under the posterior."""

    @abstractmethod
    def _fitted_law(self, data: Array) -> Any: ...

    @abstractmethod
    def _sample_nominal(self, rng: np.random.Generator, count: int) -> Array: ...

    @abstractmethod
    def _sample_rows(self, rng: np.random.Generator, rows: int, length: int) -> Array:
        """One posterior draw of θ for each row, and `length` samples given it."""


def mean_and_residuals(data: Array) -> tuple[Any, Array]:
    """Along the first axis. A constant series gives exactly that constant, and zeros."""
    offsets = data - data[0]
    shift = offsets.sum(axis=0) / len(data)
    return data[0] + shift, offsets - shift
