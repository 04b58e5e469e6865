"""Solving one curve for a run of seeds. A solve that fails becomes a status, not an error."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from threading import Event
from typing import Any

import numpy as np

from drobas.arrays import DECISION, NO_WEIGHTS, Array
from drobas.backends.base import Batch, LawBatch, is_certified
from drobas.backends.dispatch import solve_batch
from drobas.errors import BackendUnavailableError
from drobas.models import Model
from drobas.solution import INACCURATE, OPTIMAL
from drobas.study.streams import model_samples
from drobas.study.study import Curve, Setting, Study

BELOW_EPSILON_MIN, FAILED = "below_epsilon_min", "failed"
STATUSES = (OPTIMAL, INACCURATE, BELOW_EPSILON_MIN, FAILED)

# Solves these seeds at these values of ε.
_Solver = Callable[[slice, slice], Array]


class Answers:
    """One entry for each seed and ε. Numbers are NaN where nothing was solved."""

    def __init__(self, seeds: int, epsilons: int, width: int) -> None:
        self.table = np.full((seeds, epsilons, DECISION + width), np.nan)
        self.seconds = np.full((seeds, epsilons), np.nan)
        self.status = np.full((seeds, epsilons), STATUSES.index(BELOW_EPSILON_MIN), np.int8)
        self.errors: dict[tuple[int, int], str] = {}

    def fill(self, solver: _Solver, cases: slice, columns: slice, tol: float) -> None:
        started = time.perf_counter()
        table = solver(cases, columns)
        self.seconds[cases, columns] = (time.perf_counter() - started) / table[..., 0].size
        self.table[cases, columns] = table[..., : self.table.shape[-1]]
        self.status[cases, columns] = np.where(
            is_certified(table, tol), STATUSES.index(OPTIMAL), STATUSES.index(INACCURATE)
        )

    def clear(self, where: Any, status: str) -> None:
        self.table[where], self.seconds[where] = np.nan, np.nan
        self.status[where] = STATUSES.index(status)


def solve_curve(
    study: Study,
    setting: Setting,
    curve: Curve,
    posteriors: Sequence[Model],
    seeds: range,
    stop: Event,
) -> Answers:
    radii = np.array([curve.method.radii(posterior, curve.epsilons) for posterior in posteriors])
    is_empty = radii < 0
    answers = Answers(
        len(seeds), curve.epsilons.size, study.problems[setting.problem].dimension or 1
    )
    if is_empty.all():
        return answers
    solver = _solver(study, setting, curve, posteriors, seeds, np.maximum(radii, 0))
    if curve.is_compiled:
        # One call for all, which leaves the GIL to other threads.
        _stop_if_asked(stop)
        answers.fill(solver, slice(None), slice(is_empty.all(axis=0).sum(), None), study.tol)
        answers.clear(~np.isfinite(answers.table[..., DECISION:]).all(axis=-1), FAILED)
        answers.clear(is_empty, BELOW_EPSILON_MIN)
        return answers
    for case, index in np.argwhere(~is_empty).tolist():
        _stop_if_asked(stop)
        try:
            answers.fill(solver, slice(case, case + 1), slice(index, index + 1), study.tol)
        except (BackendUnavailableError, MemoryError):
            raise  # The machine's fault and not the cell's: a later run may well solve it.
        except Exception as error:  # A registered backend may raise anything.
            answers.clear((case, index), FAILED)
            answers.errors[case, index] = f"{type(error).__name__}: {error}"
    return answers


def _stop_if_asked(stop: Event) -> None:
    if stop.is_set():
        raise CancelledError


def _solver(
    study: Study,
    setting: Setting,
    curve: Curve,
    posteriors: Sequence[Model],
    seeds: range,
    radii: Array,
) -> _Solver:
    problem, options = study.problems[setting.problem], (curve.backend, study.tol)
    if curve.shape is None:
        laws: list[Any] = [curve.method.exact_law(posterior) for posterior in posteriors]

        def exact(cases: slice, columns: slice) -> Array:
            return solve_batch(problem, LawBatch(laws, radii).part(cases, columns), *options)[0]

        return exact
    samples = model_samples(study, setting, curve, posteriors, seeds)

    def sampled(cases: slice, columns: slice) -> Array:
        chosen = np.ascontiguousarray(radii[cases, columns])
        batch = Batch(samples[cases], NO_WEIGHTS, chosen, curve.method.shared_gamma)
        return solve_batch(problem, batch, *options)[0]

    return sampled
