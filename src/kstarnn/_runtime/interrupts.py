"""Ctrl-C that comes out as `KeyboardInterrupt`, whatever code it lands in."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class _RecordingHandler:
    """Python's usual handler of Ctrl-C, which also counts the presses."""

    def __init__(self) -> None:
        self.n_presses = 0

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.n_presses += 1
        raise KeyboardInterrupt


_HANDLER = _RecordingHandler()


@contextmanager
def reliable_interrupts() -> Iterator[None]:
    """Raise `KeyboardInterrupt` if Ctrl-C was pressed in the block, however the block ends.

    Python code that C code calls back can lose the exception. NumPy turns it into a `ValueError`
    while it reads a buffer's format, and a grid search takes that for one failed fit. LLVM's
    callbacks drop it altogether. A program's own signal handler is left in place.
    """
    previous = signal.getsignal(signal.SIGINT)
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or previous not in (signal.default_int_handler, _HANDLER):
        yield
        return
    presses_before = _HANDLER.n_presses
    try:
        signal.signal(signal.SIGINT, _HANDLER)
        yield
    except Exception:
        if _HANDLER.n_presses == presses_before:
            raise
    finally:
        if signal.getsignal(signal.SIGINT) is _HANDLER:
            signal.signal(signal.SIGINT, previous)
    if _HANDLER.n_presses > presses_before:
        raise KeyboardInterrupt
