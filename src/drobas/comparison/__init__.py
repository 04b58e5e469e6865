"""Comparing solvers for speed at verified accuracy.

A `plan` pairs `instances` with `solvers` and their `peers`. `run` times each solver in a `worker`
process, the `checker` scores every answer, and the result is `rows`. The `report` is drawn from the
rows alone: `summary` works out its numbers, which `tables` and `figures` show.
"""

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
    """Time solvers on the same instances, and check each answer independently.

    Each solver runs on one thread in a process of its own. If it fails, hangs or crashes, that
    becomes a row and the comparison goes on. Ctrl-C stops the comparison and all its processes.

    Args:
        quick: Use fewer instances and rounds. This takes under half a minute in place of a few
            minutes.
        backends: The names of the solvers to compare. The default is all of them, including those
            added by `register_backend`.
        returns: A file or DataFrame of asset returns, from which portfolio instances are added.
        seed: The seed of the generated instances.

    Returns:
        One row for each attempt. The columns `case`, `samples`, `dimension` and `radius` name the
        instance, and `backend` the solver. `status` is what the solver claimed, `seconds` its
        time, and `error` the relative error that the checker found. `attrs["machine"]` holds the
        hardware and the versions.

    Raises:
        InputError: If a solver's name is unknown, the seed is invalid, or the returns cannot be
            read or are too many for the conic solvers.

    Examples:
        >>> from drobas import compare
        >>> rows = compare(quick=True, backends=["auto"])
        >>> solves = rows.query("stage == 're-solve' and tolerance == usual_tolerance")
        >>> solves.status.unique().tolist(), bool(solves.error.max() <= 1e-8)
        (['optimal'], True)
    """
    # Every worker process imports this package, and needs neither pandas nor the checker.
    from drobas.comparison.plan import choose_solvers, make_plan
    from drobas.comparison.run import run_plan
    from drobas.decisions.returns import load_returns
    from drobas.reading import Layout, ReadOptions

    solvers = choose_solvers(backends)
    table = (
        None if returns is None else load_returns(returns, Layout(), ReadOptions(), False).values
    )
    return run_plan(make_plan(solvers, quick, table, seed))
