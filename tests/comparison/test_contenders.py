"""Each contender solves the instance it is given."""

import math

import numpy as np
import pytest

from drobas import SolverError
from drobas.comparison import cases
from drobas.comparison.checker import score
from drobas.comparison.contenders.conic import Conic
from drobas.comparison.contenders.nested_scipy import NestedScipy
from drobas.comparison.hard_cases import hard_cases

NAMES = ("r = 0", "zero weights", "BDRO, tied samples", "one γ for all rows")
SINGLE_ITEM = [case for case in hard_cases() if case.name in NAMES]
GAUSSIAN = cases.gaussian_portfolio_case(cases.generated_returns(5))


def error_of(contender, case):
    contender.prepare(case, math.inf)
    x = contender.solve(case.radii[-1], 1e-8, repeat=False).x
    return score(case, np.array(case.radii[-1:]), np.reshape(x, (1, -1))).error[0]


@pytest.mark.parametrize("case", SINGLE_ITEM, ids=lambda case: case.name)
def test_nested_scipy(case):
    assert error_of(NestedScipy(), case) <= 1e-7


@pytest.mark.parametrize("case", [*SINGLE_ITEM, GAUSSIAN], ids=lambda case: case.name)
def test_clarabel(case):
    assert error_of(Conic("clarabel"), case) <= 1e-6


def test_nested_scipy_watches_the_clock():
    contender = NestedScipy()
    contender.prepare(SINGLE_ITEM[0], -1.0)
    with pytest.raises(TimeoutError):
        contender.solve(0.1, 1e-8, repeat=False)


def test_a_warm_clarabel_is_not_charged_for_its_first_set_up():
    peer = Conic("clarabel")
    peer.prepare(cases.grid_case("bdro", 25), math.inf)
    answers = [peer.solve(radius, 1e-8, repeat=False) for radius in (0.1, 0.2, 0.3)]
    # The stopwatch survives only while CVXPY goes on updating the one solver.
    assert answers[-1].solver_seconds == peer.program.conic._solver_cache["CLARABEL"].seconds


def spy_on_options(peer, monkeypatch, fails=lambda options: False):
    seen, solve = [], peer.program.solve

    def spy(solver, **options):
        seen.append(options)
        if fails(options):
            raise SolverError("It failed.")
        return solve(solver, **options)

    monkeypatch.setattr(peer.program, "solve", spy)
    return seen


def test_clarabel_gets_a_second_try(monkeypatch):
    peer = Conic("clarabel")
    peer.prepare(cases.grid_case("bdro", 25), math.inf)
    seen = spy_on_options(peer, monkeypatch, lambda at: at["min_switch_step_length"] == 0.1)
    assert peer.solve(0.1, 1e-8, repeat=False).claims_optimal
    assert [options["min_switch_step_length"] for options in seen] == [0.1, 1e-3]


def test_scs_never_starts_from_its_answer_to_the_same_instance(monkeypatch):
    peer = Conic("scs")
    peer.prepare(GAUSSIAN, 60.0)
    seen = spy_on_options(peer, monkeypatch)
    for radius in (0.1, 0.1, 0.2):
        peer.solve(radius, 1e-4, repeat=True)
    assert [options["warm_start"] for options in seen] == [True, False, True]
