"""Sharing a group of flags between commands."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

Command = Callable[..., None]


def flag_groups(**builders: Callable[..., Any]) -> Callable[[Command], Command]:
    """Put each builder's flags in place of the parameter of that name, which gets its result."""
    groups = {name: inspect.signature(builder).parameters for name, builder in builders.items()}

    def decorate(command: Command) -> Command:
        @wraps(command)
        def expanded(**values: Any) -> None:
            for name, flags in groups.items():
                values[name] = builders[name](**{flag: values.pop(flag) for flag in flags})
            command(**values)

        parameters = [
            flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for flag in (groups[name].values() if name in groups else [own])
        ]
        vars(expanded)["__signature__"] = inspect.Signature(parameters)
        expanded.__annotations__ = {flag.name: flag.annotation for flag in parameters}
        return expanded

    return decorate
