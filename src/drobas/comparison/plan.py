"""What a comparison runs: the cases, which solvers take each, how often and for how long."""

import runpy
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from drobas.arrays import Array
from drobas.backends import BUILT_IN, CLARABEL, backend_names
from drobas.checks import as_number, unknown_name
from drobas.comparison import instances
from drobas.comparison.instances import ASSETS, OWN_RETURNS, PAPER_EPSILONS, Case
from drobas.comparison.peers import all_peers
from drobas.comparison.solvers import OURS, Ours, Registered, Solver
from drobas.errors import InputError, option

# Seconds for one single-item solve. A vector problem gets a multiple of it.
TIME_LIMIT, QUICK_TIME_LIMIT = 0.5, 0.15
_VECTOR_MULTIPLE, _LARGE_MULTIPLE = 2, 60
_REPEAT_BUDGET = 0.03
# Left out where an instance is large or the run is quick: they would use up the time.
_SLOW_ON_VECTORS = ("ecos", "scs")


class Experiment(NamedTuple):
    """One case, and how it is run."""

    case: Case
    solvers: Sequence[Solver]
    rounds: int
    time_limit: float
    every_tolerance: bool = True
    # Outside the table of ratios, an instance is repeated until it has taken this many seconds.
    repeat_budget: float = _REPEAT_BUDGET


class Plan(NamedTuple):
    description: str
    experiments: Sequence[Experiment]


def choose_solvers(names: Sequence[str] | str | None) -> list[Solver]:
    """Those named, or else all: ours, the peers, and whatever users have registered."""
    registered = [Registered(name) for name in backend_names() if name not in BUILT_IN]
    known = {solver.name: solver for solver in [*map(Ours, OURS), *all_peers(), *registered]}
    if names is None:
        return list(known.values())
    names = [names] if isinstance(names, str) else names
    if not (isinstance(names, Sequence) and names):
        raise InputError(
            f"{option('backends')} takes a list of names, such as {list(known)[:2]}, or None."
        )
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown_name("backend", name, known)
    return [solver for name, solver in known.items() if name in names]


def load_plugin(file: Path) -> None:
    """Run a user's file that registers backends."""
    if file.suffix != ".py" or not file.is_file():
        raise InputError(f"{option('plugin', str(file))} is not a Python file. Check the path.")
    before = backend_names()
    # As for a script, the modules beside it can be imported.
    sys.path.append(str(file.resolve().parent))
    try:
        runpy.run_path(str(file))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The plug-in {str(file)!r} raised {type(error).__name__}: {error}. "
            "Run it with Python to see where."
        ) from None
    if backend_names() == before:
        raise InputError(
            f"The plug-in {str(file)!r} adds no backend. Call drobas.register_backend(name, "
            'function) at its top level, outside any `if __name__ == "__main__"`.'
        )


def make_plan(
    solvers: Sequence[Solver],
    quick: bool = False,
    returns: Array | None = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> Plan:
    if time_limit is None:
        time_limit = QUICK_TIME_LIMIT if quick else TIME_LIMIT
    limit = as_number(time_limit, option("time_limit"), 1e-3, 1e4)
    experiments = [
        *_single_item_experiments(solvers, quick, seed, limit),
        *_vector_experiments(solvers, quick, seed, limit, returns),
    ]
    description = f"{'quick' if quick else 'full'}, seed {seed}"
    return Plan(description, [each for each in experiments if each.solvers])


def _single_item_experiments(
    solvers: Sequence[Solver], quick: bool, seed: int, limit: float
) -> list[Experiment]:
    epsilons = PAPER_EPSILONS[::10] if quick else PAPER_EPSILONS
    grid = [
        instances.grid_case(method, count, seed, epsilons)
        for count in instances.PAPER_SIZES
        for method in instances.PAPER_METHODS
    ]
    hard = instances.hard_cases(seed)[:: 4 if quick else 1]
    # On one item "auto" is newton under another name.
    solvers = [solver for solver in solvers if solver.name != "auto"]
    rounds, budget = (2, 0.0) if quick else (5, _REPEAT_BUDGET)
    return [Experiment(case, solvers, rounds, limit, repeat_budget=budget) for case in grid + hard]


def _vector_experiments(
    solvers: Sequence[Solver], quick: bool, seed: int, limit: float, returns: Array | None
) -> list[Experiment]:
    small = [
        instances.multi_item_case(5, seed, PAPER_EPSILONS[:: 20 if quick else 5]),
        *instances.portfolio_cases(instances.generated_returns(ASSETS, seed)),
    ]
    own = [] if returns is None else _own_cases(returns)
    usual_tolerance_only = partial(
        Experiment,
        solvers=[solver for solver in solvers if solver.name not in _SLOW_ON_VECTORS],
        time_limit=_LARGE_MULTIPLE * limit,
        every_tolerance=False,
    )
    if quick:
        return [usual_tolerance_only(case, rounds=2) for case in small + own]
    tables = [instances.generated_returns(assets, seed) for assets in (100, 200)]
    large = [
        instances.multi_item_case(20, seed, radii=(0.1, 1.0)),
        *map(instances.sampled_portfolio_case, tables),
        *map(instances.gaussian_portfolio_case, tables),
    ]
    return [
        *(Experiment(case, solvers, 3, _VECTOR_MULTIPLE * limit) for case in small),
        *(usual_tolerance_only(case, rounds=3) for case in own),
        *(usual_tolerance_only(case, rounds=2) for case in large),
    ]


def _own_cases(returns: Array) -> list[Case]:
    try:
        CLARABEL.require_size(*returns.shape)
    except InputError as error:
        raise InputError(
            f"The returns have {len(returns):,} periods of {returns.shape[1]:,} assets, past the "
            "limit for conic solvers. Leave out some periods or assets."
        ) from error
    return instances.portfolio_cases(returns, OWN_RETURNS)
