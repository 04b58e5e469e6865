"""The steps of `jit`, made quicker to compile, since a vector kernel has about eighty of them."""

import functools
import gc
from typing import Any

from numba import types

from drobas.kernels.jit import Function
from drobas.kernels.jit import inlined as any_inlined
from drobas.kernels.jit import step as any_step

# Numba's passes for array expressions and for inlining, which find nothing to do in these steps.
_IDLE_PASSES = {"nopython_rewrites", "inline_closure_likes", "inline_overloads"}


@functools.cache
def _without_idle_passes(compiler: Any) -> Any:
    class Lean(compiler):
        def define_pipelines(self) -> Any:
            pipelines = super().define_pipelines()
            for each in pipelines:
                each.passes = [pair for pair in each.passes if pair[0].name() not in _IDLE_PASSES]
            return pipelines

    return Lean


def _hastened(dispatcher: Any, is_compact: bool) -> Any:
    compile_call = dispatcher.get_call_template

    def get_call_template(kinds: Any, named: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()  # The collector would search the compiler's growing graphs over and over.
        try:
            # A constant argument does not earn a compilation of its own.
            template = compile_call(tuple(map(types.unliteral, kinds)), named)
        finally:
            if was_collecting:
                gc.enable()
        for result in dispatcher.overloads.values() if is_compact else ():
            result.library.get_function(result.fndesc.llvm_func_name).add_function_attribute(
                "optsize"
            )
        return template

    dispatcher._compiler.pipeline_class = _without_idle_passes(dispatcher._compiler.pipeline_class)
    dispatcher.get_call_template = get_call_template
    return dispatcher


def step(function: Function) -> Function:
    """Its loops are left as they are written. Most are short, or in lanes already."""
    return _hastened(any_step(function), is_compact=True)


def unrolled(function: Function) -> Function:
    """A step whose loops are worth LLVM's unrolling and vectorising."""
    return _hastened(any_step(function), is_compact=False)


def inlined(function: Function) -> Function:
    return _hastened(any_inlined(function), is_compact=False)
