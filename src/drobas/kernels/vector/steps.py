"""The steps of `jit`, compiled once for all whole numbers and not again for each constant."""

from typing import Any

from numba import types

from drobas.kernels.jit import Function
from drobas.kernels.jit import inlined as any_inlined
from drobas.kernels.jit import step as any_step


def _for_any_constant(dispatcher: Any) -> Any:
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(
        tuple(map(types.unliteral, kinds)), named
    )
    return dispatcher


def step(function: Function) -> Function:
    return _for_any_constant(any_step(function))


def inlined(function: Function) -> Function:
    return _for_any_constant(any_inlined(function))
