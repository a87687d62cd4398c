"""Calling a function in a fresh interpreter, for a forked process that cannot run it itself.

The helper starts on first use, serves one call at a time, and ends when its input is closed, which
happens at the latest when this process ends. `multiprocessing` would not do: its pool workers may
have no children, and its fresh interpreters import the user's main module again.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

_START = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from kstarnn._runtime.helper_process import serve; serve()"
)

_lock = threading.Lock()
_helper: "subprocess.Popen[bytes] | None" = None


def _after_fork() -> None:
    """Leave the parent's helper to the parent."""
    global _lock, _helper
    _lock = threading.Lock()
    _helper = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def call_in_helper(function: Callable[..., Any], arguments: tuple, options: dict[str, Any]) -> Any:
    """Return `function(*arguments, **options)`, with its warnings and its error if it has one.

    An argument that is itself a function must be a callback whose result is not used, such as one
    that collects messages. Its calls are made here, after `function` has ended.
    """
    callbacks = {at: value for at, value in enumerate(arguments) if callable(value)}
    sent = [None if at in callbacks else value for at, value in enumerate(arguments)]
    request = pickle.dumps((function, sent, options, list(callbacks), Path.cwd()))
    result, error, calls, caught = pickle.loads(_exchange(request))
    for at, callback_arguments in calls:
        callbacks[at](*callback_arguments)
    for warning in caught:
        warnings.warn(warning, stacklevel=3)
    if error is not None:
        raise error
    return result


def _exchange(request: bytes) -> bytes:
    global _helper
    with _lock:
        if _helper is None or _helper.poll() is not None:
            command = [sys.executable, "-c", _START, *map(str, sys.path)]
            _helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        helper = _helper
        assert helper.stdin
        assert helper.stdout
        try:
            pickle.dump(request, helper.stdin)
            helper.stdin.flush()
            return bytes(pickle.load(helper.stdout))
        except BaseException as error:
            # An answer that was left unread would be taken for that of the next call.
            _helper = None
            helper.kill()
            with contextlib.suppress(OSError, ValueError):
                helper.communicate()
            if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                raise RuntimeError(
                    "Polars cannot run in a forked process, and the helper process that runs it "
                    "instead has stopped. Start workers with the 'spawn' method."
                ) from error
            raise


def serve() -> None:
    """Answer the calls on standard input until it is closed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The caller decides what Ctrl-C means.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not mix with the answers.
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(_answer(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


def _answer(request: bytes) -> bytes:
    function, arguments, options, callback_positions, folder = pickle.loads(request)
    os.chdir(folder)
    calls: list[tuple[int, tuple]] = []
    for at in callback_positions:
        arguments[at] = lambda *values, at=at: calls.append((at, values))
    result = None
    error = None
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = function(*arguments, **options)
        except Exception as raised:
            error = raised
    return pickle.dumps((result, error, calls, [warning.message for warning in caught]))
