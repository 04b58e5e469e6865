"""The size of an ambiguity set as a user gives it: as ε, or as a confidence."""

from typing import NamedTuple

import numpy as np

from drobas.arrays import Numbers
from drobas.checks import as_finite_array, as_number
from drobas.errors import InputError
from drobas.methods import Method
from drobas.models import Model

DEFAULT_CONFIDENCE = 0.9


class SetSize(NamedTuple):
    """One of the two is given."""

    epsilon: float | None = None
    confidence: float | None = None

    def epsilon_for(self, posterior: Model) -> float:
        if self.confidence is not None:
            return posterior.epsilon_for(self.confidence)
        return self.epsilon or 0.0

    def usable_epsilon(self, posterior: Model, method: Method) -> float:
        """The ε that `method` works with; an InputError if its set is then empty."""
        if not method.uses_epsilon:
            return 0.0
        epsilon, least = self.epsilon_for(posterior), method.smallest_epsilon(posterior)
        if epsilon < least:
            raise InputError(
                f"--epsilon {epsilon:g} is below epsilon_min = {least:.6g} for this many "
                f"observations, so the ambiguity set of {method.name} is empty. Pass a larger "
                "one, or --confidence in its place."
            )
        return epsilon


def one_size(epsilon: float | None, confidence: float | None) -> SetSize:
    if epsilon is None:
        return _at_confidence(DEFAULT_CONFIDENCE if confidence is None else confidence)
    if confidence is not None:
        raise InputError("--epsilon and --confidence both set the size of the set. Pass one.")
    return _at_epsilon(epsilon)


def size_grid(epsilons: Numbers | None, confidences: Numbers | None) -> list[SetSize]:
    """Each ε and then each confidence, once and in rising order."""
    return [
        size(value)
        for name, values, size in (
            ("--epsilon", epsilons, _at_epsilon),
            ("--confidence", confidences, _at_confidence),
        )
        if values is not None
        for value in np.unique(as_finite_array(values, name)).tolist()
    ]


def _at_epsilon(epsilon: float) -> SetSize:
    return SetSize(epsilon=as_number(epsilon, "--epsilon", 0.0))


def _at_confidence(confidence: float) -> SetSize:
    if not 0 <= as_number(confidence, "--confidence") < 1:
        raise InputError(
            f"--confidence must be at least 0 and below 1, such as 0.9, not {confidence:g}."
        )
    return SetSize(confidence=float(confidence))
