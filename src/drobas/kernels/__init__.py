"""Numba kernels: arrays in, numbers out.

Importing one compiles it or loads it from disk. So callers write `kernels.newton.solve_newsvendor`,
which imports that module at its first use.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING


def submodule(package: str, name: str) -> ModuleType:
    if find_spec(f"{package}.{name}") is None:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


if TYPE_CHECKING:
    from drobas.kernels import (
        exact,
        forecast,
        golden,
        newton,
        quantiles,
        risk,
        scan,
        tangents,
        team,
        vector,
        whole,
    )

    __all__ = [
        "exact",
        "forecast",
        "golden",
        "newton",
        "quantiles",
        "risk",
        "scan",
        "tangents",
        "team",
        "vector",
        "whole",
    ]
else:

    def __getattr__(name: str) -> ModuleType:
        return submodule(__name__, name)
