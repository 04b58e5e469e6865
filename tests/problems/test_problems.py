import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from drobas import (
    ConvexCost,
    DrobasWarning,
    InputError,
    Newsvendor,
    NormalGamma,
    PoissonGamma,
    Portfolio,
    solve,
    solve_path,
    solve_samples,
)
from tests.reference import A, B, risk


def test_costs():
    assert Newsvendor(3, 8).cost(10, [7, 12]).tolist() == [9, 16]
    assert Newsvendor([3, 1], 8).cost([10, 10], [[7, 12], [10, 5]]).tolist() == [25, 5]
    assert Portfolio(["a", "b"]).cost([0.25, 0.75], [[4, -4]]).tolist() == [2]


@pytest.mark.parametrize(
    "function",
    [
        lambda x, demand: np.maximum(3 * (x - demand), 8 * (demand - x)),
        lambda x, demand: 3 * (x - demand) if x > demand else 8 * (demand - x),
        numba.njit(lambda x, demand: max(3 * (x - demand), 8 * (demand - x))),
    ],
    ids=["vectorised", "scalar", "compiled scalar"],
)
def test_convex_cost_can_be_the_newsvendor(function):
    problem = ConvexCost(function, 0, 50)
    path = solve_path(problem, A, [0, 0.1, 3])
    assert path.value == pytest.approx([33.4, 46.0787417754, 768 / 11], rel=1e-9)
    assert (path.backend, path.status) == ("golden", "optimal")
    assert solve_samples(problem, B, 0.3).value == pytest.approx(50.8535796262, rel=1e-9)
    shared = solve_samples(problem, B, 0.3, shared_gamma=True)
    assert shared.value == pytest.approx(51.3585055548, rel=1e-9)


@pytest.mark.parametrize("radius", [0, 1e-12, 0.5, 5])
@pytest.mark.parametrize(
    "function", [lambda x, s: (x - s) ** 2, lambda x, s: 2 * x - 5 * np.minimum(x, s)]
)
def test_convex_cost_is_within_its_gap(function, radius):
    weights = np.arange(10.0)
    solution = solve_samples(ConvexCost(function, 0, 50), A, radius, weights=weights)
    found = optimize.minimize_scalar(
        lambda x: float(risk([function(x, np.array(A))], radius, weights)), (0, 25, 50), tol=1e-13
    )
    assert solution.value - solution.gap <= found.fun + 1e-12 * abs(found.fun)
    assert solution.value == pytest.approx(found.fun, rel=1e-9)


def test_convex_cost_at_the_edges():
    def squared(x, sample):
        return (x - sample) ** 2

    assert solve_samples(ConvexCost(squared, 0, 50), [7], 1).x == pytest.approx(7, abs=1e-9)
    assert solve_samples(ConvexCost(squared, 0, 5), A, 1).x == 5
    assert solve_samples(ConvexCost(squared, 5, 5), A, 9).value == 39**2
    assert solve(ConvexCost(squared, 0, 50), NormalGamma().update(A), 0.2).x == pytest.approx(
        26, abs=1
    )


def test_a_huge_cost_at_a_bound_does_not_loosen_the_tolerance():
    def utility(x, demand):
        return np.exp(-0.05 * (10 * np.minimum(x, demand) - 4 * x))

    for upper in (50, 500, 1e4, 1e30):
        solution = solve_samples(ConvexCost(utility, 0, upper), A, 0.1)
        assert solution.x == pytest.approx(14.935576, abs=1e-3)
        assert solution.value == pytest.approx(0.021041479, abs=1e-9)
        assert solution.gap <= 1e-9 * solution.value


@pytest.mark.parametrize("radius", [0, 0.1, 5])
@pytest.mark.parametrize(
    ("function", "lower", "x"),
    [
        (lambda x, s: abs(x - 5.3) * s, 0, 5.3),
        (lambda x, s: (x - 5.3) ** 2 * s, 0, 5.3),
        (lambda x, s: abs(x) * s, -7, 0),
        (lambda x, s: x * x * s, -7, 0),
        (lambda x, s: x * s, 0, 0),
        (lambda x, s: np.maximum(s - x, 0) + max(x - 44, 0), 0, 44),
    ],
)
def test_an_optimum_of_zero_is_optimal(function, lower, x, radius):
    solution = solve_samples(ConvexCost(function, lower, 50), A, radius)
    assert solution.status == "optimal"
    assert (solution.x, solution.value, solution.gap) == pytest.approx((x, 0, 0), abs=1e-11)


def test_a_small_optimum_is_not_taken_for_zero():
    with pytest.warns(DrobasWarning, match="missed"):
        solve_samples(ConvexCost(lambda x, s: abs(x - 5.3) * s + 1e-9, 0, 50), A, 0.1)


@pytest.mark.parametrize("radius", [0, 0.1, 1, 5])
@pytest.mark.parametrize("bounds", [(0, 50), (0, 100), (0, 1e4), (-1e6, 1e6)])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, s: np.minimum((x - s) ** 2, 100),
        lambda x, s: np.minimum(np.maximum(3 * (x - s), 8 * (s - x)), 60),
        lambda x, s: (4 if x < 30 else 3) * x - 10 * np.minimum(x, s),
        lambda x, s: min(4 * x, 30 + 3 * x) - 10 * np.minimum(x, s),
        lambda x, s: 50 * (x > 0) + np.abs(x - s),
    ],
    ids=["capped square", "capped loss", "all-units discount", "marginal discount", "set-up cost"],
)
def test_a_plainly_non_convex_cost_is_refused(function, bounds, radius):
    with pytest.raises(InputError, match="not convex"):
        solve_samples(ConvexCost(function, *bounds), A, radius)


@given(st.integers(0, 2**32), st.floats(-6, 9), st.floats(-3, 3), st.floats(0, 3))
def test_rounding_is_never_taken_for_non_convexity(seed, log_offset, log_unit, radius):
    rng, unit = np.random.default_rng(seed), 10**log_unit
    slopes, offset = rng.normal(size=(3, 1)), 10**log_offset

    def pieces(x, s):
        return offset + (slopes * (x - s) + slopes[::-1] * s).max(axis=0)

    samples = unit * rng.normal(25, 10, rng.integers(1, 9))
    solution = solve_samples(ConvexCost(pieces, 0, 50 * unit), samples, radius, tol=1e-6)
    values = risk([[pieces(x, samples)] for x in np.linspace(0, 50 * unit, 11)], radius)
    assert solution.value <= values.min() + 1e-6 * np.abs(values).max()


@pytest.mark.parametrize("upper", [1, 30])
def test_a_cost_may_be_infinite_towards_a_bound(upper):
    kelly = ConvexCost(lambda x, odds: -np.log(np.maximum(1 + x * odds, 0)), 0, upper)
    assert solve_samples(kelly, [1, -1], 0, weights=[0.6, 0.4]).x == pytest.approx(0.2, abs=1e-4)


def test_the_users_own_exception_comes_through():
    def of_vectors(x, samples):
        raise KeyError(f"own, on {len(samples)}")

    def of_numbers(x, sample):
        return {}["own"] if x < sample else 0

    for function in (of_vectors, of_numbers):
        with pytest.raises(KeyError, match="own"):
            solve_samples(ConvexCost(function, 0, 50), A, 0.1)


def test_a_whole_order_just_off_the_optimum_is_certified():
    problem = Newsvendor(6.10089061261967, 2.7913913708774545, integer=True)
    samples, radius = [0] * 88 + [2, 4, 5, 7, 17], 2.5049162668605933
    solution = solve_samples(problem, samples, radius)
    values = risk(problem.cost(np.arange(18)[:, None, None], samples), radius)
    assert (solution.x, solution.status) == (values.argmin(), "optimal")


@given(st.lists(st.integers(0, 60), min_size=1, max_size=8), st.floats(0, 3), st.floats(0.1, 50))
def test_a_whole_order_is_the_best_of_all_whole_orders(quarters, radius, backorder):
    samples = np.array(quarters) / 4
    solution = solve_samples(Newsvendor(1, backorder, 0.5, 12.5, integer=True), samples, radius)
    values = risk(Newsvendor(1, backorder).cost(np.arange(1, 13)[:, None, None], samples), radius)
    assert solution.value == pytest.approx(float(values.min()), rel=2e-9, abs=1e-200)
    assert solution.value == pytest.approx(float(values[int(solution.x) - 1]), rel=2e-9, abs=1e-200)
    assert solution.x.is_integer()


@pytest.mark.parametrize("backend", ["newton", "golden", "clarabel"])
def test_a_whole_order_is_not_rounding(backend):
    assert solve_samples(Newsvendor(1, 20), [3, 3.2], 0.1).x == pytest.approx(3.2)
    problem = Newsvendor(1, 20, integer=True)
    assert solve_samples(problem, [3, 3.2], 0.1, backend=backend, tol=1e-6).x == 4


def test_a_whole_order_under_the_exact_dual():
    posterior = PoissonGamma().update([1, 0, 3, 2])
    values = [solve(Newsvendor(3, 8, x, x), posterior, 0.6).value for x in range(9)]
    solution = solve(Newsvendor(3, 8, integer=True), posterior, 0.6)
    assert (solution.x, solution.value) == (np.argmin(values), min(values))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Newsvendor(3, 8, 50, 0), "reversed: lower = 50 is above upper = 0"),
        (lambda: Newsvendor(-3, 8), "holding must be at least 0"),
        (lambda: Newsvendor(3, math.nan), "backorder must be a finite"),
        (lambda: Newsvendor(3, "8"), "backorder must be one real number"),
        (lambda: Newsvendor(3, 8, upper=None), "upper must be one real number"),
        (lambda: Newsvendor(3, 8, math.inf), "lower must be a finite"),
        (lambda: Newsvendor(3, 8, 1.2, 1.8, integer=True), "No whole number"),
        (lambda: Newsvendor([3, 3], 8, integer=True), "single item"),
        (lambda: Newsvendor([3, 3], [8, 8, 8]), "one entry for each item"),
        (lambda: Newsvendor([], []), "one entry for each item"),
        (lambda: Newsvendor([3, 3], 8, [0, 9], 5), "bounds of item 1 are reversed"),
        (lambda: Portfolio(0), "positive count"),
        (lambda: Portfolio(4, cap=0.2), "at least 1/4"),
        (lambda: Portfolio(3, cap=[1, 1]), "one number or 3"),
        (lambda: ConvexCost(max, 0, math.inf), "finite bounds"),
        (lambda: ConvexCost(max, 2, 1), "reversed"),
        (lambda: ConvexCost(3, 0, 1), "callable"),
        (
            lambda: solve_samples(ConvexCost(lambda x, s: -((x - s) ** 2), 0, 50), A, 0),
            "not convex",
        ),
        (
            lambda: solve_samples(ConvexCost(lambda x, s: s * math.nan, 0, 1), A, 1),
            "x = 0 holds NaN",
        ),
        (lambda: solve_samples(ConvexCost(lambda x, s: [x, x], 0, 1), A, 1), "one loss for each"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
