"""The adapter for the conic solvers that CVXPY drives."""

from functools import cache, partial
from typing import Any

import cvxpy as cp

from drobas.arrays import Array
from drobas.backends.base import Backend, Batch
from drobas.backends.conic_programs import SOLVERS, Program, gaussian_program, sampled_program
from drobas.backends.outside import outside_backend, solve_gaussian_outside
from drobas.errors import BackendUnavailableError, InputError, SolverError
from drobas.problems import Portfolio, Problem

# A conic solver needs some kilobytes for each sample value.
MAX_VALUES = 1_000_000
_TOLERANCE_OPTIONS = {
    "clarabel": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "ecos": ("abstol", "reltol", "feastol"),
    "scs": ("eps_abs", "eps_rel"),
    "mosek": ("eps",),
}
_DEFAULT_TOLERANCE = 1e-8
# Clarabel stalls on some large duals if it gives up its primal-dual scaling after a short step.
CLARABEL_PATIENCE = {"min_switch_step_length": 1e-3}


def tolerance_options(solver: str, tol: float) -> dict[str, Any]:
    return dict.fromkeys(_TOLERANCE_OPTIONS[solver], tol)


@cache
def _require_available(solver: str) -> None:
    if SOLVERS[solver] not in cp.installed_solvers():
        raise BackendUnavailableError(
            f"The {solver} backend is not installed. Run `pip install {solver}`, or use another."
        )
    if solver == "mosek":
        import mosek

        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pts)
        except mosek.Error as error:
            raise BackendUnavailableError(
                f"MOSEK is installed but has no usable licence ({error.errno}). Put one at "
                "~/mosek/mosek.lic or set MOSEKLM_LICENSE_FILE; no other backend needs a licence."
            ) from None


def _best_effort(solver: str, program: Program, tol: float) -> Array:
    """Ask for a tenth of `tol`. A solver that gives up on that may still manage its default."""
    # Without a warm start an answer does not depend on what was solved before it.
    attempt = partial(program.solve, solver, warm_start=False)
    try:
        return attempt(**tolerance_options(solver, tol / 10)).x
    except SolverError:
        patience = CLARABEL_PATIENCE if solver == "clarabel" else {}
        return attempt(**tolerance_options(solver, max(tol / 10, _DEFAULT_TOLERANCE)), **patience).x


def _decide(solver: str, problem: Problem, batch: Batch, tol: float) -> Array:
    _require_available(solver)
    if batch.samples.size > MAX_VALUES:
        raise InputError(
            f"{batch.samples.size:,} sample values are past the memory limit of {MAX_VALUES:,} "
            'for conic solvers. Use fewer, or backend="auto".'
        )
    return _best_effort(solver, sampled_program(solver, problem, batch), tol)


def _solve_exact(solver: str, problem: Any, law: Any, radii: Array, tol: float) -> Array:
    _require_available(solver)

    def decide(radius: float) -> Array:
        return _best_effort(solver, gaussian_program(solver, problem, law, radius), tol)

    return solve_gaussian_outside(solver, decide, problem, law, radii, tol)


BACKENDS = tuple(
    Backend(
        solver,
        outside_backend(solver, partial(_decide, solver)).solve,
        partial(_solve_exact, solver),
        lambda problem: isinstance(problem, Portfolio),
        partial(_require_available, solver),
    )
    for solver in SOLVERS
)
