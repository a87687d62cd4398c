"""How every kernel is compiled: on first use, without the GIL, and cached where possible."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.types import unliteral

from kstarnn._runtime.stamp import stamp

Function = TypeVar("Function", bound=Callable[..., Any])

# Stand-ins for optional arrays. Passing None instead would compile a kernel twice.
NO_FLOATS = np.empty(0)
NO_INTEGERS = np.empty(0, np.int32)

_NEWEST_CHECKED_NUMBA = (0, 68)  # For `_load_lightly`. Raise it once the tests pass on a later one.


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
    dispatcher = numba.njit(**options)(function)
    # Numba types a call with the literal 0 apart from one with any integer, and compiles both.
    if resolve := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return dispatcher


def _compile(function: Function, **options: Any) -> Function:
    # Numba notices a change to a kernel's own file only, but files the cache under this name.
    function.__qualname__ += "_" + stamp(function.__module__)
    try:
        dispatcher = _dispatcher(function, cache=True, **options)
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(Function, _dispatcher(function, **options))
    _load_lightly(dispatcher)
    return cast(Function, dispatcher)


def _load_lightly(dispatcher: Any) -> None:
    """Load cached code without setting up the compiler, which takes longer than `import numba`.

    This reaches into Numba, so a release that has not been checked loads in the usual way.
    """
    cache = getattr(dispatcher, "_cache", None)
    load = getattr(cache, "_load_overload", None)
    if cache is None or load is None or numba.version_info.short > _NEWEST_CHECKED_NUMBA:
        return

    def load_overload(signature: Any, context: Any) -> Any:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)  # The only part of that set-up which compiled code links to.
        with contextlib.suppress(PermissionError):  # On Windows, while another process writes.
            return load(signature, context)

    cache.load_overload = load_overload
