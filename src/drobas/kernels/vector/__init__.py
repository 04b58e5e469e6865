"""Kernels for decisions that are vectors. Each is imported at its first use."""

from types import ModuleType
from typing import TYPE_CHECKING

from drobas.kernels import submodule

if TYPE_CHECKING:
    from drobas.kernels.vector import gaussian, interior, orders, portfolio

    __all__ = ["gaussian", "interior", "orders", "portfolio"]
else:

    def __getattr__(name: str) -> ModuleType:
        return submodule(__name__, name)
