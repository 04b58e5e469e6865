"""The adapter for the Newton kernels and the exact duals."""

import math
from typing import Any

import numpy as np

from drobas import kernels
from drobas.arrays import NORMAL, Array
from drobas.backends.base import Backend, Batch, LawBatch, new_table
from drobas.errors import InputError
from drobas.models.base import GaussianLaw, ScalarLaw
from drobas.problems import Problem
from drobas.problems.base import CappedWeights, SeveralItems, SingleItem


class Newton(Backend):
    name = "newton"

    def lacks(self, problem: Problem) -> str | None:
        return "a cost whose derivatives it knows" if problem._kernel_form is None else None

    def solve(self, problem: Problem, batch: Batch, tol: float) -> Array:
        table, form = new_table(problem, batch), problem._kernel_form
        samples, weights, radii, shared = batch
        if isinstance(form, SingleItem):
            kernels.newton.solve_newsvendor(samples, weights, radii, *form, shared, tol, table)
            return table
        orders: Any
        if isinstance(form, SeveralItems):
            by_item = samples.reshape(len(samples), -1, samples.shape[-1]).swapaxes(1, 2)
            terms, orders = form.terms, np.ascontiguousarray(by_item).argsort()
        else:
            assert form is not None
            terms, orders = form.caps[None], np.empty((len(samples), 0, 0), np.intp)
        kernels.vector.sampled.solve_sampled(*batch, terms, orders, tol, table)
        return table

    def is_exact_for(self, problem: Problem) -> bool:
        return isinstance(problem._kernel_form, SingleItem | CappedWeights)

    def solve_exact(self, problem: Problem, batch: LawBatch, tol: float) -> Array:
        table, form = new_table(problem, batch), problem._kernel_form
        for case, law in enumerate(batch.laws):
            radii, rows = batch.radii[case], table[case]
            if isinstance(law, GaussianLaw):
                assert isinstance(form, CappedWeights)
                kernels.vector.gaussian.solve_gaussian(*law, radii, form.caps, tol, rows)
            else:
                assert isinstance(form, SingleItem)
                kernels.exact.solve_newsvendor(*law, radii, *_with_optimum(form, law), tol, rows)
        return table


def _with_optimum(item: SingleItem, law: ScalarLaw) -> SingleItem:
    """The item, with bounds within which some order is optimal under a law with unbounded tails."""
    if law.deviation == 0 or item.holding + item.backorder == 0:
        return item
    if item.holding == 0 and item.upper == math.inf:
        raise InputError(
            "With holding = 0 and unbounded demand, a larger order is always better, so no "
            "order is optimal. Give a finite upper bound or a positive holding cost."
        )
    if item.backorder > 0 or item.lower > -math.inf:
        return item
    if law.kind == NORMAL:
        raise InputError(
            "With backorder = 0 and normal demand, a smaller order is always better, so "
            "no order is optimal. Give a finite lower bound or a positive backorder cost."
        )
    return item._replace(lower=min(0.0, item.upper))


NEWTON = Newton()
