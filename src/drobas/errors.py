"""The exceptions and warnings that drobas raises."""


class DrobasError(Exception):
    """Base of every error that drobas raises on purpose."""


class InputError(DrobasError, ValueError):
    """The caller's input cannot be used. The message gives the cause and the remedy."""


class SolverError(DrobasError):
    """A backend ran on valid input and returned no usable answer."""


class BackendUnavailableError(DrobasError):
    """A backend is not installed or has no licence."""


class DrobasWarning(UserWarning):
    """A result was returned, with a reservation that the message explains."""
