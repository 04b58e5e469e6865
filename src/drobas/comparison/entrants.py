"""Who takes part in a comparison, on which cases, and at which tolerances."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from drobas.api import DEFAULT_TOL
from drobas.backends import BUILT_IN, backend_names, get_backend
from drobas.checks import unknown_name
from drobas.comparison.cases import Case
from drobas.comparison.contenders.base import Contender
from drobas.errors import InputError

# Every backend is asked for each of these, and its answer is checked against the same figure.
LEVELS = (1e-4, 1e-6, 1e-8)
OURS = ("newton", "golden", "auto")
# The peer in the table of ratios.
YARDSTICK = "clarabel"
NESTED_SCIPY = "nested-scipy"
# The default of Clarabel, ECOS and MOSEK.
INTERIOR_POINT_TOLERANCE = 1e-8


class Entrant(NamedTuple):
    name: str
    make: Callable[[], Contender]
    # What its headline times are taken at.
    usual_tolerance: float
    # Why it cannot take a case, or "" if it can.
    objection: Callable[[Case], str] = lambda case: ""
    extra_tolerances: tuple[float, ...] = ()
    # The seconds it may take to compile. Numba and CVXPY can need many.
    compile_limit: float = 600.0

    @property
    def tolerances(self) -> list[float]:
        """Loosest first."""
        return sorted({*LEVELS, self.usual_tolerance, *self.extra_tolerances}, reverse=True)


def _contender(module: str, kind: str, *arguments: Any) -> Any:
    """Runs in the worker, which so imports CVXPY only if it needs it."""
    return getattr(import_module(f"{__package__}.contenders.{module}"), kind)(*arguments)


def _one_number_only(case: Case) -> str:
    return "It searches over one number." if case.problem.dimension else ""


def _samples_only(case: Case) -> str:
    return "" if case.posterior is None else "A registered backend is given samples, not a law."


def _built_in() -> list[Entrant]:
    ours, conic = partial(_contender, "ours", "Ours"), partial(_contender, "conic", "Conic")
    scipy = partial(_contender, "nested_scipy", "NestedScipy")
    # A conic tolerance bounds residuals, so an objective good to 1e-8 can need a tighter one.
    interior_point = {
        name: Entrant(
            name, partial(conic, name), INTERIOR_POINT_TOLERANCE, extra_tolerances=(1e-10,)
        )
        for name in ("clarabel", "ecos", "mosek")
    }
    return [
        Entrant("newton", partial(ours, "newton"), DEFAULT_TOL),
        Entrant("golden", partial(ours, "golden"), DEFAULT_TOL, _one_number_only),
        Entrant("auto", partial(ours, "auto"), DEFAULT_TOL),
        *interior_point.values(),
        # SCS's own default, looser and so faster than the 1e-5 that CVXPY would give it.
        Entrant("scs", partial(conic, "scs"), 1e-4),
        Entrant(NESTED_SCIPY, scipy, 1e-6, _one_number_only),
    ]


def _registered(name: str) -> Entrant:
    make = partial(_contender, "registered", "Registered", get_backend(name).decide)
    return Entrant(name, make, LEVELS[-1], _samples_only, compile_limit=10.0)


def choose_entrants(names: Sequence[str] | str | None) -> list[Entrant]:
    """Those named, or else all: the built-in ones and whatever users have registered."""
    known = {entrant.name: entrant for entrant in _built_in()}
    known |= {name: _registered(name) for name in backend_names() if name not in BUILT_IN}
    if names is None:
        return list(known.values())
    names = [names] if isinstance(names, str) else names
    if not (isinstance(names, Sequence) and names):
        raise InputError(f"backends must be a list of names, such as {list(known)[:2]}, or None.")
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown_name("backend", name, known)
    return [entrant for name, entrant in known.items() if name in names]
