"""The weights to hold next."""

from typing import NamedTuple

import pandas as pd

from drobas.decisions.alerts import warn
from drobas.decisions.portfolio.returns import impossible_loss, warn_of_still_assets
from drobas.decisions.set_size import SetSize
from drobas.decisions.solver_options import Solver
from drobas.methods import get_method
from drobas.models import NormalInverseWishart
from drobas.problems import Portfolio
from drobas.reading import AssetMatrix
from drobas.solution import Solution


class Allocation(NamedTuple):
    rows: pd.DataFrame
    periods: int
    epsilon: float
    epsilon_min: float
    solution: Solution


def allocate(
    returns: AssetMatrix,
    cap: float,
    method_name: str,
    size: SetSize,
    solver: Solver,
    window: int | None,
) -> Allocation:
    if message := impossible_loss(returns):
        warn(f"{message} The weights do not depend on the unit.")
    method, latest = get_method(method_name), returns.values[-(window or len(returns.values)) :]
    posterior = NormalInverseWishart().update(latest)
    epsilon = size.usable_epsilon(posterior, method)
    solution = solver.solve(Portfolio(returns.assets, cap), posterior, epsilon, method.name)
    warn_of_still_assets(returns.assets, [latest])
    rows = pd.DataFrame({"asset": returns.assets, "weight": solution.x})
    return Allocation(rows, len(latest), epsilon, method.smallest_epsilon(posterior), solution)
