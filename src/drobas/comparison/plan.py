"""What a comparison runs: the cases, who takes each, how often and for how long."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from drobas.arrays import Array
from drobas.checks import as_number
from drobas.comparison import cases
from drobas.comparison.cases import ASSETS, OWN_RETURNS, PAPER_EPSILONS, Case
from drobas.comparison.entrants import Entrant
from drobas.comparison.hard_cases import hard_cases
from drobas.errors import InputError

# Seconds for one single-item solve. A vector problem gets a multiple of it.
TIME_LIMIT, QUICK_TIME_LIMIT = 0.5, 0.15
_VECTOR_MULTIPLE, _LARGE_MULTIPLE = 2, 60
_REPEAT_BUDGET = 0.03
# Left out where an instance is large or the run is quick: they would use up the time.
_SLOW_ON_VECTORS = ("ecos", "scs")


class Heat(NamedTuple):
    """One case, and how it is run."""

    case: Case
    entrants: Sequence[Entrant]
    rounds: int
    time_limit: float
    every_tolerance: bool = True
    # Outside the table of ratios, an instance is repeated until it has taken this many seconds.
    repeat_budget: float = _REPEAT_BUDGET


class Plan(NamedTuple):
    description: str
    heats: Sequence[Heat]


def make_plan(
    entrants: Sequence[Entrant],
    quick: bool = False,
    returns: Array | None = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> Plan:
    usual = QUICK_TIME_LIMIT if quick else TIME_LIMIT
    limit = usual if time_limit is None else as_number(time_limit, "--time-limit", 1e-3, 1e4)
    epsilons = PAPER_EPSILONS[::10] if quick else PAPER_EPSILONS
    single_item = [
        cases.grid_case(method, count, seed, epsilons)
        for count in cases.PAPER_SIZES
        for method in cases.PAPER_METHODS
    ] + hard_cases(seed)[:: 4 if quick else 1]
    # On one item "auto" is newton under another name.
    named = [entrant for entrant in entrants if entrant.name != "auto"]
    fast = [entrant for entrant in entrants if entrant.name not in _SLOW_ON_VECTORS]

    rounds, budget = (2, 0.0) if quick else (5, _REPEAT_BUDGET)
    heats = [Heat(case, named, rounds, limit, repeat_budget=budget) for case in single_item]
    generated = cases.generated_returns(ASSETS, seed)
    small = [
        cases.multi_item_case(5, seed, PAPER_EPSILONS[:: 20 if quick else 5]),
        cases.sampled_portfolio_case(generated),
        cases.gaussian_portfolio_case(generated),
    ]
    own = [] if returns is None else _own_cases(returns)
    duel = partial(Heat, entrants=fast, time_limit=_LARGE_MULTIPLE * limit, every_tolerance=False)
    if quick:
        heats += [duel(case, rounds=2) for case in small + own]
    else:
        heats += [Heat(case, entrants, 3, _VECTOR_MULTIPLE * limit) for case in small]
        heats += [duel(case, rounds=3) for case in own]
        heats += [duel(case, rounds=2) for case in _growing_cases(seed)]
    description = f"{'quick' if quick else 'full'}, seed {seed}"
    return Plan(description, [heat for heat in heats if heat.entrants])


def _own_cases(returns: Array) -> list[Case]:
    from drobas.backends.conic import MAX_VALUES

    if returns.size > MAX_VALUES:
        raise InputError(
            f"The returns have {returns.size:,} values, past the limit of {MAX_VALUES:,} for conic "
            "solvers. Leave out some periods or assets."
        )
    kinds = (cases.sampled_portfolio_case, cases.gaussian_portfolio_case)
    return [kind(returns, OWN_RETURNS) for kind in kinds]


def _growing_cases(seed: int) -> list[Case]:
    tables = [cases.generated_returns(assets, seed) for assets in (100, 200)]
    return [
        cases.multi_item_case(20, seed, radii=(0.1, 1.0)),
        *map(cases.sampled_portfolio_case, tables),
        *map(cases.gaussian_portfolio_case, tables),
    ]
