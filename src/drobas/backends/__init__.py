"""The backends by name, and the choice among them."""

from collections.abc import Callable

from drobas.arrays import Array
from drobas.backends.base import Backend, Batch
from drobas.backends.conic import Conic
from drobas.backends.golden import GOLDEN
from drobas.backends.newton import NEWTON
from drobas.backends.outside import solve_and_score
from drobas.checks import unknown_name
from drobas.errors import InputError, option
from drobas.problems import Problem

CLARABEL = Conic("clarabel")
BUILT_IN: dict[str, Backend] = {
    backend.name: backend
    for backend in (NEWTON, GOLDEN, CLARABEL, Conic("ecos"), Conic("scs"), Conic("mosek"))
}
# "auto" is the first of these that takes the problem.
_PREFERRED = (NEWTON, GOLDEN, CLARABEL)
_registered: dict[str, Backend] = {}


class _Registered(Backend):
    """A user's solver. Its lower bound comes from the backend that "auto" would choose."""

    def __init__(self, name: str, function: Callable[..., object]) -> None:
        self.name, self.function, self.decide = name, function, self._call

    def lacks(self, problem: Problem) -> str | None:
        if all(backend.lacks(problem) for backend in _PREFERRED):
            return "a conic form, to prove the gap of its answer"
        return None

    def solve(self, problem: Problem, batch: Batch, tol: float, threads: int = 1) -> Array:
        return solve_and_score(self, choose_backend("auto", problem), problem, batch, tol)

    def _call(self, problem: Problem, batch: Batch, tol: float) -> object:
        weights = batch.weights.copy() if batch.weights.size else None
        samples, radius = batch.samples[0].copy(), float(batch.radii[0, 0])
        return self.function(
            problem, samples, radius, weights=weights, shared_gamma=batch.shared, tol=tol
        )


def add_backend(name: str, function: Callable[..., object]) -> None:
    if name == "auto" or name in BUILT_IN:
        raise InputError(f"{name!r} is a built-in backend. Choose another name.")
    _registered[name] = _Registered(name, function)


def backend_names() -> list[str]:
    """The built-in backends, then those that users registered."""
    return [*BUILT_IN, *_registered]


def get_backend(name: str) -> Backend:
    if isinstance(name, str) and (backend := BUILT_IN.get(name) or _registered.get(name)):
        return backend
    raise unknown_name("backend", name, ["auto", *backend_names()])


def choose_backend(name: str, problem: Problem) -> Backend:
    """The backend of that name, or an InputError that says what the problem does not offer it."""
    for backend in _PREFERRED if name == "auto" else (get_backend(name),):
        if (lacking := backend.lacks(problem)) is None:
            return backend
    is_solvable = not all(each.lacks(problem) for each in _PREFERRED)
    remedy = f"Use {option('backend', 'auto')}." if is_solvable else "Give it a conic_form method."
    raise InputError(
        f"The {backend.name} backend needs {lacking}, which this {type(problem).__name__} does "
        f"not offer. {remedy}"
    )
