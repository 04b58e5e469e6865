"""Finding the combinations in a grid that cannot run, before any of it does."""

import itertools
from typing import Any

import numpy as np

from drobas import inputs
from drobas.arrays import NO_WEIGHTS, Array
from drobas.backends import choose_backend
from drobas.backends.base import Batch, LawBatch
from drobas.backends.dispatch import solve_batch
from drobas.errors import InputError
from drobas.methods import require_within_memory
from drobas.models import Model
from drobas.problems import Problem
from drobas.route import is_exact, warn_of_heavy_tail
from drobas.study.laws import describe
from drobas.study.section import about
from drobas.study.streams import posteriors_for
from drobas.study.study import EXACT, Curve, Setting, Study

# Data this unlikely will not turn up, so an exponential model may meet N(100, 1).
_RARE = 1e-12
_QUANTILES = (_RARE, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-3, 1 - _RARE)


def require_feasible(study: Study) -> None:
    """Also loads the kernels, and warns of methods whose values need care."""
    posteriors = [_first_posterior(study, setting) for setting in study.settings]
    # All that needs no kernel comes first, so that a mistake does not wait for a compilation.
    for check in (_require_defined, _require_solvable):
        for (setting, posterior), curve in itertools.product(
            zip(study.settings, posteriors, strict=True), study.curves
        ):
            with about(f"{curve.path} with model.{setting.model} and problem.{setting.problem}"):
                check(study, study.problems[setting.problem], posterior, curve)
            warn_of_heavy_tail(curve.method, posterior, curve.epsilons[-1])


def _first_posterior(study: Study, setting: Setting) -> Model:
    law, problem = study.laws[setting.law], study.problems[setting.problem]
    if law.dimension != problem.dimension:
        raise InputError(
            f"law.{setting.law} draws {describe(law.dimension)}, and problem.{setting.problem} "
            f"needs {describe(problem.dimension)}. Make them match, or use two study files."
        )
    for key in ("n", "m"):
        with about(key):
            values = getattr(setting, key) * (law.dimension or 1)
            require_within_memory(values * (study.seeds_per_chunk or 1))
    if law.dimension is None and (quantiles := _quantiles(law.training)).size:
        with about(f"model.{setting.model} cannot take law.{setting.law}, tried on its quantiles"):
            study.models[setting.model].update(quantiles)
    with about(f"model.{setting.model} cannot take n = {setting.n} draws of law.{setting.law}"):
        (posterior,) = posteriors_for(study, setting, range(1))
    with about(f"model.{setting.model} with problem.{setting.problem}"):
        inputs.require_matching(problem, posterior)
    return posterior


def _quantiles(law: Any) -> Array:
    try:
        quantiles = np.asarray(law.ppf(_QUANTILES), dtype=float)
    except (ValueError, RuntimeError):  # SciPy can sample some laws that it fails to invert.
        return np.empty(0)
    return quantiles[np.isfinite(quantiles)]


def _require_defined(study: Study, problem: Problem, posterior: Model, curve: Curve) -> None:
    choose_backend(curve.backend, problem).require_available()
    curve.method.radii(posterior, curve.epsilons)
    if curve.shape is None:
        is_exact(problem, posterior, curve.method, EXACT, curve.backend)
        return
    values = curve.sample_count(len(posterior._observed("A study"))) * (problem.dimension or 1)
    require_within_memory(values * (study.seeds_per_chunk or 1))
    width = problem.dimension or 1
    choose_backend(curve.backend, problem).require_size(values // width, width)


def _require_solvable(study: Study, problem: Problem, posterior: Model, curve: Curve) -> None:
    """The backend itself refuses a problem that it cannot take, however small."""
    if curve.shape is None:
        law = curve.method.exact_law(posterior)
        assert law is not None
        solve_batch(problem, LawBatch([law], np.empty((1, 0))), curve.backend, study.tol)
    elif curve.is_compiled:
        one_sample = posterior._observed("A study")[None, None, :1]
        trial = Batch(one_sample, NO_WEIGHTS, np.ones((1, 1)), False)
        choose_backend(curve.backend, problem).solve(problem, trial, study.tol)
