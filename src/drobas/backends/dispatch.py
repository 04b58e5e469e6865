"""Running a backend: whole-unit orders, the hand-over to Clarabel, and threads."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from drobas.arrays import DECISION, GAP, PASSES, VALUE, Array
from drobas.backends import choose_backend, get_backend
from drobas.backends.base import Backend, Batch, is_certified
from drobas.backends.newton import NEWTON
from drobas.errors import DrobasError
from drobas.models.base import ExactLaw
from drobas.problems import Newsvendor, Problem

# Solves the one entry of a table at this index again, for another problem or backend.
_Resolver = Callable[[Backend, Problem, tuple[int, ...]], Array]
# Several pieces a thread even out their loads.
_PIECES_PER_THREAD = 8


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def solve_sampled(problem: Problem, batch: Batch, backend: str, tol: float) -> tuple[Array, str]:
    """The table of answers, of shape (J, R, columns), and the name of what found them."""
    chosen = choose_backend(backend, problem)
    if problem.dimension is None and not getattr(problem, "integer", False):
        return chosen.solve(problem, batch, tol), chosen.name

    def resolve(solver: Backend, variant: Problem, place: tuple[int, ...]) -> Array:
        return solver.solve(variant, batch.single(*place), tol)[0, 0]

    table = chosen.solve(_relaxed(problem), batch, tol)
    return table, _finish(problem, table, resolve, backend, chosen, tol)


def solve_exact(
    problem: Problem, law: ExactLaw, radii: Array, backend: str, tol: float
) -> tuple[Array, str]:
    """As `solve_sampled`, if the backend `is_exact_for` the problem. The table is (R, columns)."""
    chosen: Any = choose_backend(backend, problem)

    def resolve(solver: Any, variant: Problem, place: tuple[int, ...]) -> Array:
        return solver.solve_exact(variant, law, radii[place[0] : place[0] + 1], tol)[0]

    table = chosen.solve_exact(_relaxed(problem), law, radii, tol)
    return table, _finish(problem, table, resolve, backend, chosen, tol)


def solve_batch(
    problem: Problem, batch: Batch, backend: str, tol: float, threads: int | None = None
) -> Array:
    """The table for many sample sets, on all cores by default. Threads do not change the result."""
    cases = len(batch.samples)
    threads = min(threads or core_count(), cases)
    if threads == 1:
        return solve_sampled(problem, batch, backend, tol)[0]
    stride = math.ceil(cases / (threads * _PIECES_PER_THREAD))
    pieces = [
        batch._replace(samples=batch.samples[at : at + stride], radii=batch.radii[at : at + stride])
        for at in range(0, cases, stride)
    ]
    with ThreadPoolExecutor(threads) as pool:
        results = pool.map(partial(solve_sampled, problem, backend=backend, tol=tol), pieces)
        return np.concatenate([table for table, _ in results])


def _relaxed(problem: Problem) -> Problem:
    if isinstance(problem, Newsvendor) and problem.integer:
        lower, upper = np.ceil(problem.lower), np.floor(problem.upper)
        return Newsvendor(problem.holding, problem.backorder, lower, upper)
    return problem


def _finish(
    problem: Problem, table: Array, resolve: _Resolver, asked: str, chosen: Backend, tol: float
) -> str:
    if problem.dimension is None:
        if isinstance(problem, Newsvendor) and problem.integer:
            for place in np.ndindex(table.shape[:-1]):
                _take_better_neighbour(problem, table, place, resolve)
        return chosen.name
    certified = is_certified(table, tol)
    if asked != "auto" or certified.all():
        return chosen.name
    handed = sum(_hand_over(problem, table, tuple(at), resolve) for at in np.argwhere(~certified))
    return "clarabel" if handed == certified.size else chosen.name + "+clarabel" * bool(handed)


def _take_better_neighbour(
    problem: Newsvendor, table: Array, place: tuple[int, ...], resolve: _Resolver
) -> None:
    relaxed = table[place]
    x = relaxed[DECISION]
    if x.is_integer():
        return
    neighbours = [
        resolve(NEWTON, Newsvendor(problem.holding, problem.backorder, whole, whole), place)
        for whole in (math.floor(x), math.ceil(x))
    ]
    best = min(neighbours, key=lambda row: row[VALUE])
    bound = min(row[VALUE] - row[GAP] for row in neighbours)
    # By convexity no further order beats neighbours that both lie above the point between them.
    if bound < relaxed[VALUE]:
        bound = relaxed[VALUE] - relaxed[GAP]
    best[GAP] = max(best[VALUE] - bound, best[GAP])
    best[PASSES] = relaxed[PASSES] + sum(row[PASSES] for row in neighbours)
    table[place] = best


def _hand_over(problem: Problem, table: Array, place: tuple[int, ...], resolve: _Resolver) -> bool:
    """Take Clarabel's answer in place of an uncertified one, if it is better."""
    try:
        row = resolve(get_backend("clarabel"), problem, place)
    except DrobasError:
        return False
    if row[VALUE] >= table[place][VALUE]:
        return False
    table[place] = row
    return True
