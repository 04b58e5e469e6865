"""How kernels are compiled."""

import contextlib
import gc
import logging
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, TypeVar, cast

from numba import config, njit, types
from numba.core import codegen, compiler

from drobas.errors import BackendUnavailableError
from drobas.kernels.cache import KernelCache

if config.DISABLE_JIT:
    raise BackendUnavailableError(
        "NUMBA_DISABLE_JIT is set, and the solvers of drobas run only as compiled code. "
        "Unset that environment variable, or set it to 0."
    )

Function = TypeVar("Function", bound=Callable[..., Any])

REAL = types.float64
INDEX = types.intp
FLAG = types.boolean


def reads(ndim: int) -> Any:
    """An input array. Writable arrays convert to it, so both kinds share one compilation."""
    return types.Array(REAL, ndim, "C", readonly=True)


def indices(ndim: int) -> Any:
    """An input array of whole numbers."""
    return types.Array(INDEX, ndim, "C", readonly=True)


def writes(ndim: int) -> Any:
    return types.Array(REAL, ndim, "C")


class _StepLibrary(codegen.JITCodeLibrary):
    """Keeps a step as plain LLVM code, for the entry that links it to optimise and assemble.

    Numba would do both for each step, and again for each caller on the way up to the entry.
    """

    # The step is not loaded by itself, so there is no place for its environment.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _StepCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _LeanCompiler(_StepCompiler):
    """Without the passes for array expressions and for inlining, which find nothing to do."""

    def define_pipelines(self) -> Any:
        idle = {"nopython_rewrites", "inline_closure_likes", "inline_overloads"}
        pipelines = super().define_pipelines()
        for each in pipelines:
            each.passes = [pair for pair in each.passes if pair[0].name() not in idle]
        return pipelines


class _EntryCompiler(compiler.Compiler):
    """Numba calls on it only if the kernel is not in the cache."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        logging.getLogger(__name__).info("Compiling %s.%s", function.__module__, function.__name__)
        return super().compile_extra(function)


_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True}
_CALLEE = {**_COMMON, "no_cpython_wrapper": True}
_LEAN = {**_CALLEE, "_nrt": False, "pipeline_class": _LeanCompiler}


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """It would search the compiler's growing graphs over and over."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def entry(*arguments: Any) -> Callable[[Function], Function]:
    """A kernel that Python calls: compiled once for these types, cached, free of the GIL."""

    def decorate(function: Function) -> Function:
        kernel = njit(nogil=True, pipeline_class=_EntryCompiler, **_COMMON)(function)
        with contextlib.suppress(RuntimeError, OSError):  # No cache folder is writable.
            kernel._cache = KernelCache(function)
        with _collector_paused():
            kernel.compile(arguments)
        kernel.disable_compile()
        return cast(Function, kernel)

    return decorate


def _callee(function: Function, *attributes: str, **options: Any) -> Function:
    """`attributes` are LLVM's, for the function."""
    dispatcher = njit(**options)(function)
    compile_for, template_for = dispatcher.compile, dispatcher.get_call_template

    def compile_and_mark(signature: Any) -> Any:
        compiled = compile_for(signature)
        for result in dispatcher.overloads.values():
            code = result.library.get_function(result.fndesc.llvm_func_name)
            for attribute in attributes:
                code.add_function_attribute(attribute)
        return compiled

    # A constant argument does not earn a compilation of its own.
    dispatcher.get_call_template = lambda kinds, named: template_for(
        tuple(map(types.unliteral, kinds)), named
    )
    dispatcher.compile = compile_and_mark
    return cast(Function, dispatcher)


def step(function: Function) -> Function:
    """A function that only kernels call. It cannot allocate, so it counts no references.

    Its loops are left as written, which halves LLVM's time. Most are short, or in lanes already.
    """
    # Left unsaid, forceinline would be inherited from an inlined caller.
    return _callee(function, "optsize", forceinline=False, **_LEAN)


def unrolled(function: Function) -> Function:
    """A step whose loops are worth LLVM's unrolling and vectorising."""
    return _callee(function, **_LEAN)


def inlined(function: Function) -> Function:
    """A step that melts into its caller, which then pays only for the results it uses."""
    return _callee(function, forceinline=True, **_LEAN)


def allocating(function: Function) -> Function:
    """A step that may create arrays."""
    return _callee(function, pipeline_class=_StepCompiler, **_CALLEE)
