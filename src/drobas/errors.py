"""The exceptions and warnings that drobas raises, and how their messages name an option."""

from collections.abc import Callable, Container, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar


class DrobasError(Exception):
    """Base of every error that drobas raises on purpose.

    Examples:
        >>> import drobas
        >>> issubclass(drobas.InputError, drobas.DrobasError)
        True
    """


class InputError(DrobasError, ValueError):
    """The caller's input cannot be used. The message gives the cause and the remedy.

    Examples:
        >>> import drobas
        >>> drobas.Newsvendor(holding=-3, backorder=8)
        Traceback (most recent call last):
        drobas.errors.InputError: holding must be at least 0, not -3.
    """


class SolverError(DrobasError):
    """A backend ran on valid input and returned no usable answer.

    Examples:
        >>> import drobas
        >>> drobas.register_backend("lost", lambda *arguments, **options: None)
        >>> drobas.solve_samples(drobas.Newsvendor(3, 8), [1, 2], 0.1, backend="lost")
        Traceback (most recent call last):
        drobas.errors.SolverError: lost must return 1 finite number(s) as x, and returned None.
    """


class BackendUnavailableError(DrobasError):
    """A backend is not installed or has no licence.

    Examples:
        >>> from drobas import BackendUnavailableError, Newsvendor, solve_samples
        >>> try:
        ...     solution = solve_samples(Newsvendor(3, 8), [1, 2], 0.1, backend="mosek", tol=1e-6)
        ... except BackendUnavailableError:
        ...     solution = solve_samples(Newsvendor(3, 8), [1, 2], 0.1)
        >>> solution.status
        'optimal'
    """


class DrobasWarning(UserWarning):
    """A result was returned, with a reservation that the message explains.

    Examples:
        >>> import drobas, warnings
        >>> with warnings.catch_warnings(action="ignore", category=drobas.DrobasWarning):
        ...     drobas.solve_samples(drobas.Newsvendor(3, 8), [1, 2], 0.1, tol=1e-18).status
        'inaccurate'
    """


def _as_keyword(name: str, value: object) -> str:
    return f"{name}=" if value is None else f"{name}={value!r}"


_wording: ContextVar[Callable[[str, object], str]] = ContextVar("wording", default=_as_keyword)


def option(name: str, value: object = None) -> str:
    """An option for a message, by its Python name, in the words of whoever is calling.

    `option("date_order", "day-first")` is `date_order='day-first'` for a Python caller, and
    `--date-order day-first` for a command.
    """
    return _wording.get()(name, value)


@contextmanager
def options_worded_by(wording: Callable[[str, object], str]) -> Iterator[None]:
    token = _wording.set(wording)
    try:
        yield
    finally:
        _wording.reset(token)


def options_prefixed(prefix: str, names: Container[str]) -> AbstractContextManager[None]:
    """For a second file that is read by the same code, as with `costs_sheet` for `sheet`."""
    outer = _wording.get()
    return options_worded_by(
        lambda name, value: outer(prefix + name if name in names else name, value)
    )
