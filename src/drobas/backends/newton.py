"""The adapter for the Newton kernels. Each kernel is imported, and so compiled, on first use."""

import math
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from drobas.arrays import NORMAL, Array
from drobas.backends.base import Backend, Batch, new_table
from drobas.errors import InputError
from drobas.models.base import ExactLaw, GaussianLaw
from drobas.problems import Newsvendor, Portfolio, Problem


@cache
def kernels(name: str) -> Any:
    return import_module(f"drobas.kernels.{name}")


def solve_single_item(kernel: str, problem: Newsvendor, batch: Batch, tol: float) -> Array:
    samples, weights, radii, shared = batch
    table = new_table(problem, radii, batch.gamma_count)
    kernels(kernel).solve_newsvendor(
        samples,
        weights,
        radii,
        problem.holding,
        problem.backorder,
        problem.lower,
        problem.upper,
        shared,
        tol,
        table,
    )
    return table


def _solve(problem: Problem, batch: Batch, tol: float) -> Array:
    if problem.dimension is None and isinstance(problem, Newsvendor):
        return solve_single_item("newton", problem, batch, tol)
    cases = len(batch.samples)
    if isinstance(problem, Newsvendor):
        by_item = batch.samples.reshape(cases, -1, problem._terms.shape[1]).swapaxes(1, 2)
        terms, orders = problem._terms, np.ascontiguousarray(by_item).argsort()
    elif isinstance(problem, Portfolio):
        terms, orders = problem._caps[None], np.empty((cases, 0, 0), np.intp)
    else:
        raise InputError(
            f"The newton backend needs the cost's derivatives, and {type(problem).__name__} gives "
            'only values. Use backend="golden" or "auto".'
        )
    table = new_table(problem, batch.radii, batch.gamma_count)
    kernels("vector.sampled").solve_sampled(*batch, terms, orders, tol, table)
    return table


def _is_exact_for(problem: Problem) -> bool:
    return isinstance(problem, Newsvendor if problem.dimension is None else Portfolio)


def _solve_exact(problem: Any, law: ExactLaw, radii: Array, tol: float) -> Array:
    table = new_table(problem, radii, 1)
    if isinstance(law, GaussianLaw):
        kernels("vector.gaussian").solve_gaussian(*law, radii, problem._caps, tol, table)
        return table
    holding, backorder, lower, upper = (
        problem.holding,
        problem.backorder,
        problem.lower,
        problem.upper,
    )
    if law.deviation and holding + backorder:
        if holding == 0 and upper == math.inf:
            raise InputError(
                "With holding = 0 and unbounded demand, a larger order is always better, so no "
                "order is optimal. Give a finite upper bound or a positive holding cost."
            )
        if backorder == 0 and lower == -math.inf:
            if law.kind == NORMAL:
                raise InputError(
                    "With backorder = 0 and normal demand, a smaller order is always better, so "
                    "no order is optimal. Give a finite lower bound or a positive backorder cost."
                )
            lower = min(0.0, upper)
    kernels("exact").solve_newsvendor(*law, radii, holding, backorder, lower, upper, tol, table)
    return table


NEWTON = Backend("newton", _solve, _solve_exact, _is_exact_for)
BACKENDS = (NEWTON,)
