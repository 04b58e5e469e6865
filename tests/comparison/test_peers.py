"""Each peer solves the instance it is given."""

import math

import numpy as np
import pytest

from drobas import SolverError
from drobas.backends import conic_programs
from drobas.backends.conic import tolerance_options
from drobas.comparison import instances
from drobas.comparison.checker import score
from drobas.comparison.instances import hard_cases
from drobas.comparison.peers import conic
from drobas.comparison.peers.conic import Clarabel, Mosek, Scs
from drobas.comparison.peers.nested import NestedScipy

NAMES = ("r = 0", "zero weights", "BDRO, tied samples", "one γ for all rows")
SINGLE_ITEM = [case for case in hard_cases() if case.name in NAMES]
GAUSSIAN = instances.gaussian_portfolio_case(instances.generated_returns(5))


def error_of(peer, case):
    peer.prepare(case, math.inf)
    x = peer.solve(case.radii[-1], 1e-8, repeat=False).x
    return score(case, np.array(case.radii[-1:]), np.reshape(x, (1, -1))).error[0]


@pytest.mark.parametrize("case", SINGLE_ITEM, ids=lambda case: case.name)
def test_nested_scipy(case):
    assert error_of(NestedScipy(), case) <= 1e-7


@pytest.mark.parametrize("case", [*SINGLE_ITEM, GAUSSIAN], ids=lambda case: case.name)
def test_clarabel(case):
    assert error_of(Clarabel(), case) <= 1e-6


def test_nested_scipy_watches_the_clock():
    peer = NestedScipy()
    peer.prepare(SINGLE_ITEM[0], -1.0)
    with pytest.raises(TimeoutError):
        peer.solve(0.1, 1e-8, repeat=False)


def test_a_warm_clarabel_is_not_charged_for_its_first_set_up():
    peer = Clarabel()
    peer.prepare(instances.grid_case("bdro", 25), math.inf)
    answers = [peer.solve(radius, 1e-8, repeat=False) for radius in (0.1, 0.2, 0.3)]
    # The stopwatch survives only while CVXPY goes on updating the one solver.
    assert answers[-1].solver_seconds == peer.program.conic._solver_cache["CLARABEL"].seconds


def test_a_program_is_reused_past_the_size_at_which_the_backend_stops():
    peer = Clarabel()
    peer.prepare(instances.multi_item_case(5), math.inf)
    assert peer.program.is_reusable


def test_a_program_too_large_to_reuse_is_not_charged_for_compiling(monkeypatch):
    monkeypatch.setattr(conic, "_MOST_SAMPLES_REUSED", 0)
    monkeypatch.setattr(conic_programs, "_MOST_PAIRS", 0)
    peer = Clarabel()
    assert error_of(peer, SINGLE_ITEM[1]) <= 1e-6
    outcome = peer.solve(0.1, 1e-8, repeat=False)
    assert outcome.seconds == outcome.solver_seconds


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
    peer = Clarabel()
    peer.prepare(instances.grid_case("bdro", 25), math.inf)
    seen = spy_on_options(peer, monkeypatch, lambda at: at["min_switch_step_length"] == 0.1)
    assert peer.solve(0.1, 1e-8, repeat=False).status == "optimal"
    assert [options["min_switch_step_length"] for options in seen] == [0.1, 1e-3]


def test_mosek_gets_one_thread_and_keeps_its_tolerances():
    tolerances = tolerance_options("mosek", 1e-6)["mosek_params"]
    assert Mosek().options(1e-6)["mosek_params"] == tolerances | {"MSK_IPAR_NUM_THREADS": 1}


def test_scs_never_starts_from_its_answer_to_the_same_instance(monkeypatch):
    peer = Scs()
    peer.prepare(GAUSSIAN, 60.0)
    seen = spy_on_options(peer, monkeypatch)
    for radius in (0.1, 0.1, 0.2):
        peer.solve(radius, 1e-4, repeat=True)
    assert [options["warm_start"] for options in seen] == [True, False, True]
