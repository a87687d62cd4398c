"""How every kernel is compiled: on first use, without the GIL, and cached where possible."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.types import unliteral

from kstarnn._runtime.cache import KernelCache
from kstarnn._runtime.pipeline import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Stand-ins for optional arrays. Passing None instead would compile a kernel twice.
NO_FLOATS = np.empty(0)
NO_INTEGERS = np.empty(0, np.int32)


def jit(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, so threads share no reference counts."""
    return _compile(function, _nrt=False)


def step(function: Function) -> Function:
    """Compile a part of a kernel, to be inlined into it. Python cannot call it."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, _dispatcher(function, **options))


def read_only(array: np.ndarray) -> np.ndarray:
    """Give writable and read-only input one Numba type, and so one compilation."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **options)(function)
    # Numba types a call with the literal 0 apart from one with any integer, and compiles both.
    if resolve := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return dispatcher


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = _dispatcher(function, **options)
    with contextlib.suppress(RuntimeError):  # Neither the install nor the home folder is writable.
        dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)
