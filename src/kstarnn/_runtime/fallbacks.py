"""Plain NumPy versions of kernels, so that a first small answer need not wait for the compiler.

A kernel's fallback takes the same arguments and gives the same result, up to rounding. It runs only
while the kernel has no machine code, in the process or in the cache, and little work has been done.
After that the process uses kernels for good, so a server soon reaches its full speed.

Work is counted, not timed, so that the same calls always take the same path.
"""

from collections.abc import Callable
from typing import Any

from kstarnn._runtime.numba_adapter import is_compiled

# The unit of work is one element of one NumPy operation, or about half a nanosecond. The budget is
# about a third of what compiling would take, and is enough to calibrate on a few thousand rows. A
# larger one spares more short jobs the compiler, and wastes more in a long job, which compiles in
# the end.
_BUDGET = 8_000_000_000
_WORK_PER_CALL = 200_000

_work_left = _BUDGET


def retire_fallbacks() -> None:
    """Use kernels from now on.

    A fit calls this. It needs most kernels anyway, and its result must not depend on the cache.
    """
    global _work_left
    _work_left = 0


class CompilationGate:
    """Decides between NumPy and some kernels, of which a call would need at least one."""

    def __init__(self, *kernels: Any) -> None:
        self._kernels = kernels
        self._is_open = False

    def prefers_numpy(self, count_work: Callable[[], int]) -> bool:
        """Whether to do a piece of work in NumPy. If so, it is charged to the budget."""
        global _work_left
        if self._is_open or _work_left <= 0:
            return False
        if any(map(is_compiled, self._kernels)):
            self._is_open = True
            return False
        _work_left -= count_work() + _WORK_PER_CALL
        return _work_left > 0


def with_fallback(
    compiled: Callable[..., None], in_numpy: Callable[..., None], count_work: Callable[..., int]
) -> Callable[..., None]:
    """Return a function that runs a kernel or its fallback. All three take the same arguments."""
    gate = CompilationGate(compiled)

    def run(*arguments: Any) -> None:
        if gate.prefers_numpy(lambda: count_work(*arguments)):
            in_numpy(*arguments)
        else:
            compiled(*arguments)

    return run
