"""Feasible sets: what is accepted, the nearest member, and the limits that are blamed."""

import dataclasses
import math
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from drobas import InputError, Newsvendor, Portfolio

NAMES = ["bond", "gold", "coin"]


def items(*constraints, **bounds):
    return Newsvendor([3, 1], 8, constraints=constraints, **bounds)


def test_problems_are_values():
    matrix = np.array([[1.0, 1, 0]])
    options = {"floor": -0.1, "held": [1, 0, 0], "trading_cost": 0.01}
    problem = Portfolio(3, constraints=LinearConstraint(matrix, ub=0.5), **options)
    twin = Portfolio(3, constraints=[LinearConstraint(sparse.csr_array(matrix), ub=0.5)], **options)
    matrix[0, 0] = 9
    assert len({problem, twin, pickle.loads(pickle.dumps(problem)), dataclasses.replace(twin)}) == 1
    assert problem != Portfolio(3, constraints=LinearConstraint(matrix, ub=0.5), **options)
    assert items(LinearConstraint([1, 1], ub=5)) != items() == Newsvendor([3, 1], 8, constraints=[])
    assert hash(Newsvendor(3, 8, constraints=[])) == hash(Newsvendor(3, 8))


def test_a_repr_shows_only_the_limits_that_are_set():
    assert repr(Portfolio(3, floor=0)) == "Portfolio(assets=3, cap=1.0)"
    assert repr(Portfolio(2, held=0)) == "Portfolio(assets=2, cap=1.0, held=0.0)"
    assert repr(Newsvendor(3, 8)).endswith("lower=0.0, upper=inf, integer=False)")
    assert "ub=(5.0,)" in repr(items(LinearConstraint([1, 1], ub=5)))


def test_series_are_matched_by_label():
    held, costs = pd.Series({"b": 1, "a": 0}), pd.Series({"a": 0.1, "b": 0.01})
    named = Portfolio(["a", "b"], floor=-costs[::-1], held=held, trading_cost=costs)
    assert (named.floor, named.held) == ((-0.1, -0.01), (0, 1))
    assert named.cost([0.25, 0.75], [[4, -4]]) == pytest.approx([2 + 0.025 + 0.0025])
    counted = Portfolio(2, held=held, trading_cost=costs)
    assert (counted.labels, counted.trading_cost) == (("b", "a"), (0.01, 0.1))


@pytest.mark.parametrize(
    ("call", "blamed"),
    [
        (
            lambda: Portfolio(
                NAMES,
                0.5,
                constraints=[
                    LinearConstraint([1, 0, 0], ub=0.9),
                    LinearConstraint([[0, 1, 1], [1, 1, 0]], ub=[2, 0.3]),
                ],
            ),
            "constraint 1, row 1 (at most 0.3); the weights summing to 1; the cap of 'coin' (0.5).",
        ),
        (
            lambda: Portfolio(3, floor=0.2, constraints=LinearConstraint([0, 5, 0], 0.5, 0.5)),
            "constraint 0, row 0 (equal to 0.5); the floor of asset 1 (0.2).",
        ),
        (
            lambda: items(LinearConstraint([2, 3], ub=10), lower=[3, 2]),
            "constraint 0, row 0 (at most 10); the lower bound of item 0 (3); the lower bound of "
            "item 1 (2).",
        ),
        (
            lambda: items(LinearConstraint([1, 1], ub=1), LinearConstraint([1, 1], 1 + 1e-10)),
            "constraint 0, row 0 (at most 1); constraint 1, row 0 (at least 1.0000000001).",
        ),
    ],
)
def test_an_empty_set_names_the_limits_in_conflict(call, blamed):
    with pytest.raises(InputError, match=re.escape(f"cannot all hold: {blamed} Loosen or drop")):
        call()


def test_a_long_conflict_is_cut_short():
    with pytest.raises(InputError, match=r"at most 99\); the lower bound .* and 93 more bounds"):
        Newsvendor([3] * 100, 8, lower=1, constraints=LinearConstraint(np.ones(100), ub=99))


@pytest.mark.parametrize(
    ("problem", "only"),
    [
        (items(LinearConstraint([1, 1], ub=0)), [0, 0]),
        (items(LinearConstraint([1, 1], ub=0.3), lower=[0.1, 0.2]), [0.1, 0.2]),
        (items(LinearConstraint([[1, 1], [1, -1], [0.3, 0.1]], *[[3, 1, 0.7]] * 2)), [2, 1]),
        (items(LinearConstraint([[1e-30, 0], [0, 1e30]], *[[2e-30, 1e30]] * 2)), [2, 1]),
        (items(LinearConstraint([1e-12, 1], 1, 1), upper=[math.inf, 0]), [1e12, 0]),
        (items(LinearConstraint([[0, 0], [1, 2]], [-1, -math.inf]), lower=4, upper=4), [4, 4]),
        (Portfolio(3, 1 / 3, constraints=LinearConstraint([1, 1, 1], 1, 1)), [1 / 3] * 3),
        (Portfolio(10, floor=0.1), [0.1] * 10),
        (Portfolio(2, [3, -2], floor=-2), [3, -2]),
    ],
)
def test_a_set_may_be_a_single_point(problem, only):
    for size in (0, 1e-9, 1, -1e6, 1e90):
        start = only + size * np.cos(np.arange(len(only)))
        assert problem.nearest_feasible(start) == pytest.approx(only, rel=1e-11, abs=1e-11)


def degenerate_rows(rng, size):
    """Small whole numbers, so that rows often repeat, meet in one corner or conflict."""
    matrix = rng.integers(-2, 3, (rng.integers(1, 8), size)).astype(float)
    matrix[~matrix.any(axis=1), 0] = 1
    lower = matrix @ rng.integers(0, 3, size) - rng.integers(-1, 3, len(matrix))
    upper = lower + rng.choice([0, 1, 3, math.inf], len(matrix))
    return matrix, np.where(rng.random(len(matrix)) < 0.3, -math.inf, lower), upper


def least(direction, normals, levels):
    """By HiGHS, the least of direction · x where normals @ x <= levels. None if there is no x."""
    found = optimize.linprog(direction, normals, levels, bounds=(None, None))
    return None if found.status == 2 else found.fun


@given(st.integers(0, 2**32), st.integers(2, 6))
def test_a_set_is_projected_on_or_has_an_irreducible_conflict(seed, size):
    rng = np.random.default_rng(seed)
    matrix, lower, upper = degenerate_rows(rng, size)
    scales = 10.0 ** rng.integers(-9, 10, len(matrix))
    rows = LinearConstraint(matrix * scales[:, None], lower * scales, upper * scales)
    limits = {f"row {i}": limit for i, limit in enumerate(zip(matrix, lower, upper, strict=True))}
    for item, unit in enumerate(np.eye(size)):
        limits[f"lower bound of item {item}"] = unit, 0, math.inf
        limits[f"upper bound of item {item}"] = unit, -math.inf, 3

    def least_within(names, direction=(0,) * size):
        sides = [(s * limits[n][0], s * limits[n][i]) for n in names for s, i in ((-1, 1), (1, 2))]
        finite = [side for side in sides if side[1] < math.inf]
        return least(direction, *zip(*finite, strict=True)) if finite else 0

    try:
        problem = Newsvendor([1] * size, 1, upper=3, constraints=rows)
    except InputError as error:
        blamed = re.findall(r"row \d+|\w+ bound of item \d+", str(error))
        assert least_within(blamed) is None
        assert all(least_within(set(blamed) - {spared}) == 0 for spared in blamed)
        return
    start = rng.normal(1, 10.0 ** rng.integers(-1, 4), size)
    x = problem.nearest_feasible(start)
    assert all(low - 1e-11 <= row @ x <= high + 1e-11 for row, low, high in limits.values())
    # The nearest member is the one beyond which no other lies, as seen from the start.
    away = (x - start) / max(np.abs(x - start).max(), 1)
    assert least_within(limits, away) == pytest.approx(away @ x, abs=1e-7)


@given(st.integers(0, 2**32))
@example(4)
@example(761)
def test_many_dependent_rows_in_uneven_units_are_not_taken_for_a_conflict(seed):
    rng = np.random.default_rng(seed)
    matrix, units = rng.integers(-2, 3, (20, 3)), 10.0 ** rng.integers(-4, 5, 3)
    member = rng.random(3) * (rng.random(3) < 0.5)
    rows = LinearConstraint(matrix / units, matrix @ member, matrix @ member)
    x = Newsvendor([1] * 3, 1, constraints=rows).nearest_feasible(rng.normal(size=3))
    assert x / units == pytest.approx(member, abs=1e-9)


@given(st.integers(0, 2**32), st.integers(1, 6))
def test_any_weights_are_brought_within_floors_and_caps(seed, size):
    rng = np.random.default_rng(seed)
    inside = rng.dirichlet(np.ones(size))
    floors, caps = inside + rng.choice([0, 0.1, 2], (2, size)) * [[-1], [1]]
    x = Portfolio(size, caps, floor=floors).nearest_feasible(rng.normal(0, 2, size))
    assert x.sum() == pytest.approx(1, abs=1e-12)
    assert (floors - 1e-15 <= x).all() and (x <= caps + 1e-15).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Newsvendor(3, 8, constraints=LinearConstraint([1], ub=5)), "for several items"),
        (lambda: items(NonlinearConstraint(sum, 0, 1)), "constraint 0 is a NonlinearConstraint"),
        (lambda: items({"type": "ineq"}), "LinearConstraint or a list of them"),
        (lambda: items(LinearConstraint([1, 1, 1], ub=5)), r"shape \(1, 3\), but x has 2"),
        (lambda: items(LinearConstraint([1, math.nan], ub=5)), "constraint 0 holds NaN"),
        (lambda: items(LinearConstraint([1, math.inf], ub=5)), "holds an infinite value"),
        (lambda: items(LinearConstraint([1, 1], ub=math.nan)), "ub of constraint 0 is nan"),
        (lambda: items(LinearConstraint([1, 1], math.inf)), "lb of constraint 0 is inf"),
        (lambda: items(LinearConstraint([1, 1], 5, 4)), "row 0 are reversed"),
        (lambda: items(LinearConstraint([[1, 1], [0, 0]], 1)), "row 1 has only zeros"),
        (lambda: items(LinearConstraint([1e-200, 0], 1)), "Multiply that row"),
        (lambda: Portfolio(3, floor=0.4), "floors add up to 1.2.*at most 1/3"),
        (lambda: Portfolio(NAMES, [1, 1, 0.1], floor=0.2), "floor of 'coin' .0.2. is above"),
        (lambda: Portfolio(3, floor=-math.inf), "floor holds an infinite value"),
        (lambda: Portfolio(3, trading_cost=0.01), "needs the weights to trade from"),
        (lambda: Portfolio(2, held=0, trading_cost=[0, -1]), "negative value -1"),
        (lambda: Portfolio(2, held=[1, math.nan]), "held holds NaN"),
        (lambda: Portfolio(NAMES, held=pd.Series(1, list("xyz"))), "labels of held"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
