"""The prior of a single item's demand, from a model's name and its hyperparameters."""

import re
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any, TypeAlias

from drobas.checks import unknown_name
from drobas.errors import InputError
from drobas.models import MODELS, Model, NormalInverseWishart

Prior: TypeAlias = Model | Mapping[str, float] | str

# Items are solved apart, so a joint law has no use here.
_ITEM_MODELS = {name: kind for name, kind in MODELS.items() if kind is not NormalInverseWishart}


def choose_prior(model: str | None, prior: Prior | None) -> Model:
    """`prior` is a model, its hyperparameters by name, or text such as "alpha=2,beta=1"."""
    if model is not None and model not in list(_ITEM_MODELS):
        raise unknown_name("model for single items", model, _ITEM_MODELS)
    if isinstance(prior, Model):
        fitting = _ITEM_MODELS.values() if model is None else [_ITEM_MODELS[model]]
        if type(prior) not in fitting:
            raise InputError(
                f"The prior is a {type(prior).__name__}, and the model needs "
                f"{' or '.join(kind.__name__ for kind in fitting)}. Change the prior or the model."
            )
        return prior
    name = model or "normal"
    kind: Any = _ITEM_MODELS[name]
    if prior is None and all(field.default is not MISSING for field in fields(kind)):
        return kind()
    names = [field.name for field in fields(kind)]
    values = _parse(prior, names) if isinstance(prior, str) else prior
    if not isinstance(values, Mapping) or set(values) != set(names):
        raise InputError(
            f"The {name} model's prior needs a number for each of {', '.join(names)}. "
            f"Pass --prior {','.join(f'{key}=1' for key in names)} with your own values."
        )
    return kind(**values)


def _parse(text: str, names: list[str]) -> dict[str, float] | None:
    """Values by name, or bare values in the order of `names`. None if the text is neither."""
    parts = re.split(r"[,\s]+", re.sub(r"\s*=\s*", "=", text.strip()))
    try:
        pairs = [part.rpartition("=") for part in parts]
        return {
            key or name: float(value) for name, (key, _, value) in zip(names, pairs, strict=True)
        }
    except ValueError:
        return None
