"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types

Function = TypeVar("Function", bound=Callable[..., Any])

REAL = types.float64
INDEX = types.intp
FLAG = types.boolean


def reads(ndim: int) -> Any:
    """An input array. Writable arrays convert to it, so both kinds share one compilation."""
    return types.Array(REAL, ndim, "C", readonly=True)


def writes(ndim: int) -> Any:
    return types.Array(REAL, ndim, "C")


def _fingerprint() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


_FINGERPRINT = _fingerprint()
_CALLEE = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def entry(*arguments: Any) -> Callable[[Function], Function]:
    """A kernel that Python calls: compiled once for these types, cached, free of the GIL."""

    def decorate(function: Function) -> Function:
        # Numba names a cache file after the function and misses edits to callees in other files.
        function.__qualname__ += f"_{_FINGERPRINT}"
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        try:
            kernel = njit(cache=True, **options)(function)
            kernel.compile(arguments)
        except (RuntimeError, OSError):  # No cache folder is writable, or the disk is full.
            kernel = njit(**options)(function)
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
