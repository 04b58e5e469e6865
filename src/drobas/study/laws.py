"""The [law.LABEL] tables of a study file: where the data come from."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from drobas.errors import InputError
from drobas.study.derived_laws import Contaminated, Independent, Truncated
from drobas.study.section import REQUIRED, Section, about, flag, number, numbers

# SciPy's laws of vectors, with their parameters.
_VECTOR_LAWS = {
    "multivariate_normal": ("mean", "cov"),
    "multivariate_t": ("loc", "shape", "df"),
    "dirichlet": ("alpha",),
    "multinomial": ("n", "p"),
    "multivariate_hypergeom": ("m", "n"),
}
_INDEPENDENT = "independent"


class Law(NamedTuple):
    """Two objects with SciPy's `rvs`. They differ if only the training data are contaminated."""

    training: Any
    test: Any
    dimension: int | None


@cache
def _scalar_families() -> dict[str, Any]:
    families = stats.rv_continuous | stats.rv_discrete
    return {name: value for name, value in vars(stats).items() if isinstance(value, families)}


def read_law(section: Section, label: str) -> Law:
    law, dimension = _read_uncontaminated(section, label, ("contaminate",))
    if "contaminate" not in section:
        return Law(law, law, dimension)
    extra = section.child("contaminate")
    outliers, width = _read_uncontaminated(extra, REQUIRED, ("share", "training_only"))
    share = extra.get("share", _share)
    if width != dimension:
        raise InputError(
            f"{extra.path}: it draws {describe(width)}, and the law {describe(dimension)}. "
            "Make them match."
        )
    mixture = Contaminated(law, outliers, share, dimension is None)
    return Law(mixture, law if extra.get("training_only", flag, False) else mixture, dimension)


def describe(dimension: int | None) -> str:
    return "single numbers" if dimension is None else f"vectors of {dimension}"


def _share(value: Any) -> float:
    if not 0 < number(value) < 1:
        raise InputError(f"expected a share above 0 and below 1, such as 0.1, not {value}.")
    return float(value)


def _read_uncontaminated(
    section: Section, label: str, other_keys: tuple[str, ...]
) -> tuple[Any, int | None]:
    others = [*_VECTOR_LAWS, _INDEPENDENT]
    choices = ", ".join(["the laws of one variable in scipy.stats", *others])
    kind = section.kind([*_scalar_families(), *others], "law", label, choices)
    if kind == _INDEPENDENT:
        section.allow(("kind", "items", *other_keys))
        items = Independent(map(_read_item, section.listed("items")))
        return items, len(items)
    if kind in _VECTOR_LAWS:
        law, draws = _freeze(section, kind, _VECTOR_LAWS[kind], (), other_keys)
        return law, draws.size // len(draws)
    family = _scalar_families()[kind]
    shapes = tuple(family.shapes.replace(",", " ").split()) if family.shapes else ()
    optional = ("loc", "scale") if isinstance(family, stats.rv_continuous) else ("loc",)
    law, _ = _freeze(section, kind, shapes, optional, ("truncate", *other_keys))
    if "truncate" in section:
        cut = section.child("truncate")
        cut.allow(("lower", "upper"))
        lower, upper = cut.get("lower", number, -math.inf), cut.get("upper", number, math.inf)
        with about(cut.path):
            law = Truncated(law, lower, upper)
    return law, None


def _read_item(section: Section) -> Any:
    law, dimension = _read_uncontaminated(section, REQUIRED, ())
    if dimension is not None:
        raise InputError(f"{section.path}: an item draws single numbers. Use a law such as norm.")
    return law


def _freeze(
    section: Section,
    kind: str,
    required: tuple[str, ...],
    optional: tuple[str, ...],
    other_keys: tuple[str, ...],
) -> tuple[Any, Any]:
    """The law and a few draws: SciPy checks most parameters only when it samples."""
    section.allow(("kind", *required, *optional, *other_keys))
    names = (*required, *(name for name in optional if name in section))
    parameters = {name: section.get(name, numbers) for name in names}
    try:
        law = getattr(stats, kind)(**parameters)
        if kind not in _VECTOR_LAWS and np.ndim(law.support()[0]):
            raise ValueError('each must be one number; for vectors use kind = "independent"')
        draws = np.asarray(law.rvs(size=2, random_state=np.random.default_rng(0)), dtype=float)
        if not np.isfinite(draws).all() or parameters.get("scale") == 0:
            raise ValueError("they give no proper law")
    except (ValueError, TypeError, OverflowError) as error:
        reason = str(error).split(" Please see")[0].rstrip(".")
        raise InputError(
            f"{section.path}: scipy.stats.{kind} refuses these values of {', '.join(names)} "
            f"({reason}). See its documentation for their ranges."
        ) from None
    return law, draws
