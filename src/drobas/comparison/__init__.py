"""Comparing solvers for speed at verified accuracy."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from drobas.reading import Source


def compare(
    *,
    quick: bool = False,
    backends: Sequence[str] | None = None,
    returns: "Source | None" = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """Time every backend on the same instances, and check each answer independently.

    Each backend runs on one thread in a process of its own. A failure or time-out is a row.

    Args:
        quick: Fewer instances and repeats: under half a minute in place of a few minutes.
        backends: The names to compare. By default all, with those from `register_backend`.
        returns: A file or DataFrame of asset returns, to add as portfolio instances.
        seed: Seeds the generated instances.

    Returns:
        One row for each attempt. `attrs["machine"]` holds the hardware and versions.
    """
    # Every worker process imports this package, and needs neither pandas nor the checker.
    from drobas.comparison.entrants import choose_entrants
    from drobas.comparison.plan import make_plan
    from drobas.comparison.race import run_plan
    from drobas.decisions.returns import load_returns
    from drobas.reading import ReadOptions

    entrants = choose_entrants(backends)
    table = None if returns is None else load_returns(returns, None, ReadOptions(), False).values
    return run_plan(make_plan(entrants, quick, table, seed))
