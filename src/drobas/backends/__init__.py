"""The registry of backends. Each is imported when it is first asked for."""

from importlib import import_module

from drobas.backends.base import Backend
from drobas.checks import unknown_name
from drobas.errors import InputError
from drobas.problems import ConvexCost, Problem

# Each of these modules has a BACKENDS tuple that holds the backend of that name.
BUILT_IN = {
    "newton": "drobas.backends.newton",
    "golden": "drobas.backends.golden",
    "clarabel": "drobas.backends.conic",
    "ecos": "drobas.backends.conic",
    "scs": "drobas.backends.conic",
    "mosek": "drobas.backends.conic",
}
_loaded: dict[str, Backend] = {}


def backend_names() -> list[str]:
    """The built-in backends, then those that users registered."""
    return list(BUILT_IN | _loaded)


def get_backend(name: str) -> Backend:
    if not isinstance(name, str) or name not in _loaded:
        if name not in backend_names():
            raise unknown_name("backend", name, ["auto", *backend_names()])
        _loaded.update(
            {backend.name: backend for backend in import_module(BUILT_IN[name]).BACKENDS}
        )
    return _loaded[name]


def choose_backend(name: str, problem: Problem) -> Backend:
    if name == "auto":
        name = "golden" if type(problem) is ConvexCost else "newton"
    return get_backend(name)


def add_backend(backend: Backend) -> None:
    if backend.name == "auto" or backend.name in BUILT_IN:
        raise InputError(f"{backend.name!r} is a built-in backend. Choose another name.")
    _loaded[backend.name] = backend
