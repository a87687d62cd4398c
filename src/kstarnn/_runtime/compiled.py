"""How every kernel is compiled: on first use, without the GIL, and cached where possible."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from kstarnn._runtime.numba_adapter import make_dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# Stand-ins for optional arrays. Passing None instead would compile a kernel twice.
NO_FLOATS = np.empty(0)
NO_INTEGERS = np.empty(0, np.int32)

_CACHE_LINE = 64  # In bytes.


def jit(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, so threads share no reference counts."""
    return _compile(function, _nrt=False)


def step(function: Function) -> Function:
    """Compile a part of a kernel, to be inlined into it. Python cannot call it."""
    return _compile(function, cached=False, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def read_only(array: np.ndarray) -> np.ndarray:
    """Give writable and read-only input one Numba type, and so one compilation."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.generic]) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector load spans two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -buffer.ctypes.data % _CACHE_LINE
    return buffer[start : start + size].view(dtype).reshape(shape)


def _compile(function: Function, cached: bool = True, **hints: bool) -> Function:
    return cast(Function, make_dispatcher(function, cached, no_cfunc_wrapper=True, **hints))
