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
from kstarnn._tables import atomic

_OBJECTS_PER_COLLECTION = 100_000


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, and turn what a user can cause into a short message and an exit status."""
    from kstarnn._cli.app import app

    # Windows would write a pipe or a file in its old code page, and so lose letters.
    unicode = atomic.ON_WINDOWS and "PYTHONIOENCODING" not in os.environ
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8" if unicode else None, errors="backslashreplace")
    try:
        with warnings.catch_warnings(), _tidy_termination(), _rare_collections():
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
    """Windows calls it an invalid argument, and names no file."""
    invalid = isinstance(error, OSError) and (error.errno, error.filename) == (errno.EINVAL, None)
    return isinstance(error, BrokenPipeError) or (invalid and atomic.ON_WINDOWS)


def _message(error: Exception) -> str | None:
    """Word an error for the user, or return None if it is a bug, which keeps its traceback."""
    # Usage errors are known by their shape: their class moves between versions of Typer.
    if hasattr(error, "format_message"):
        command = getattr(getattr(error, "ctx", None), "command_path", "kstarnn")
        return f"{' '.join(error.format_message().split())}\nSee '{command} --help'."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer rows or columns."
    return str(error) if isinstance(error, ValueError | OSError | ModuleNotFoundError) else None


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    # The other kinds speak to programmers, of libraries that a user has not heard of.
    if issubclass(category, UserWarning) or os.environ.get("KSTARNN_DEBUG"):
        note(str(message))


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """Let a polite kill unwind as Ctrl-C does, so that no half-written draft is left behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Spare the collector from sweeping the libraries' objects again and again, and at exit."""
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*before)
