"""The adapter for the kernels whose decision is a vector."""

from typing import Any

import numpy as np

from drobas import kernels
from drobas.arrays import Array
from drobas.backends.base import Batch, LawBatch, new_table
from drobas.models.base import GaussianLaw
from drobas.problems import Problem
from drobas.problems.base import SeveralItems, Weights


def solve_sampled(problem: Problem, batch: Batch, tol: float, threads: int) -> Array:
    table, form, samples = new_table(problem, batch), problem._kernel_form, batch.samples
    orders: Any
    if isinstance(form, SeveralItems):
        by_item = samples.reshape(len(samples), -1, samples.shape[-1]).swapaxes(1, 2)
        terms, orders = form.terms, np.ascontiguousarray(by_item).argsort()
    else:
        assert isinstance(form, Weights)
        terms, orders = form.caps[None], np.empty((len(samples), 0, 0), np.intp)
    kernels.vector.sampled.solve_sampled(*batch, terms, orders, tol, table)
    return table


def solve_gaussian(problem: Problem, batch: LawBatch, tol: float) -> Array:
    table, form = new_table(problem, batch), problem._kernel_form
    assert isinstance(form, Weights)
    for law, radii, rows in zip(batch.laws, batch.radii, table, strict=True):
        assert isinstance(law, GaussianLaw)
        kernels.vector.gaussian.solve_gaussian(*law, radii, form.caps, tol, rows)
    return table
