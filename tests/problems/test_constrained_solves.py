"""Constrained problems through the public functions, against programs that are written here."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint

import drobas
from drobas import Newsvendor, Portfolio, backends, solve, solve_law, solve_path, solve_samples
from drobas.methods import METHODS

TOL = 1e-6
GROUPS = np.array([[1.0, 1, 0, 0], [0, 0, 1, 1], [1, -1, 0, 0]])
SHOP = Newsvendor(
    [3, 1, 2, 1],
    8,
    upper=[50, 50, 50, 18],
    constraints=[
        LinearConstraint([[2, 1, 3, 1], [4, 2, 6, 2]], ub=[120, 240]),
        LinearConstraint(GROUPS[2], 2, 2),
    ],
)
FUND = Portfolio(
    4,
    [1.2, 1, 0.6, 0.6],
    floor=[-0.3, 0.05, -0.2, 0],
    constraints=LinearConstraint(GROUPS[:2], [0.7, -np.inf], [np.inf, 0.2]),
    held=[0.1, 0.2, 0.3, 0.4],
    trading_cost=[0.002, 0, 0.004, 0.001],
)
PROBLEMS = pytest.mark.parametrize("problem", [SHOP, FUND], ids=["shop", "fund"])


def data_for(problem, *shape, seed=0):
    normal = np.random.default_rng(seed).normal(size=(*shape, 4))
    return 20 + 4 * normal if isinstance(problem, Newsvendor) else 0.01 + 0.03 * normal


def limits_on(problem, x):
    if isinstance(problem, Newsvendor):
        limits = [x >= np.array(problem.lower), x <= np.array(problem.upper)]
    else:
        limits = [x >= np.array(problem.floor), x <= np.array(problem.cap), cp.sum(x) == 1]
    for constraint in problem.constraints:
        for row, lower, upper in zip(constraint.A, constraint.lb, constraint.ub, strict=True):
            limits += [np.array(row) @ x >= lower] if lower > -np.inf else []
            limits += [np.array(row) @ x <= upper] if upper < np.inf else []
    return limits


def loss_of(problem, x, sample):
    if isinstance(problem, Newsvendor):
        return cp.pos(x - sample) @ np.array(problem.holding) + 8 * cp.sum(cp.pos(sample - x))
    return cp.abs(x - np.array(problem.held)) @ np.array(problem.trading_cost) - sample @ x


def minimum(objective, limits):
    program = cp.Problem(cp.Minimize(objective), limits)
    program.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return program.value


def optimum(problem, rows, radius, shared=False):
    """Each row's risk is the least t with mean(γ exp((loss - t)/γ)) <= γ, plus γ × radius."""
    x, gammas, levels = cp.Variable(4), cp.Variable(len(rows)), cp.Variable(len(rows))
    limits = limits_on(problem, x) + [gammas == gammas[0]] * shared
    for row, gamma, level in zip(rows, gammas, levels, strict=True):
        losses, terms = cp.Variable(len(row)), cp.Variable(len(row))
        limits.append(losses >= cp.hstack([loss_of(problem, x, sample) for sample in row]))
        if radius:
            limits += [cp.ExpCone(losses - level, gamma * np.ones(len(row)), terms)]
        limits.append(cp.mean(terms) <= gamma if radius else cp.mean(losses) <= level)
    return minimum(cp.mean(levels + radius * gammas), limits)


def assert_feasible(problem, x):
    assert max(np.max(limit.violation()) for limit in limits_on(problem, cp.Constant(x))) < 1e-9


def assert_optimal(problem, solution, best):
    assert_feasible(problem, solution.x)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(best, rel=TOL, abs=1e-9)
    assert solution.value - solution.gap <= best + 1e-8 * abs(best) + 1e-10


@PROBLEMS
@pytest.mark.parametrize(("shape", "shared"), [((1, 12), False), ((3, 4), False), ((3, 4), True)])
def test_samples_and_paths_agree_with_a_conic_program(problem, shape, shared):
    rows, radii = data_for(problem, *shape), [0, 0.1, 4]
    best = [optimum(problem, rows, radius, shared) for radius in radii]
    path = solve_path(problem, rows, radii, shared_gamma=shared, tol=TOL)
    assert path.value == pytest.approx(best, rel=TOL)
    assert_optimal(
        problem, solve_samples(problem, rows, 0.1, shared_gamma=shared, tol=TOL), best[1]
    )


@PROBLEMS
@pytest.mark.parametrize("backend", ["clarabel", "ecos"])
def test_weights_on_a_conic_backend_are_repeated_samples(problem, backend):
    samples, counts = data_for(problem, 5), [1, 3, 0, 2, 1]
    solution = solve_samples(problem, samples, 0.2, weights=counts, backend=backend, tol=TOL)
    assert_optimal(problem, solution, optimum(problem, [samples.repeat(counts, axis=0)], 0.2))


@pytest.mark.filterwarnings("ignore:.*moment generating")
@PROBLEMS
@pytest.mark.parametrize("name", METHODS)
def test_every_method_agrees_with_a_conic_program(problem, name):
    posterior, method = drobas.NormalInverseWishart().update(data_for(problem, 12)), METHODS[name]
    solution = solve(problem, posterior, 1, method=name, samples=9, tol=TOL)
    rows = method.draw(posterior, np.random.default_rng(0), *method.shape(9))
    (radius,) = method.radii(posterior, np.ones(1))
    assert_optimal(problem, solution, optimum(problem, rows, radius, method.shared_gamma))


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
@pytest.mark.parametrize("radius", [0, 0.01, 2])
def test_the_gaussian_dual_agrees_with_a_conic_program(radius, backend):
    returns, x = data_for(FUND, 12), cp.Variable(4)
    mean, covariance = returns.mean(axis=0), np.cov(returns.T)
    deviation = cp.norm(np.linalg.cholesky(covariance).T @ x)
    best = minimum(loss_of(FUND, x, mean) + np.sqrt(2 * radius) * deviation, limits_on(FUND, x))
    law = stats.multivariate_normal(mean, covariance)
    solution = solve_law(FUND, law, radius, samples="exact", backend=backend, tol=TOL)
    assert_optimal(FUND, solution, best)


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
def test_problems_that_differ_in_one_limit_do_not_share_an_answer(backend):
    returns = [[0.1, 0.0], [0.2, 0.1]]
    for options, first in [
        ({}, 1),
        ({"floor": 0.1}, 0.9),
        ({"floor": -0.5, "cap": 2}, 1.5),
        ({"constraints": LinearConstraint([1, 0], ub=0.7)}, 0.7),
        ({"constraints": LinearConstraint([1, 0], ub=0.6)}, 0.6),
        ({"held": [0.3, 0.7], "trading_cost": 0.06}, 0.3),
        ({"held": [0.2, 0.8], "trading_cost": 0.06}, 0.2),
        ({"held": [0.2, 0.8], "trading_cost": 0.04}, 1),
    ]:
        solution = solve_samples(Portfolio(2, **options), returns, 0, backend=backend, tol=TOL)
        assert solution.x[0] == pytest.approx(first, abs=1e-5)


@pytest.mark.filterwarnings("ignore:cheat missed")
@PROBLEMS
@pytest.mark.parametrize("step", [1e-6, 1, 1e12])
def test_an_infeasible_answer_never_scores_below_the_optimum(problem, step, monkeypatch):
    monkeypatch.setattr(backends, "_registered", {})
    samples = data_for(problem, 12)
    best = solve_samples(problem, samples, 0.1, tol=TOL)
    free = solve_samples(
        Newsvendor([3, 1, 2, 1], 8) if problem is SHOP else Portfolio(4), samples, 0.1
    )
    drobas.register_backend("cheat", lambda *_, **__: best.x + step * (free.x - best.x))
    scored = solve_samples(problem, samples, 0.1, backend="cheat", tol=TOL)
    assert_feasible(problem, scored.x)
    assert scored.value >= best.value - best.gap


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0, 0.02, 0.5, 3]))
def test_random_limits_that_meet_in_one_corner(seed, is_fund, radius):
    rng = np.random.default_rng(seed)
    matrix, corner = rng.integers(-1, 3, (5, 4)), rng.multinomial(8, [0.25] * 4) / 8
    corner = corner if is_fund else 64 * corner
    room = rng.choice([0, 0.25, np.inf], (2, 5), p=[0.3, 0.2, 0.5])
    rows = LinearConstraint(matrix, matrix @ corner - room[0], matrix @ corner + room[1])
    if is_fund:
        trading = {"held": rng.dirichlet(np.ones(4)), "trading_cost": rng.choice([0, 0.005], 4)}
        problem = Portfolio(4, floor=rng.choice([0, -0.25], 4), constraints=rows, **trading)
    else:
        problem = Newsvendor(rng.integers(1, 5, 4), 8, upper=64, constraints=rows)
    samples = data_for(problem, 8, seed=seed)
    solution = solve_samples(problem, samples, radius, tol=TOL)
    assert_optimal(problem, solution, optimum(problem, [samples], radius))
