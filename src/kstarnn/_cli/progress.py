"""A progress bar with an estimate of the time left."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from kstarnn._cli.console import progress_bar
from kstarnn._runtime.progress import Countdown, Progress, reporting_to, silent

# Work that ends sooner shows no bar, which would only flicker.
_QUIET_SECONDS = 1.0


class _Bar:
    """Keeps the latest report, and draws it once `show` has been called."""

    def __init__(self, step: str) -> None:
        self._fields: dict[str, Any] = {"description": step, "completed": 0.0}
        self._countdown = Countdown()
        self._bar: Any = None

    def show(self, stack: ExitStack) -> None:
        from rich.progress import TextColumn

        column = TextColumn("{task.fields[countdown]}")
        step = self._fields["description"]
        self._bar = stack.enter_context(progress_bar(step, 1, column, countdown=self._countdown))
        self._draw()

    def report(self, step: str, share_done: float) -> None:
        self._countdown.record(share_done)
        self._fields = {"description": step[:1].upper() + step[1:], "completed": share_done}
        self._draw()

    def _draw(self) -> None:
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], **self._fields, refresh=True)


@contextmanager
def time_left(first_step: str = "") -> Iterator[Progress]:
    """Show the progress of the block, if it is slow and standard error is a terminal.

    It follows the reports that are made to the function that it yields, or to `listener()`.
    """
    if not sys.stderr.isatty():
        yield silent
        return
    bar = _Bar(first_step)
    with ExitStack() as stack, reporting_to(bar.report):
        timer = threading.Timer(_QUIET_SECONDS, bar.show, [stack])
        timer.start()
        try:
            yield bar.report
        finally:
            timer.cancel()
            timer.join()
