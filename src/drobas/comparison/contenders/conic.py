"""A conic solver at its best: compiled once, and timed on the bare CVXPY re-solve."""

import math
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

from drobas.backends import get_backend
from drobas.backends.conic import CLARABEL_PATIENCE, tolerance_options
from drobas.backends.conic_programs import SOLVERS, Claim, GaussianProgram, SampledProgram
from drobas.comparison.cases import Case
from drobas.comparison.contenders.base import Answer, Contender, timed
from drobas.comparison.entrants import INTERIOR_POINT_TOLERANCE
from drobas.errors import SolverError
from drobas.models.base import GaussianLaw

# Clarabel's default, stated because a kept solver remembers the setting of a second try.
_USUAL_PATIENCE = {"min_switch_step_length": 0.1}


class _Stopwatch:
    """Stands in for CVXPY's cached Clarabel solver, and times its solves.

    An updated Clarabel solver adds its first set-up to every time that it reports.
    """

    def __init__(self, solver: Any) -> None:
        self.solver, self.seconds = solver, math.nan

    def __getattr__(self, name: str) -> Any:
        return getattr(self.solver, name)

    def solve(self) -> Any:
        start = perf_counter()
        solution = self.solver.solve()
        self.seconds = perf_counter() - start
        return solution


class Conic(Contender):
    def __init__(self, solver: str) -> None:
        get_backend(solver).require_available()
        self.solver = solver

    def compile(self) -> None:
        case, radius = self.case, self.case.radii[0]
        problem: Any = case.problem
        self.program: Any
        if case.posterior is None:
            shape = (*case.rows.shape[:2], case.shared_gamma, case.weights is not None, radius == 0)
            self.program = SampledProgram(problem, *shape)
        else:
            self.program = GaussianProgram(problem)
        self._load(radius)
        self.program.conic.get_problem_data(SOLVERS[self.solver], enforce_dpp=True)
        self.solved_radius: float | None = None

    def solve(self, radius: float, tol: float, repeat: bool) -> Answer:
        self._load(radius)
        options = tolerance_options(self.solver, tol) | self._options(radius)
        if self.solver != "clarabel":
            return self._attempt(radius, options)
        try:
            return self._attempt(radius, options | _USUAL_PATIENCE)
        except SolverError:
            # The failed attempt is not charged, as if the right setting had been known.
            return self._attempt(radius, options | CLARABEL_PATIENCE)

    def _attempt(self, radius: float, options: dict[str, Any]) -> Answer:
        cache = self.program.conic._solver_cache
        cached = cache.get(SOLVERS["clarabel"])
        if cached is not None and not isinstance(cached, _Stopwatch):
            cache[SOLVERS["clarabel"]] = _Stopwatch(cached)
        # Never repeated: it takes milliseconds, and SCS would start from its own answer.
        claim, seconds = timed(lambda: self.program.solve(self.solver, **options), repeat=False)
        if claim.is_optimal:
            self.solved_radius = radius
        watch = cache.get(SOLVERS["clarabel"])
        inside = watch.seconds if isinstance(watch, _Stopwatch) else claim.solver_seconds
        return Answer(claim.x, claim.is_optimal, seconds, inside)

    def _load(self, radius: float) -> None:
        if (posterior := self.case.posterior) is None:
            self.program.load(self.case.rows, self.case.batch(radius).weights, radius)
        else:
            self.program.load(GaussianLaw(posterior.mu, posterior.psi / posterior.nu), radius)

    def _options(self, radius: float) -> dict[str, Any]:
        if self.solver == "scs":
            # It starts from its last optimal answer, unless that is to this very instance.
            is_new = radius != self.solved_radius
            return {"warm_start": is_new, "time_limit_secs": self.time_limit, "max_iters": 10**9}
        if self.solver == "mosek":
            return {"warm_start": True, "mosek_params": {"MSK_IPAR_NUM_THREADS": 1}}
        # A warm Clarabel keeps its set-up and none of its iterates. That is its faster mode.
        return {"warm_start": True}


def warm_resolve(case: Case, radius: float) -> Callable[[], Claim]:
    """Clarabel's re-solve of one instance, ready for a benchmark to time."""
    peer = Conic("clarabel")
    peer.prepare(case, math.inf)
    peer.solve(radius, INTERIOR_POINT_TOLERANCE, repeat=False)
    # The warm solver keeps the settings with which it has just succeeded.
    return partial(peer.program.solve, "clarabel", warm_start=True)
