"""The duals as parametrised CVXPY programs: compiled once, then re-solved for new data."""

import threading
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from drobas.arrays import Array
from drobas.backends.base import Batch
from drobas.errors import SolverError
from drobas.models.base import GaussianLaw
from drobas.problems import Portfolio, Problem

SOLVERS = {"clarabel": cp.CLARABEL, "ecos": cp.ECOS, "scs": cp.SCS, "mosek": cp.MOSEK}


class Claim(NamedTuple):
    """What a conic solver says, unchecked."""

    x: Array
    value: float
    is_optimal: bool
    solver_seconds: float


class Program:
    """A CVXPY problem whose data are parameters. `load` some, then `solve`."""

    conic: Any
    x: Any
    scale = 1  # of the conic objective, over the dual's value

    def solve(self, solver: str, **options: Any) -> Claim:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                # Always named: CVXPY would pick MOSEK if it is installed, licensed or not.
                self.conic.solve(solver=SOLVERS[solver], enforce_dpp=True, **options)
            status = self.conic.status
        except cp.SolverError:
            status = "solver error"
        if status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(self.x.value).all():
            raise SolverError(
                f"{solver} failed on this valid problem ({status}). Conic solvers sometimes do; "
                'backend="auto" does not depend on them.'
            )
        seconds = self.conic.solver_stats.solve_time or 0.0
        value = float(self.conic.value) / self.scale
        return Claim(self.x.value.ravel(), value, status == cp.OPTIMAL, seconds)


class SampledProgram(Program):
    """Minimise the rows' mean of level + gamma (radius - 1) + Σ w gamma exp((loss - level)/gamma).

    The least value over the level is the dual's. The infimum over gamma is not attained at a
    radius of zero, so that case is a linear program.
    """

    def __init__(
        self, problem: Problem, rows: int, length: int, shared: bool, weighted: bool, linear: bool
    ) -> None:
        count = rows * length
        self.samples = cp.Parameter((count, problem.dimension) if problem.dimension else count)
        self.weights = cp.Parameter((rows, length), nonneg=True) if weighted else None
        self.radius = cp.Parameter(nonneg=True)
        self.x, losses, constraints = problem._conic_form(self.samples)
        losses = cp.reshape(losses, (rows, length), order="C")
        terms = cp.Variable((rows, length))
        # With a cost of about 1 on each cone, the solvers' absolute residuals mean what they
        # should. As a mean, Clarabel's "optimal" value is off by 1e-5 at N = 900.
        self.scale = count
        objective = cp.sum(length * cp.multiply(self.weights, terms) if weighted else terms)
        if linear:
            constraints.append(terms >= losses)
        else:
            gamma = cp.Variable((1 if shared else rows, 1), nonneg=True)
            level = cp.Variable((rows, 1))
            row_gamma = np.ones((rows, 1)) @ gamma if shared else gamma
            along = np.ones((1, length))
            constraints.append(cp.ExpCone(losses - level @ along, row_gamma @ along, terms))
            objective += length * (cp.sum(level) + (self.radius - 1) * cp.sum(row_gamma))
        self.conic = cp.Problem(cp.Minimize(objective), constraints)

    def load(self, samples: Array, weights: Array, radius: float) -> None:
        if self.weights is not None:
            self.weights.value = weights
            # At gamma = 0 a cone binds whatever its weight, so a real sample takes its place.
            rows, columns = np.nonzero(weights == 0)
            samples = samples.copy()
            samples[rows, columns] = samples[rows, weights.argmax(axis=1)[rows]]
        self.samples.value = samples.reshape(self.samples.shape)
        self.radius.value = radius


class GaussianProgram(Program):
    """Minimise -mean · x + √(2 radius) ‖root x‖, where rootᵀ root is the covariance."""

    def __init__(self, problem: Portfolio) -> None:
        self.x, constraints = problem._conic_weights()
        size = self.x.size
        # A triangular root halves the solver's matrix.
        self.mean, self.root = cp.Parameter(size), cp.Parameter(size * (size + 1) // 2)
        self.multiple, deviation = cp.Parameter(nonneg=True), cp.Variable()
        self.conic = cp.Problem(
            cp.Minimize(self.multiple * deviation - self.mean @ self.x),
            [*constraints, cp.SOC(deviation, cp.vec_to_upper_tri(self.root) @ self.x)],
        )

    def load(self, law: GaussianLaw, radius: float) -> None:
        values, vectors = np.linalg.eigh(law.covariance)
        root = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T).R
        self.mean.value, self.root.value = law.mean, root[np.triu_indices(len(root))]
        self.multiple.value = np.sqrt(2 * radius)


@lru_cache(maxsize=32)
def _cached(kind: Any, solver: str, thread: int, *arguments: Any) -> Any:
    """One program a solver, as CVXPY keeps one compilation, and a thread, as it holds the data."""
    return kind(*arguments)


def sampled_program(solver: str, problem: Problem, batch: Batch) -> SampledProgram:
    """The program for a batch of one sample set and one radius, with that data loaded."""
    samples, weights, radius = batch.samples[0], batch.weights, float(batch.radii[0, 0])
    shape = (*samples.shape[:2], batch.shared, weights.size > 0, radius == 0)
    program: SampledProgram = _cached(
        SampledProgram, solver, threading.get_ident(), problem, *shape
    )
    program.load(samples, weights, radius)
    return program


def gaussian_program(
    solver: str, problem: Portfolio, law: GaussianLaw, radius: float
) -> GaussianProgram:
    program: GaussianProgram = _cached(GaussianProgram, solver, threading.get_ident(), problem)
    program.load(law, radius)
    return program
