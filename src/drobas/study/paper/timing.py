"""Timing solves one at a time, as the paper does. The study itself solves many in one call."""

import time
import warnings

import pandas as pd

from drobas.api import solve_samples
from drobas.errors import DrobasWarning, SolverError
from drobas.study.paper.design import papers_own
from drobas.study.streams import model_samples, posteriors_for
from drobas.study.study import Curve, Setting, Study

# The first seed and ten later ones: a twentieth of the paper's study.
TIMED_SEEDS = 11


def time_single_solves(study: Study) -> pd.DataFrame:
    """The wall time of `solve_samples` for each law, method, N, seed and ε that it solves."""
    with warnings.catch_warnings():
        # The study's rows already count the solves that miss the tolerance.
        warnings.simplefilter("ignore", DrobasWarning)
        rows = [
            (setting.law, curve.method.name, curve.samples, *timed)
            for setting in study.settings
            for curve in papers_own(study)
            for timed in _time_curve(study, setting, curve)
        ]
    return pd.DataFrame(rows, columns=["law", "method", "samples", "seed", "seconds"])


def _time_curve(study: Study, setting: Setting, curve: Curve) -> list[tuple[int, float]]:
    seeds, problem = range(min(study.seeds, TIMED_SEEDS)), study.problems[setting.problem]
    posteriors = posteriors_for(study, setting, seeds)
    samples = model_samples(study, setting, curve, posteriors, seeds)
    times = []
    for seed, posterior, drawn in zip(seeds, posteriors, samples, strict=True):
        for radius in curve.method.radii(posterior, curve.epsilons).tolist():
            started = time.perf_counter()
            try:
                solve_samples(problem, drawn, radius, backend=curve.backend, tol=study.tol)
            except SolverError:
                continue
            times.append((seed, time.perf_counter() - started))
    return times
