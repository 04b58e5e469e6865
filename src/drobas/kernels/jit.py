"""How kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import config, njit, types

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


def writes(ndim: int) -> Any:
    return types.Array(REAL, ndim, "C")


_CALLEE = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def entry(*arguments: Any) -> Callable[[Function], Function]:
    """A kernel that Python calls: compiled once for these types, cached, free of the GIL."""

    def decorate(function: Function) -> Function:
        kernel = njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
        with contextlib.suppress(RuntimeError, OSError):  # No cache folder is writable.
            kernel._cache = KernelCache(function)
        kernel.compile(arguments)
        kernel.disable_compile()
        return cast(Function, kernel)

    return decorate


def step(function: Function) -> Function:
    """A function that only kernels call. It cannot allocate, so it counts no references."""
    return cast(Function, njit(_nrt=False, **_CALLEE)(function))


def inlined(function: Function) -> Function:
    """A step that melts into its caller, which then pays only for the results it uses."""
    return cast(Function, njit(_nrt=False, forceinline=True, **_CALLEE)(function))


def allocating(function: Function) -> Function:
    """A step that may create arrays."""
    return cast(Function, njit(**_CALLEE)(function))
