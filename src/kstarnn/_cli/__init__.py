"""The `kstarnn` command. Nothing heavy is imported until a command runs."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from kstarnn._cli.console import note, say
from kstarnn._runtime.interrupts import reliable_interrupts
from kstarnn._tables import atomic

_OBJECTS_PER_COLLECTION = 100_000


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command. An error that a user can cause becomes a short message and an exit status."""
    from kstarnn._cli.app import app

    # Windows would write to a pipe or a file in its legacy code page, which loses characters.
    use_utf8 = atomic.ON_WINDOWS and "PYTHONIOENCODING" not in os.environ
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8" if use_utf8 else None, errors="backslashreplace")
    try:
        with (
            warnings.catch_warnings(),
            reliable_interrupts(),
            _exit_cleanly_on_sigterm(),
            _infrequent_garbage_collection(),
        ):
            warnings.showwarning = _show_warning
            status = app(arguments, prog_name="kstarnn", standalone_mode=False)
            sys.stdout.flush()
    except KeyboardInterrupt:
        status = 130
    except Exception as error:
        if _is_broken_pipe(error):
            # Python flushes standard output once more as it exits, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
        message = _message(error)
        if message is None or os.environ.get("KSTARNN_DEBUG"):
            raise
        say(f"error: {message}")
        status = getattr(error, "exit_code", 1)
    sys.exit(status or 0)


def _is_broken_pipe(error: Exception) -> bool:
    """Recognise a closed pipe. Windows reports one as an invalid argument with no file name."""
    invalid = isinstance(error, OSError) and (error.errno, error.filename) == (errno.EINVAL, None)
    return isinstance(error, BrokenPipeError) or (invalid and atomic.ON_WINDOWS)


def _message(error: Exception) -> str | None:
    """Return an error's message for the user, or None for a bug, which keeps its traceback."""
    # Usage errors are recognised by a method, since their class moves between versions of Typer.
    if hasattr(error, "format_message"):
        command = getattr(getattr(error, "ctx", None), "command_path", "kstarnn")
        return f"{' '.join(error.format_message().split())}\nSee '{command} --help'."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer rows or columns."
    return str(error) if isinstance(error, ValueError | OSError | ModuleNotFoundError) else None


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    # Other categories, such as deprecations in libraries, are meant for programmers.
    if issubclass(category, UserWarning) or os.environ.get("KSTARNN_DEBUG"):
        note(str(message))


@contextmanager
def _exit_cleanly_on_sigterm() -> Iterator[None]:
    """Make SIGTERM unwind the stack as Ctrl-C does, so that no half-written file is left behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def _infrequent_garbage_collection() -> Iterator[None]:
    """Save time by collecting garbage less often, and not at all at exit.

    Otherwise the collector scans the many objects of the imported libraries over and over.
    """
    previous = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*previous)
